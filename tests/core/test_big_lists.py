import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from apps.core.admin import big_lists
from apps.proxies.models import Proxy, Source

URL = "/admin/proxies/proxy/"


@pytest.fixture(autouse=True)
def proxies(db):
    Proxy.objects.bulk_create(
        Proxy(host="127.0.0.1", port=n, score=n % 7 / 10, country="DE" if n % 2 else "FR")
        for n in range(1, 131)
    )


def listed(client, query):
    return client.get(f"{URL}?{query}").context["cl"]


@pytest.mark.parametrize("few", [10, 100, 1000])
@pytest.mark.parametrize(("query", "wanted"), [("o=-6", {}), ("country=de", {"country": "DE"})])
def test_the_pages_hold_each_row_once_and_in_order(admin_client, monkeypatch, few, query, wanted):
    monkeypatch.setattr(big_lists, "FEW", few)
    pages = listed(admin_client, query).paginator.page_range
    shown = [row for page in pages for row in listed(admin_client, f"{query}&p={page}").result_list]
    assert shown == list(Proxy.objects.filter(**wanted).order_by("-score", "-pk"))


def test_a_rare_filter_searches_the_table_once(admin_client):
    with CaptureQueriesContext(connection) as captured:
        assert listed(admin_client, "country=de").result_count == 65
    filtered = [query["sql"] for query in captured if "'DE'" in query["sql"]]
    assert len([sql for sql in filtered if '"id" IN (' not in sql]) == 1


def test_a_count_beyond_the_limit_is_an_estimate_of_at_least_that_many(admin_client, monkeypatch):
    assert not listed(admin_client, "").paginator.is_estimate
    monkeypatch.setattr(big_lists, "EXACT_UP_TO", 60)
    paginator = listed(admin_client, "").paginator
    assert paginator.is_estimate
    assert paginator.count > 60


def test_each_source_counts_its_own_proxies():
    first, second, empty = (Source.objects.create(url=f"http://127.0.0.1/{n}") for n in range(3))
    Proxy.objects.filter(port__lte=10).update(source=first)
    Proxy.objects.filter(port__in=[9, 10, 11]).update(status="active")
    Proxy.objects.filter(port=11).update(source=second)
    counts = {source: (source.proxy_count, source.alive_count) for source in Source.objects.with_yield()}
    assert [counts[first], counts[second], counts[empty]] == [(10, 2), (1, 1), (0, 0)]
