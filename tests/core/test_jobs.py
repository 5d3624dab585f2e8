import pytest

from apps.core import jobs, tasks
from apps.core.errors import Conflict
from apps.core.models import Job
from apps.crawling.models import CrawlTask
from apps.proxies.models import Proxy
from tests.support.pool import active_proxy


@pytest.fixture(autouse=True)
def proxies(db, monkeypatch):
    monkeypatch.setattr(jobs, "BATCH", 2)
    return [active_proxy(country="DE") for _ in range(5)] + [active_proxy(country="FR")]


def test_a_large_selection_goes_to_the_worker_and_shows_its_progress(admin_client, proxies):
    form = {"action": "disable", "select_across": 1, "index": 0, "_selected_action": proxies[0].pk}
    page = admin_client.post("/admin/proxies/proxy/?country=de&is_enabled__exact=1", form).url
    assert "0 of 5" in admin_client.get(page).text
    jobs.run_one_batch()
    assert "2 of 5" in admin_client.get(page).text
    assert admin_client.get(page)["Refresh"]
    tasks.run_jobs()
    assert "5 of 5" in admin_client.get(page).text
    assert "Refresh" not in admin_client.get(page)
    assert Proxy.objects.get(is_enabled=True).country == "FR"


def test_crawl_tasks_go_to_the_worker_too_with_a_duration(admin_client, staff_api):
    staff_api.post("/api/admin/domains", {"domain_name": "shop.example", "base_url": "http://shop.example"})
    staff_api.post("/api/admin/tasks/batch", {"urls": [f"http://shop.example/{n}" for n in range(3)]})
    form = {"action": "reschedule", "_selected_action": list(CrawlTask.objects.values_list("pk", flat=True))}
    answers = {"_answered": 1, "is_recurring": "on", "crawl_frequency": "90"}
    admin_client.post("/admin/crawling/crawltask/", form | answers)
    tasks.run_jobs()
    assert Job.objects.get().done == 3
    assert {task.crawl_frequency.total_seconds() for task in CrawlTask.objects.all()} == {90}


def refuse(proxies):
    proxies.update(country="")
    raise Conflict("Not today.")


def test_a_batch_that_fails_is_undone_and_ends_its_job_with_the_reason(monkeypatch):
    monkeypatch.setattr(jobs, "import_string", lambda path: refuse)
    jobs.start("Refuse", refuse, Proxy.objects.all(), by=None)
    tasks.run_jobs()
    job = Job.objects.exclude(finished_at=None).get()
    assert (job.error, job.done) == ("Not today.", 0)
    assert not Proxy.objects.filter(country="").exists()
