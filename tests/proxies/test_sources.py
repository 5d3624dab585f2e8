from types import SimpleNamespace

import pytest
from aiohttp import web
from django.utils import timezone

from apps.proxies import sources, tasks
from apps.proxies.models import Proxy, Source


@pytest.fixture
def publisher(db, lab):
    state = SimpleNamespace(status=200, text="127.0.0.2:1080\n127.0.0.3:1080\n", requests=0)

    async def handler(request):
        state.requests += 1
        return web.Response(status=state.status, text=state.text)

    state.url = f"{lab.site(handler).url.rstrip('/')}/socks5.txt?token=hunter2"
    return state


def test_a_source_is_fetched_once_per_turn_of_its_schedule(publisher, staff_api):
    made = staff_api.post("/api/admin/sources", {"url": publisher.url, "cron_schedule": "30 4 1 1 *"}).json()
    tasks.fetch_due_sources()
    tasks.fetch_due_sources()
    assert publisher.requests == 1
    assert set(Proxy.objects.values_list("protocol", flat=True)) == {"socks5"}

    Proxy.objects.filter(host="127.0.0.2").update(status="active")
    source = staff_api.get(f"/api/admin/sources/{made['id']}").json()
    assert (source["last_found"], source["proxy_count"], source["alive_count"]) == (2, 2, 1)
    assert source["next_run_at"].endswith("-01-01T04:30:00Z")


@pytest.mark.parametrize(
    ("status", "text", "cause"),
    [(500, "127.0.0.9:80", "HTTP 500"), (200, "", "empty"), (200, "<html><h1>Sorry</h1></html>", "prox")],
)
def test_a_failed_or_empty_download_changes_nothing(publisher, status, text, cause):
    source = Source.objects.create(url=publisher.url)
    tasks.fetch_due_sources()
    before = list(Proxy.objects.values())
    publisher.status, publisher.text = status, text
    Source.objects.update(next_run_at=timezone.now())
    tasks.fetch_due_sources()
    source.refresh_from_db()
    assert cause in source.last_error
    assert source.last_scraped_at < source.last_attempt_at
    assert list(Proxy.objects.values()) == before


def test_a_source_that_is_off_is_fetched_only_on_request(publisher, staff_api):
    source = Source.objects.create(url=publisher.url, is_active=False)
    tasks.fetch_due_sources()
    assert publisher.requests == 0
    assert staff_api.post(f"/api/admin/sources/{source.pk}/fetch").status_code == 202
    tasks.fetch_due_sources()
    assert publisher.requests == 1


def test_lists_hide_the_token_in_a_url(publisher, staff_api, admin_client):
    Source.objects.create(url=publisher.url)
    for page in (staff_api.get("/api/admin/sources"), admin_client.get("/admin/proxies/source/")):
        assert "socks5.txt" in page.text
        assert "hunter2" not in page.text


@pytest.mark.parametrize(
    "bad",
    [
        {"url": "file:///etc/hosts"},
        {"cron_schedule": "often"},
        {"cron_schedule": "0 0 31 2 *"},
        {"parser_name": "x"},
    ],
    ids=str,
)
def test_a_source_that_could_never_work_is_refused(staff_api, bad):
    reply = staff_api.post("/api/admin/sources", {"url": "http://127.0.0.1/list"} | bad)
    assert list(reply.json()["errors"]) == list(bad)


def test_a_fetch_asked_for_during_another_still_happens(publisher):
    Source.objects.create(url=publisher.url, is_active=False, cron_schedule="30 4 1 1 *")
    sources.request_fetch(Source.objects.filter(url=publisher.url))
    under_way = sources.claim_due()
    sources.request_fetch(Source.objects.filter(url=publisher.url))
    sources.fetch(under_way)
    tasks.fetch_due_sources()
    assert publisher.requests == 2


def test_a_url_too_long_for_its_index_is_refused(staff_api):
    url = "http://lists.example/" + "".join(chr(0x4E00 + number * 7) for number in range(2000))
    assert "2,048 bytes" in staff_api.post("/api/admin/sources", {"url": url}).json()["detail"]
