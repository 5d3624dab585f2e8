import asyncio
import gzip
import zlib
from datetime import timedelta
from decimal import Decimal

import pytest
from aiohttp import web
from django.core.files.storage import storages
from django.utils import timezone

from apps.blocklist import entries, publishing
from apps.crawling import domains, pages, waiting
from apps.crawling.models import Domain, Product, RobotsFile
from apps.ops.lab import LabShop


def answer(status=200, body=b"", **headers):
    async def handler(request):
        return web.Response(
            status=status, body=body, headers={k.replace("_", "-"): v for k, v in headers.items()}
        )

    return handler


def paths(shop):
    return [visit.path for visit in shop.visits]


def test_a_url_becomes_a_stored_page_and_a_product(shop, crawl, configure):
    configure(user_agent="PriceBot/2.0")
    task = crawl(3)

    assert (task.status, task.http_status_code, task.error_message) == ("completed", 200, "")
    assert task.started_at + timedelta(milliseconds=task.response_time_ms - 1) <= task.fetched_at
    assert task.fetched_at <= task.completed_at
    with storages["pages"].open(task.html_path) as file:
        assert gzip.decompress(file.read()) == shop.page(3).body
    product, item = Product.objects.get(), shop.items[3]
    assert (product.url, product.name, product.price, product.sku) == (
        task.url,
        item.name,
        item.price,
        item.sku,
    )
    assert {visit.user_agent for visit in shop.visits} == {"PriceBot/2.0"}


async def stall(request):
    await asyncio.Event().wait()


async def endless(request):
    response = web.StreamResponse(headers={"Content-Type": "text/html"})
    await response.prepare(request)
    while True:
        await response.write(b"<p>more</p>" * 10_000)


BOMB = zlib.compress(bytes(50 * 2**20), 1, wbits=31)


@pytest.mark.parametrize(
    ("handler", "error"),
    [
        (answer(404), "The site answered HTTP 404 Not Found"),
        (answer(410), "The site answered HTTP 410 Gone"),
        (endless, "The reply is over 10,485,760 bytes"),
        (answer(body=BOMB, Content_Encoding="gzip"), "The reply is over 10,485,760 bytes"),
        (answer(302, Location="/odd"), "A redirect loop"),
        (answer(302, Location="file:///x"), "The redirect is refused: only http and https URLs are allowed"),
        (
            answer(body=b"{}", Content_Type="application/json"),
            "The reply is not HTML: its type is application/json",
        ),
        (answer(body=b"%PDF-1.7", Content_Type="text/html"), "The reply is not HTML: it is a binary file"),
        (answer(body=b"<html></html>", Content_Type="text/html"), "No product was found on the page"),
    ],
)
def test_a_hopeless_reply_fails_the_task_at_once_and_says_why(shop, crawl, handler, error):
    shop.handlers["/odd"] = handler
    task = crawl("/odd")
    assert (task.status, task.retry_count, task.error_message) == ("failed", 0, error)
    assert paths(shop).count("/odd") == 1


def test_redirects_that_never_repeat_are_bounded(shop, crawl):
    for n in range(20):
        shop.handlers[f"/hop{n}"] = answer(301, Location=f"/hop{n + 1}")
    assert crawl("/hop0").error_message == "More than 10 redirects"


def test_a_stall_ends_in_a_timeout_and_a_retry(shop, crawl, settings):
    crawl(1)
    settings.CRAWL_TIMEOUT = 0.2
    shop.handlers["/odd"] = stall
    task = crawl("/odd")
    assert (task.status, task.retry_count) == ("pending", 1)
    assert task.error_message == "Talking to 127.0.0.1: timed out"


@pytest.mark.parametrize(
    ("encoding", "content_type"),
    [
        ("cp1251", "text/html; charset=windows-1251"),
        ("utf-8", "text/html"),
        ("utf-16", "application/octet-stream"),
    ],
)
def test_the_text_is_right_in_any_charset(shop, crawl, encoding, content_type):
    html = '<html><script type="application/ld+json">{"@type": "Product", "name": "Чайник"}</script></html>'
    shop.handlers["/odd"] = answer(body=html.encode(encoding), Content_Type=content_type)
    crawl("/odd")
    assert Product.objects.get().name == "Чайник"


