import gzip
from collections import Counter
from datetime import timedelta

import pytest
from aiohttp import web
from django.utils import timezone

from apps.crawling import task_batches
from apps.crawling.discovery import starting
from apps.crawling.models import CrawlTask, Link, Product, TaskBatch
from apps.ops.lab import LabCatalogue, LabShop
from tests.crawling.shop_pages import product, redirect, serve


def file(text, **headers):
    async def handler(request):
        return web.Response(body=text if isinstance(text, bytes) else text.encode(), headers=headers)

    return handler


def sitemap(*urls, more=""):
    return f"<urlset>{''.join(f'<url><loc>{url}</loc>{more}</url>' for url in urls)}</urlset>"


def links(*paths):
    return serve("<title>Shop</title>" + "".join(f'<a href="{path}">More about it</a> ' for path in paths))


def paths(shop):
    return Counter(visit.path for visit in shop.visits)


def found():
    return set(Product.objects.values_list("url", flat=True))


@pytest.fixture
def discover(domain, finish):
    return lambda **options: finish(starting.discover(domain, "test", **options))


def test_a_listing_with_one_card_is_no_product(lab, db, finish):
    shop = LabCatalogue(lab, 7, has_sitemaps=False)
    domain, url = starting.shop_at(shop.url, egress="direct", crawl_delay_seconds=0)
    finish(starting.discover(domain, "test", url=url))
    assert sorted(Product.objects.values_list("sku", flat=True)) == [item.sku for item in shop.items.values()]


@pytest.mark.parametrize("style", ["collections", "flat"])
def test_links_alone_lead_to_every_product_once_and_traps_run_dry(lab, db, finish, style):
    shop = LabCatalogue(lab, 60, style=style, has_sitemaps=False)
    domain, url = starting.shop_at(shop.url, egress="direct", crawl_delay_seconds=0)
    batch = finish(starting.discover(domain, "test", url=url))

    assert sorted(Product.objects.values_list("sku", flat=True)) == [item.sku for item in shop.items.values()]
    assert (batch.state, batch.new_products, batch.done, batch.failed) == ("finished", 60, batch.total, 0)
    assert len(shop.visits) < 160
    assert CrawlTask.objects.exclude(next_crawl_at=None).count() == 60
    assert not Link.objects.exists()


def test_sitemaps_come_through_the_domains_proxies_as_its_agent_and_tasks_know_their_parent(
    shop, configure, add_proxy, discover, told
):
    proxy = add_proxy()
    configure(egress="pool", user_agent="PriceBot/2.0")
    shop.robots_txt += f"Sitemap: {shop.url}/index.xml\nSitemap: /gone.xml\nSitemap: /page.xml\n"
    inner = "".join(
        f"<sitemap><loc>{shop.url}/{it}</loc></sitemap>" for it in ("index.xml", "a.gz", "b", "c")
    )
    odd = [f"{shop.url}/private/1", "https://other.example/1", f"{shop.url}/products/404"]
    shop.handlers = {
        "/index.xml": file(f"<sitemapindex><sitemap><loc>{shop.url}/inner</loc></sitemap></sitemapindex>"),
        "/inner": file(f"<sitemapindex>{inner}</sitemapindex>"),
        "/a.gz": file(gzip.compress(sitemap(shop.url_of(1), *odd).encode("utf-8-sig"))),
        "/b": file(sitemap(shop.url_of(2)), **{"Content-Encoding": "gzip"}),
        "/c": file(f"{shop.url_of(3)}\r\n{shop.url_of(1)}\r\n"),
        "/page.xml": serve("<!doctype html><title>Shop</title>"),
    }
    batch = discover()

    assert (found(), batch.state, told()) == (set(shop.urls[:3]), "finished", [])
    assert CrawlTask.objects.get(url=odd[2]).status == "failed"
    assert {(visit.client, visit.user_agent) for visit in shop.visits} == {(proxy.exit_ip, "PriceBot/2.0")}
    assert (paths(shop)["/index.xml"], paths(shop)["/private/1"], paths(shop)["/sitemap.xml"]) == (1, 0, 0)
    reasons = " ".join(row["reason"] for row in batch.skipped)
    assert all(cause in reasons for cause in ("HTTP 404", "web page", "outside the domain"))
    task, chain = CrawlTask.objects.get(url=shop.url_of(2)), []
    while task := task.parent:
        chain.append(task.url.removeprefix(shop.url))
    assert chain == ["/b", "/inner", "/index.xml", "/robots.txt"]


