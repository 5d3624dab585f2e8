"""The traffic pages over 10,000,000 requests, four weeks of sums and 1,000,000 bans."""

from collections.abc import Iterator

from benchmarks.kit.figures import Figure, verify
from benchmarks.kit.stacks import idle_stack, milliseconds, one
from tests.support.stack import Api, Stack

ROWS = 10_000_000
USERS = """
from apps.accounts import keys
from apps.accounts.models import User
for n in range(200):
    keys.issue(User.objects.create_user(f"user{n}@example.com"))
"""
MAKE_PARTITIONS = "from apps.traffic.tasks import maintain_log; maintain_log()"
PROXIES = """
INSERT INTO proxies_proxy (
    id, host, port, protocol, username, password, use_tls, country, tags, status, next_check_at, exit_ip,
    cost_per_gb, monthly_cost
)
SELECT lpad(to_hex(n), 32, '0')::uuid, host('127.0.0.0'::inet + n), 9, 'http', '', '', false, '', '{}',
    'active', now() + interval '1 day', '127.0.0.0'::inet + n, 4, 2
FROM generate_series(1, 1000) AS n
"""
# Over six days. Of 5,000 sites the busiest has 12% of the requests, and each has three users.
REQUESTS = """
WITH callers AS (SELECT array_agg(user_id) AS users, array_agg(id) AS keys FROM accounts_apikey)
INSERT INTO traffic_request (
    id, started_at, service, kind, user_id, key_id, site, session, outcome, error_code, error, bytes_sent,
    bytes_received, latency_ms, duration_ms, charge, proxy_id, pool, tier, attempts
)
SELECT (lpad(to_hex((extract(epoch FROM at) * 1000)::bigint), 12, '0') || lpad(to_hex(n), 20, '0'))::uuid,
    at, 'rotator', 'connect', users[caller], keys[caller], 'site' || site || '.example',
    CASE WHEN n % 5 = 0 THEN 's' || n / 1000 ELSE '' END,
    CASE WHEN n % 50 = 0 THEN 'failed' WHEN n % 1000 = 1 THEN 'refused' ELSE 'served' END,
    CASE WHEN n % 50 = 0 THEN 'all_attempts_failed' WHEN n % 1000 = 1 THEN 'bad_option' ELSE '' END,
    CASE WHEN n % 50 = 0 THEN 'The attempt failed: timed out.' ELSE '' END,
    900, 40000, 120, 800, 0.001, proxy, 'thrifty', CASE WHEN site % 4 = 0 THEN 'paid' ELSE 'cheap' END,
    jsonb_build_array(jsonb_build_object(
        'proxy_id', proxy, 'exit_ip', '127.0.0.1', 'cause', '', 'ms', 120,
        'failure', CASE WHEN n % 50 = 0 THEN 'timeout' END
    ))
FROM callers, (
    SELECT n, now() - interval '6 days' * (1 - n::float / {rows}) AS at,
        lpad(to_hex(1 + n % 997), 32, '0')::uuid AS proxy, (5000 * random() ^ 4)::int AS site
    FROM generate_series(1, {rows}) AS n
) AS made, LATERAL (SELECT 1 + (site * 7 + n % 3) % 200 AS caller) AS chosen
"""
INDEXES = "SELECT indexname, indexdef FROM pg_indexes WHERE indexname ~ '^traffic_(by|not)_'"
# The log's seven dates, and the same again for each of three weeks before them.
SUMS = """
INSERT INTO traffic_usage (
    date, service, user_id, key_id, site, pool, tier, served, failed, refused, attempts, total_latency_ms,
    bytes_sent, bytes_received, charge
)
SELECT date - 7 * weeks, 'rotator', user_id, key_id, site, pool, tier, n - failed, failed, 0, n, 120 * n,
    900 * n, 40000 * n, 0.001 * n
FROM generate_series(0, 3) AS weeks, (
    SELECT started_at::date AS date, user_id, key_id, site, pool, tier, count(*) AS n,
        count(*) FILTER (WHERE outcome = 'failed') AS failed
    FROM traffic_request GROUP BY 1, 2, 3, 4, 5, 6
) AS days ORDER BY 1;
INSERT INTO traffic_proxyusage (
    proxy_id, date, user_id, site, pool, tier, is_paid, served, failures, bytes, cost
)
SELECT lpad(to_hex(1 + id % 997), 32, '0')::uuid, date, user_id, site, pool, tier, tier = 'paid', served,
    failed, bytes_received, CASE WHEN tier = 'paid' THEN bytes_received * 4e-9 ELSE 0 END
FROM traffic_usage;
INSERT INTO traffic_sitehour (site, hour, served, failed, refused, attempts, total_latency_ms)
SELECT 'site' || site || '.example', date_trunc('hour', now()) - hours * interval '1 hour', 500,
    20 * random(), 0, 520, 60000
FROM generate_series(0, 999) AS site, generate_series(0, 671) AS hours;
INSERT INTO proxies_siteban (site, exit, reason, strikes, since, until, transaction_id)
SELECT 'site' || n / 1000 || '.example', host('127.0.0.1'::inet + n % 1000), 'banned', 1, now(),
    now() + interval '1 day' + n * interval '1 ms', 0
FROM generate_series(0, 999999) AS n
"""
PROXY = "00000000-0000-0000-0000-00000000000a"
LOG = "/admin/traffic/request/"
PAGES = {
    "the log": [LOG, f"{LOG}?p=100"],
    "the log, filters": [
        f"{LOG}?{query}"
        for query in (
            *("outcome__exact=served", "outcome__exact=failed", "outcome__exact=refused", "minutes=1440"),
            *("site=site0.example", "site=site4999.example", "error_code=bad_option", "error_code=none"),
            *("site=site0.example&outcome__exact=failed", "site=site4999.example&outcome__exact=refused"),
        )
    ],
    "the log, search": [
        f"{LOG}?q={text}"
        for text in (
            *("site0.example", "s77", "user7@example.com", PROXY, "127.0.0.10", "nothing.example"),
            "user7@example.com&outcome__exact=failed",
        )
    ],
    "top sites, users and keys, 7 days": [f"/admin/traffic/usage/?by={by}" for by in ("site", "user", "key")],
    "the same, 30 days": [f"/admin/traffic/usage/?days=30&by={by}" for by in ("site", "user", "key")],
    "a site, a proxy": [
        "/admin/traffic/usage/site/?name=site0.example&days=30",
        f"/admin/proxies/proxy/{PROXY}/change/",
    ],
    "bans": [f"/admin/proxies/siteban/{query}" for query in ("", "?site=site7.example", "?q=127.0.0.10")],
    "costs": [f"/admin/traffic/proxyusage/?by={by}" for by in ("tier", "site", "user", "proxy")],
    "the API's log": [
        f"/api/admin/traffic?{query}"
        for query in ("", "outcome=failed", "site=site4999.example", "session=s77")
    ],
}