def test_retries_back_off_exponentially_and_then_fail(shop, submit, work, make_due):
    shop.handlers["/odd"] = answer(500)
    task, waits = submit("/odd"), []
    for _ in range(3):
        work(task)
        waits.append(round((task.scheduled_at - task.updated_at) / timedelta(minutes=1)))
        assert "next try" in waiting.of_task(task)
        make_due()
    work(task)
    assert waits == [1, 2, 4]
    assert (task.status, task.retry_count, task.http_status_code) == ("failed", 3, 500)
    assert task.next_crawl_at == task.completed_at + timedelta(days=1)


@pytest.mark.parametrize("status", [429, 503])
@pytest.mark.parametrize(
    "headers",
    [
        {"Retry_After": "600"},
        {"Retry_After": "Sun, 06 Nov 1994 08:10:00 GMT", "Date": "Sun, 06 Nov 1994 08:00:00 GMT"},
    ],
)
def test_retry_after_pauses_the_whole_domain(shop, domain, configure, submit, work, status, headers):
    configure(max_concurrent_requests=1)
    shop.handlers["/odd"] = answer(status, **headers)
    refused, other = submit("/odd", priority=1), submit(1)
    before = timezone.now()
    work(refused, other)
    work(other, domain)

    for moment in (refused.scheduled_at, domain.paused_until):
        assert before <= moment - timedelta(seconds=600) <= timezone.now()
    assert domain.effective_delay_seconds == 1
    assert (other.status, other.retry_count) == ("pending", 0)
    assert "asked us to slow down" in waiting.of_task(other)
    assert paths(shop) == ["/robots.txt", "/odd"]


def test_retry_after_counts_up_to_a_day(shop, crawl):
    shop.handlers["/odd"] = answer(429, Retry_After="9" * 400)
    assert round((crawl("/odd").scheduled_at - timezone.now()) / timedelta(hours=1)) == 24


def test_a_slowed_domain_speeds_up_again(domain, configure, crawl):
    configure(slowdown_seconds=0.2)
    crawl(1)
    domain.refresh_from_db()
    assert domain.slowdown_seconds == 0


def test_robots_txt_is_fetched_once_and_obeyed(shop, crawl):
    refused, allowed = crawl("/private/1"), crawl(1)
    assert (refused.status, refused.error_message) == ("failed", "This URL is disallowed by robots.txt")
    assert allowed.status == "completed"
    assert paths(shop) == ["/robots.txt", "/products/1"]


def test_the_group_of_our_own_agent_wins(shop, crawl):
    shop.robots_txt = (
        "\ufeffUser-agent: productcrawler\nDisallow: /products/2$\n\nUser-agent: *\nDisallow: /\n"
    )
    assert [crawl(number).status for number in (2, 20)] == ["failed", "completed"]


@pytest.mark.parametrize(
    "handler", [answer(404), answer(401), answer(403), answer(301, Location="/robots.txt")]
)
def test_without_robots_txt_everything_is_allowed(shop, crawl, handler):
    shop.handlers["/robots.txt"] = handler
    assert crawl(1).status == "completed"


def test_the_start_of_an_endless_robots_txt_is_obeyed(shop, crawl, settings):
    async def rules_without_end(request):
        await (response := web.StreamResponse()).prepare(request)
        while True:
            await response.write(b"User-agent: *\nDisallow: /products/2\n#%s\n" % (b"-" * 50_000))

    settings.CRAWL_MAX_PAGE_BYTES = 2**20
    shop.handlers["/robots.txt"] = rules_without_end
    assert [crawl(number).status for number in (1, 2)] == ["completed", "failed"]


def test_a_robots_txt_that_names_a_challenge_is_not_taken_for_one(shop, crawl):
    shop.robots_txt = "User-agent: *\nDisallow: /errors/validateCaptcha\n"
    assert crawl(1).status == "completed"


