"""Reading robots.txt, with no socket."""

import pytest

from apps.crawling.fetching.robots import MAX_BYTES, Robots, Rules

URL = "https://shop.example/a"
BROWSER_LIKE = "Mozilla/5.0 (compatible; PriceBot; +https://watch.example/bot/2)"


@pytest.mark.parametrize(
    ("user_agent", "named", "is_ours"),
    [
        ("ProductCrawler/1.0", "PRODUCTCRAWLER", True),
        ("ProductCrawler/1.0", "ProductCrawler/2.0", True),
        ("ProductCrawler/1.0", "Product", False),
        ("ProductCrawler/1.0", "ProductCrawler-Images", False),
        ("ProductCrawler/1.0", "*", True),
        ("ProductCrawler/1.0", "ours", False),
        ("x", "x", True),
        ("Mozilla/5.0 Gecko/1 PriceBot/2.0", "pricebot", True),
        (BROWSER_LIKE, "PriceBot", True),
        (BROWSER_LIKE, "Mozilla/4.0 (compatible; Collector)", False),
        (BROWSER_LIKE, "bot", False),
        (BROWSER_LIKE, "watch", False),
    ],
)
def test_a_group_applies_if_it_names_our_product_in_full(user_agent, named, is_ours):
    assert Rules(f"User-agent: {named}\nDisallow: /", user_agent).allow(URL) != is_ours


@pytest.mark.parametrize(
    ("content", "is_allowed"),
    [
        ("User-agent: bot\nNoindex: /x\nUser-agent: other\nDisallow: /a", False),
        ("User-agent: bot\nCrawl-delay: 1\nUser-agent: other\nDisallow: /a", True),
        ("User-agent: bot\nDisallow:\nUser-agent: *\nDisallow: /", True),
        ("User-agent: bot\nDisallow: /b\nUser-agent: other\nAllow: /a\nUser-agent: bot\nDisallow: /a", False),
        ("User-agent: * # all\u2028Disallow: /", True),
        ("useragent bot\rdissallow /", False),
    ],
)
def test_where_a_group_ends(content, is_allowed):
    assert Rules(content, "Bot/1.0").allow(URL) == is_allowed


@pytest.mark.parametrize("newline", ["\n", "\r"])
def test_a_long_file_counts_up_to_its_last_whole_line_within_the_limit(newline):
    start = newline.join(["User-agent: *", "Disallow: /a", "#"]).ljust(MAX_BYTES - len("\nDisallow: /"), "-")
    body = newline.join([start, "Disallow: /b", "Disallow: /c"]).encode()
    rules = Rules(Robots.read("https://shop.example", 200, body).content, "Bot")
    assert [rules.allow(f"https://shop.example/{path}") for path in "abc"] == [False, True, True]


def test_a_crawl_delay_counts_up_to_a_day():
    assert Rules("User-agent: *\nCrawl-delay: 1e9", "Bot").crawl_delay == 86_400