def run() -> Iterator[Figure]:
    with idle_stack() as stack:
        fill(stack)
        stack.serve()
        yield from figures(stack.admin(), one(stack, "SELECT id FROM traffic_request LIMIT 1"))
        stack.stop()


def fill(stack: Stack) -> None:
    stack.manage("shell", "-c", USERS)
    with stack.database() as database:
        database.execute(PROXIES)
        # A few rows on each day, for which upkeep makes the partitions.
        database.execute(REQUESTS.format(rows=100))
        stack.manage("shell", "-c", MAKE_PARTITIONS)
        database.execute("TRUNCATE traffic_request")
        indexes = database.execute(INDEXES).fetchall()
        for name, _ in indexes:
            database.execute(f"DROP INDEX {name}")
        database.execute(REQUESTS.format(rows=ROWS))
        for _, definition in indexes:
            database.execute(definition.replace(" ON ONLY ", " ON "))
        database.execute(SUMS)
        database.execute("VACUUM ANALYZE")
        database.execute("CHECKPOINT")  # Or the rows are still being written out meanwhile.
    verify("Requests", one(stack, "SELECT count(*) FROM traffic_request"), ROWS)


def figures(admin: Api, request_id: object) -> Iterator[Figure]:
    one_request = {"one request": [f"{LOG}?q={request_id}", f"{LOG}{request_id}/change/"]}
    for name, paths in (PAGES | one_request).items():
        slowest, path = max((milliseconds(admin, path), path) for path in paths)
        yield Figure(f"Traffic, {name} (slowest: {path})", slowest, "ms", at_most=500)