def test_a_disabled_domain_gets_no_request_and_the_batch_says_why(shop, configure, discover):
    configure(is_active=False)
    assert "disabled" in task_batches.waiting_for(discover())
    assert shop.visits == []


@pytest.mark.parametrize("is_followed", [True, False])
def test_a_home_page_that_is_a_product_is_read_again_for_its_links_and_keeps_its_schedule(
    shop, discover, is_followed
):
    shop.handlers["/sitemap.xml"] = file(sitemap())
    shop.handlers["/"] = serve(product())
    assert discover().new_products == 1
    home = CrawlTask.objects.filter(url=f"{shop.url}/", is_latest=True)
    schedule = {"crawl_frequency": timedelta(hours=3), "priority": 2, "is_recurring": is_followed}
    home.update(**schedule, **({} if is_followed else {"next_crawl_at": None}))

    shop.handlers["/"] = serve(product() + '<a href="/products/1">More about it</a>')
    second = discover()

    assert {f"{shop.url}/", shop.url_of(1)} <= found()
    assert (second.new_products, second.known_products) == (len(found()) - 1, 1)
    assert home.values(*schedule).get() == schedule
    assert (home.get().next_crawl_at is not None) == is_followed


def test_a_cap_is_exact_and_a_later_discovery_fetches_only_what_is_new_or_changed(shop, discover):
    first = discover(max_products=7)
    assert (len(found()), "cap" in first.notes[-1]) == (7, True)
    assert sum(path.startswith("/products/") for path in paths(shop)) == 7

    changed, *others = known = sorted(found())
    shop.handlers["/sitemap.xml"] = file(
        sitemap(changed, more=f"<lastmod>{timezone.now().isoformat()}</lastmod>")
        + sitemap(*shop.urls, more="<lastmod>2020-01-01</lastmod>").replace(changed + "<", others[0] + "<")
    )
    shop.visits.clear()
    second = discover()
    assert (second.new_products, second.known_products) == (13, 7)
    assert not {shop.url + path for path in paths(shop)} & set(known)
    assert [task.url for task in CrawlTask.objects.filter(next_crawl_at__lte=timezone.now())] == [changed]


def test_a_lastmod_without_a_time_may_mean_later_on_the_day_of_the_last_look(shop, discover):
    today, old = f"{shop.url}/pages/today", f"{shop.url}/pages/old"
    shop.handlers = {"/": links(), "/pages/today": links(), "/pages/old": links()}
    shop.handlers["/sitemap.xml"] = file(
        sitemap(today, more="<lastmod>2020-01-02</lastmod>")
        + sitemap(old, more="<lastmod>2020-01-01</lastmod>")
    )
    discover()
    CrawlTask.objects.update(fetched_at="2020-01-02T09:00:00Z")
    discover()
    assert (paths(shop)["/pages/today"], paths(shop)["/pages/old"]) == (2, 1)


def test_only_included_addresses_become_products_and_excluded_ones_are_never_asked_for(
    shop, configure, discover
):
    configure(include_patterns="/products/1", exclude_patterns="/products/*5\n/sitemap")
    shop.handlers = {"/": links("/list"), "/list": links(*(f"/products/{it}" for it in (1, 2, 14, 15)))}
    discover()
    assert (found(), paths(shop)["/products/15"]) == ({shop.url_of(1), shop.url_of(14)}, 0)


def test_a_sitemap_that_leaves_products_out_is_made_up_for_by_links(shop, discover):
    shop.handlers = {"/sitemap.xml": file(sitemap(*shop.urls[:5])), "/": links(*shop.urls)}
    discover()
    assert found() == set(shop.urls)


def test_a_redirect_that_all_addresses_take_is_learned(shop, discover):
    shop.items |= dict.fromkeys(range(21, 61), shop.items[1])
    shop.handlers = {f"/old/{number}": redirect(shop.url_of(number)) for number in shop.items}
    shop.handlers |= {"/": links(*shop.handlers, "/old/zz", "/old/99"), "/old/99": serve(product())}
    shop.handlers["/sitemap.xml"] = serve(status=404)
    discover()
    assert len(found()) == 61
    assert sum(path.startswith("/old/") for path in paths(shop)) < 20


