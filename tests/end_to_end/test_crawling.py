import itertools
import json
import os
import re
import signal
from collections import Counter

import pytest

from apps.ops.lab import Lab, LabShop
from tests.support.peers import microsocks, tinyproxy
from tests.support.waiting import eventually


def rows(api, path):
    return api.get(path, params={"page_size": 1000}).json()["results"]


def set_up(stack, proxy_urls, shop, **domain):
    stack.serve()
    api = stack.api("staff@example.com", "--staff")
    api.post("/api/admin/proxies/import", json={"text": "\n".join(proxy_urls)})
    eventually(lambda: len(rows(api, "/api/admin/proxies?status=active")) == len(proxy_urls))
    created = api.post(
        "/api/admin/domains", json={"domain_name": "127.0.0.1", "base_url": shop.url, **domain}
    )
    assert created.status_code == 201
    return api


def test_urls_are_crawled_on_schedule_and_a_killed_worker_loses_nothing(stack):
    with Lab() as lab:
        shop, proxies = (
            LabShop(lab, 63),
            [lab.proxy("http", username="me", password="secret"), lab.proxy("socks5")],
        )
        api = set_up(stack, [proxy.url for proxy in proxies], shop, crawl_delay_seconds=0)
        admin = stack.admin()

        api.post("/api/admin/tasks", json={"url": shop.url_of(1), "crawl_frequency": "1s", "priority": 1})
        assert stack.manage("submit_urls", "-", stdin=shop.url_of(2)) == "1 queued, 0 duplicate, 0 refused."
        form = {"text": shop.url_of(3), "priority": 5, "max_retries": 3, "_answered": 1}
        admin.post(
            "/admin/crawling/crawltask/submit/", form | {"csrfmiddlewaretoken": admin.cookies["csrftoken"]}
        )
        eventually(lambda: len(rows(api, "/api/products")) == 3)

        (product,) = rows(api, "/api/products?sku=LAB-00001")
        shop.change(1, price="12.50")
        eventually(lambda: api.get(f"/api/products/{product['id']}").json()["price"] == "12.50")
        page = admin.get(f"/admin/crawling/product/{product['id']}/change/").text
        series = json.loads(re.search(r'id="price-series"[^>]*>(.*?)</script>', page)[1])
        assert [point["price"] for point in series["points"]] == [product["price"], "12.50", "12.50"]

        shop.latency = 0.3
        api.post(
            "/api/admin/tasks/batch", json={"urls": shop.urls[3:], "is_recurring": False, "max_retries": 0}
        )
        eventually(lambda: len(rows(api, "/api/products")) > 8)
        os.killpg(stack.pid("worker"), signal.SIGKILL)
        assert len(rows(api, "/api/products")) < 63
        shop.latency = 0
        eventually(lambda: len(rows(api, "/api/admin/tasks?is_recurring=false&status=completed")) == 61, 120)

        others = [row for row in rows(api, "/api/admin/tasks") if row["url"] != shop.url_of(1)]
        assert Counter(row["url"] for row in others) == Counter(shop.urls[1:])
        with stack.database() as database:
            assert next(database.execute("SELECT count(*) FROM crawling_productchange"))[0] == 63 + 1
        assert {visit.client for visit in shop.visits} == {proxy.exit_ip for proxy in proxies}
        assert "Traceback" not in stack.output


@pytest.mark.peers
def test_two_workers_keep_one_delay_through_real_proxies(stack):
    with Lab() as lab, tinyproxy("me", "secret") as http, microsocks() as socks:
        shop = LabShop(lab, 12)
        api = set_up(stack, [http.url, socks.url], shop, crawl_delay_seconds=0.3)
        with stack.database() as database:
            host = database.info.host
        # A data folder of its own makes it another machine. It shares the servers, the key and the pages.
        (elsewhere := stack.folder / "elsewhere").mkdir()
        (stack.data_dir / "pages").mkdir()
        for name in ("pages", "secrets"):
            (elsewhere / name).symlink_to(stack.data_dir / name)
        first_env = stack.env
        stack.env = first_env | {
            "OUTGATE_DATA_DIR": str(elsewhere),
            "DATABASE_URL": f"postgres://outgate@/{host}/outgate",
            "REDIS_URL": f"unix://{stack.data_dir}/run/valkey.sock",
        }
        second = stack.spawn("start", "worker")
        stack.env, machines = first_env, set()

        def both_have_crawled():
            api.post("/api/admin/tasks/batch", json={"urls": shop.urls[:2]})
            machines.update(*(queue["batches"] for queue in rows(api, "/api/admin/queues")[1:2]))
            return len(machines) == 2

        try:
            eventually(both_have_crawled, 120)
            api.post("/api/admin/tasks/batch", json={"urls": shop.urls})
            eventually(lambda: len(rows(api, "/api/products")) == 12)
        finally:
            second.terminate()
            second.wait(60)
        assert min(b.at - a.at for a, b in itertools.pairwise(shop.visits)) >= 0.3
        assert all(row["success_count"] for row in rows(api, "/api/admin/domains/1/proxies"))
