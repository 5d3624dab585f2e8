"""Searching 1,000,000 products, through the API and in the admin."""

import time
from collections.abc import Iterator

from benchmarks.kit.figures import Figure, verify
from benchmarks.kit.stacks import idle_stack, milliseconds, one
from tests.support.stack import Api

PAGE = 100
# About as often as in English.
LETTERS = "eeeeeeeeeeetttttttaaaaaaaooooooiiiiiinnnnnnssssssrrrrrhhhhllllddddcccuuummmppffggwwyybbvkxz"
# Names of five words from 30,000 made-up ones, the low-numbered far more often, and a number. Each tenth is
# a kettle, and each 150th a samovar. The oldest 50,000 are of one brand, as when a shop is crawled in one go.
FILL = """
SET synchronous_commit = off;
SET maintenance_work_mem = '512MB';
SELECT setseed(0.5);
DROP INDEX crawling_by_terms;
INSERT INTO crawling_product (
    domain_id, url, url_hash, name, brand, sku, gtin, price, currency, availability, description,
    image, final_url, canonical_url, country, sources, is_confirmed, gone_reason,
    first_seen_at, last_seen_at, changed_at
)
SELECT (SELECT min(id) FROM crawling_domain), 'http://shop.example/products/' || n, lpad(to_hex(n), 64, '0'),
    concat_ws(' ', {words}, n % 977,
        CASE WHEN n % 10 = 0 THEN 'Kettle' END, CASE WHEN n % 150 = 1 THEN 'Samovar' END,
        CASE WHEN n % 20000 = 7 THEN 'Edelstahlwasserkocher' END,
        CASE WHEN n % 5000 = 3 THEN '電気ケトル' END),
    CASE WHEN n <= 50000 THEN 'Brightwell' ELSE initcap(words[20000 + n % 3000]) END,
    'SKU-' || n, (4000000000000 + n)::text, 1 + n % 499, 'EUR', 'in_stock', repeat(md5(n::text), 12),
    'http://shop.example/images/' || n, '', '', '', '{{}}', true, '', now(), now(), now()
FROM generate_series(1, 1000000) AS n, (
    SELECT array_agg(word::name) AS words FROM (
        SELECT string_agg(substr('{letters}', 1 + floor(random() * {count})::int, 1), '') AS word
        FROM generate_series(1, 30000) AS k, generate_series(1, 4 + k % 6) GROUP BY k
    ) AS made_up
) AS vocabulary
""".format(
    words=", ".join(["words[1 + floor(29999 * random() ^ 3)]"] * 5), letters=LETTERS, count=len(LETTERS)
)
# Each search, and how many products its first page must have.
SEARCHES = {
    "a rare word, or part of one": {"edelstahlwasserkocher": 50, "kocher": 50, "電気": PAGE},
    "a word in 0.7% or 10% of the names": {"samovar": PAGE, "kettle": PAGE},
    "a brand that only the oldest 5% have": {"brightwell": PAGE},
    "several words": {"brightwell kettle": PAGE, "kettle samovar": 0, "brightwell kocher": 3},
    "a SKU, a GTIN, a URL": {"sku-77777": 1, "4000000077777": 1, "http://shop.example/products/77777": 11},
    "a word that is nowhere": {"xylophone": 0, "zq": 0},
    "a word in 10% of the names, under a low price": {"kettle&max_price=1": PAGE},
    "the same, and a filter with no index that none pass": {"kettle&availability=preorder": 0},
}


def run() -> Iterator[Figure]:
    with idle_stack() as stack:
        stack.serve()
        api = stack.api("bench@example.com", "--staff")
        api.post(
            "/api/admin/domains", json={"domain_name": "shop.example", "base_url": "http://shop.example"}
        )
        index = one(stack, "SELECT pg_get_indexdef('crawling_by_terms'::regclass)")
        with stack.database() as database:
            database.execute(FILL)
            started = time.perf_counter()
            database.execute(index)
            building = time.perf_counter() - started
            database.execute("VACUUM ANALYZE crawling_product")
            database.execute("CHECKPOINT")
        verify("Products", one(stack, "SELECT count(*) FROM crawling_product"), 1_000_000)
        for name, searches in SEARCHES.items():
            slowest = max(searching(api, text, count) for text, count in searches.items())
            yield Figure(f"Search, {name}", slowest, "ms", at_most=200)
        admin, texts = stack.admin(), [text for it in SEARCHES.values() for text in it if "&" not in text]
        slowest, text = max((milliseconds(admin, f"/admin/crawling/product/?q={it}"), it) for it in texts)
        yield Figure(f"The same words in the admin (slowest: {text})", slowest, "ms", at_most=500)
        yield Figure("Building the index, as an upgrade does", building, "s")
        yield Figure("Its size", one(stack, "SELECT pg_relation_size('crawling_by_terms')") / 2**20, "MB")
        stack.stop()


def searching(api: Api, text: str, count: int) -> float:
    path = f"/api/products?q={text}"
    verify(f"Products found for {text}", len(api.get(path).json()["results"]), count)
    return milliseconds(api, path)