def test_one_product_under_several_addresses_is_kept_once(shop, discover):
    canonical = '<link rel="canonical" href="/kettle">'
    pages = {path: serve(product(head=canonical)) for path in ("/a/kettle", "/view/id/5")}
    pages["/a/kettle-xl"] = serve(product("49.00", sku="K-2", head=canonical))
    shop.handlers = pages | {"/": links(*pages), "/sitemap.xml": serve(status=404)}
    discover()
    assert sorted(Product.objects.values_list("sku", flat=True)) == ["K-1", "K-2"]
    assert CrawlTask.objects.filter(is_recurring=True).count() == 2


@pytest.mark.parametrize(("home", "expected"), [("/", "/de/mug"), ("/fr/", "/fr/mug")])
def test_one_language_of_a_shop_is_followed(shop, discover, home, expected):
    pages = {f"/{code}/mug": serve(product(name=f"Mug {code}")) for code in ("de", "fr", "es")}
    listed = sitemap(*(shop.url + path for path in pages))
    shop.handlers = pages | {home: links(), "/sitemap.xml": file(listed)}
    discover(url=shop.url + home)
    assert found() == {shop.url + expected}


def test_a_shop_that_stops_showing_products_is_left_and_the_batch_says_so(shop, discover):
    served = iter(shop.items)

    async def three_and_no_more(request):
        return shop.page(number) if (number := next(served, 4)) < 4 else web.Response(status=404)

    pages = {f"/p/{number}": three_and_no_more for number in range(40)}
    shop.handlers = pages | {"/": links(*pages), "/sitemap.xml": serve(status=404)}
    shop.page = lambda number: web.Response(text=product(sku=f"K-{number}"), content_type="text/html")
    notes = discover().notes
    left = len(pages.keys() - paths(shop).keys())
    assert (len(found()), left > 20) == (3, True)
    assert f"{left} addresses like products'" in notes[-1]


def test_a_shop_that_has_moved_says_where(shop, lab, discover):
    elsewhere = lab.site(links("/products/1"), host="localhost").url
    shop.handlers = {"/": redirect(elsewhere), "/sitemap.xml": serve(status=404)}
    moved, nothing = discover().notes
    assert (elsewhere in moved, "No product" in nothing) == (True, True)


def test_the_sitemaps_of_the_origin_that_the_home_page_leads_to_are_read(shop, lab, discover):
    store = LabShop(lab, products=3)
    store.handlers = {
        "/": links(),
        "/robots.txt": file(f"Sitemap: {store.url}/goods.xml"),
        "/goods.xml": file(sitemap(*store.urls)),
    }
    shop.handlers = {"/": redirect(f"{store.url}/"), "/sitemap.xml": serve(status=404)}
    discover()
    assert found() == set(store.urls)


def test_a_schedule_counts_from_the_end_of_the_last_discovery(configure):
    def started():
        starting.start_due()
        return TaskBatch.objects.count()

    assert started() == 0
    configure(discovery_frequency=timedelta(days=200))
    assert (started(), started()) == (1, 1)
    task_batches.cancel(TaskBatch.objects.all())
    TaskBatch.objects.update(finished_at=timezone.now() - timedelta(days=199))
    task_batches.prune()
    assert (TaskBatch.objects.get().state, started()) == ("cancelled", 1)
    TaskBatch.objects.update(finished_at=timezone.now() - timedelta(days=201))
    assert started() == 2
    task_batches.prune()
    assert TaskBatch.objects.get().state == "running"


def test_what_was_read_outlives_a_worker_that_dies_before_it_is_taken_in(
    shop, domain, work, finish, monkeypatch
):
    batch = starting.discover(domain, "test")
    with monkeypatch.context() as patch:
        patch.setattr(task_batches, "advance", lambda batch_ids: None)
        shop.handlers = {"/": links(*shop.urls[:3]), "/sitemap.xml": serve(status=404)}
        work()
    assert (finish(batch).new_products, paths(shop)["/"]) == (3, 1)
