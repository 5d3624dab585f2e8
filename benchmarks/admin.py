"""The admin over 1,000,000 proxies, 5,000,000 checks and 1,000,000 tasks."""

from collections.abc import Iterator

from benchmarks.kit.figures import Figure, verify
from benchmarks.kit.stacks import idle_stack, milliseconds, one

# Nothing is due, and triggers are off while the rows are made.
FILL = """
SET session_replication_role = replica;
SET synchronous_commit = off;
INSERT INTO proxies_proxy (
    id, host, port, protocol, username, password, use_tls, country, tags, status, score, avg_latency_ms,
    anonymity, last_verdict, last_checked_at, next_check_at, source_id
)
SELECT lpad(to_hex(n), 32, '0')::uuid, host('127.0.0.0'::inet + n), 9,
    (ARRAY['http', 'socks4', 'socks5'])[1 + n % 3],
    '', '', false, (ARRAY['US', 'DE', 'FR', 'BR', 'IN', 'JP', 'GB'])[1 + n % 7],
    CASE WHEN n % 100 = 0 THEN '{"tier": "paid"}' ELSE '{}' END::jsonb,
    CASE WHEN n % 10 = 0 THEN 'active' ELSE 'dead' END,
    CASE WHEN n % 10 = 0 THEN random() ELSE 0 END,
    random() * 900, 'elite', 'failed', now(), now() + interval '1 day',
    (SELECT id FROM proxies_source LIMIT 1)
FROM generate_series(1, 1000000) AS n;
INSERT INTO proxies_check (proxy_id, stage, checker_name, verdict, latency_ms, detail)
SELECT lpad(to_hex(1 + (n - 1) / 5), 32, '0')::uuid, 1, 'connect',
    CASE WHEN n % 10 = 0 THEN 'passed' ELSE 'failed' END, 12, ''
FROM generate_series(1, 5000000) AS n;
INSERT INTO crawling_crawltask (
    domain_id, url, url_hash, status, priority, scheduled_at, max_retries, is_recurring, crawl_frequency,
    recrawl_count, created_by
)
SELECT (SELECT min(id) FROM crawling_domain), 'http://shop.example/products/' || n, lpad(to_hex(n), 64, '0'),
    CASE WHEN n % 50 = 0 THEN 'failed' ELSE 'completed' END, 5, now(), 3, false, interval '1 day', 0, 'bench'
FROM generate_series(1, 1000000) AS n
"""
PROXY = "00000000-0000-0000-0000-00000000000a"
PAGES = {
    "dashboard": [""],
    "proxies: list, change page": ["proxies/proxy/", f"proxies/proxy/{PROXY}/change/"],
    "proxies: filters": [
        f"proxies/proxy/?{query}"
        for query in (
            *("status__exact=dead", "status__exact=active&protocol__exact=socks5", "status__exact=retired"),
            *("country=de", "tags=tier%3Dpaid", "is_leased__exact=1", "is_enabled__exact=0"),
        )
    ],
    "proxies: search, sort": ["proxies/proxy/?q=127.1.2.", "proxies/proxy/?o=8", "proxies/proxy/?o=1"],
    "sources": ["proxies/source/"],
    "checks": [
        f"proxies/check/{query}"
        for query in (
            "",
            "?verdict__exact=passed",
            "?verdict__exact=inconclusive",
            f"?proxy__id__exact={PROXY}",
            "77/change/",
        )
    ],
    "tasks": [
        f"crawling/crawltask/{query}"
        for query in ("", "?status__exact=failed", "?status__exact=paused", "?q=products/77777", "77/change/")
    ],
    "domains": ["crawling/domain/", "crawling/domain/1/change/"],
}


def run() -> Iterator[Figure]:
    with idle_stack() as stack:
        stack.serve()
        api = stack.api("bench@example.com", "--staff")
        api.post(
            "/api/admin/domains", json={"domain_name": "shop.example", "base_url": "http://shop.example"}
        )
        with stack.database() as database:
            database.execute(FILL)
            database.execute("VACUUM ANALYZE")
            database.execute("CHECKPOINT")  # Or the rows are still being written out meanwhile.
        verify("Checks", one(stack, "SELECT count(*) FROM proxies_check"), 5_000_000)
        stack.manage("shell", "-c", "from apps.ops.tasks import count_for_the_dashboard as count; count()")
        admin = stack.admin()
        for name, paths in PAGES.items():
            slowest, path = max((milliseconds(admin, f"/admin/{path}"), path) for path in paths)
            yield Figure(f"Admin, {name} (slowest: /{path})", slowest, "ms", at_most=500)
        stack.stop()