@pytest.mark.parametrize("status", [500, 502])
def test_a_broken_robots_txt_disallows_for_now(shop, domain, crawl, work, status):
    shop.handlers["/robots.txt"] = answer(status)
    task = crawl(1, max_retries=0)
    assert (task.status, paths(shop)) == ("pending", ["/robots.txt"])
    assert (
        f"robots.txt cannot be read, so nothing is allowed for now. The site answered HTTP {status}"
        in waiting.of_task(task)
    )

    shop.handlers.clear()
    domains.refresh_robots(Domain.objects.all())
    work(task)
    assert task.status == "completed"


def test_robots_txt_is_fetched_again_when_it_expires_or_staff_ask(shop, domain, crawl, work):
    crawl(1)
    shop.robots_txt = "User-agent: *\nDisallow: /\n"
    RobotsFile.objects.update(expires_at=timezone.now())
    assert crawl(2).status == "failed"

    shop.robots_txt = "User-agent: *\nCrawl-delay: 30\n"
    domains.refresh_robots(Domain.objects.all())
    work(domain)
    assert domain.home_robots.content == shop.robots_txt
    assert (domain.effective_delay_seconds, domain.is_robots_requested) == (30, False)


def test_each_redirect_obeys_the_robots_txt_of_its_own_origin(lab, shop, crawl):
    other = LabShop(lab)
    other.robots_txt = "User-agent: *\nDisallow: /products/1\n"
    shop.handlers["/a"] = answer(302, Location=other.url_of(1))
    shop.handlers["/b"] = answer(302, Location=other.url_of(2))
    assert crawl("/a").error_message == f"The redirect to {other.url_of(1)} is disallowed by robots.txt"
    assert crawl("/b").final_url == other.url_of(2)
    assert paths(other) == ["/robots.txt", "/products/2"]


def test_the_blocklist_refuses_a_url_and_a_redirect(shop, configure, add_proxy, crawl):
    proxy = add_proxy()
    configure(egress="pool", domain_name="casino.example")
    entries.add("casino.example")
    publishing.publish()
    blocked = f"http://www.casino.example:{shop.site.port}/products/1"
    shop.handlers["/a"] = answer(302, Location=blocked)

    assert crawl(blocked).error_message == "This URL is refused: casino.example is on the blocklist"
    assert (
        crawl("/a").error_message
        == f"The redirect to {blocked} is refused: casino.example is on the blocklist"
    )
    assert not any("casino" in target for target in proxy.targets)


def test_a_disabled_domain_and_one_in_maintenance_get_no_requests(shop, configure, submit, work):
    task, now = submit(1), timezone.now()
    configure(is_active=False)
    work(task)
    assert waiting.of_task(task) == "The domain is disabled."

    start, end = ((now + timedelta(hours=hours)).time() for hours in (-1, 1))
    configure(is_active=True, maintenance_start=start, maintenance_end=end)
    work(task)
    assert "maintenance window" in waiting.of_task(task)
    assert shop.visits == []

    configure(maintenance_start=end, maintenance_end=start)
    work(task)
    assert task.status == "completed"


def test_a_page_that_cannot_be_stored_is_fetched_again_without_a_retry(crawl, settings, tmp_path):
    (tmp_path / "file").touch()
    blocked = {
        "BACKEND": "django.core.files.storage.FileSystemStorage",
        "OPTIONS": {"location": tmp_path / "file"},
    }
    settings.STORAGES = settings.STORAGES | {"pages": blocked}
    task = crawl(1)
    assert (task.status, task.retry_count) == ("pending", 0)
    assert task.error_message.startswith("The page could not be stored")


def test_any_django_storage_can_hold_the_pages(shop, crawl, settings):
    settings.STORAGES = settings.STORAGES | {
        "pages": {"BACKEND": "django.core.files.storage.InMemoryStorage"}
    }
    shop.change(1, price="5.50")
    assert "$5.50" in pages.text_of(crawl(1))
    assert Product.objects.get().price == Decimal("5.50")
