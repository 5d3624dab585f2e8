import json
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from uuid import UUID

from django.db import connection

from apps.proxies import histogram
from apps.proxies.scoring import Outcome

SUM_COUNTS = """(
    SELECT coalesce(jsonb_object_agg(key, total), '{{}}') FROM (
        SELECT key, sum(value::bigint) AS total
        FROM (SELECT * FROM jsonb_each(stat.{0}) UNION ALL SELECT * FROM jsonb_each(excluded.{0})) AS counts
        GROUP BY key
    ) AS totals
)"""
ADD_TO_DAYS = f"""
INSERT INTO proxies_dailystat AS stat (proxy_id, date, requests, tokens, failures, latencies)
SELECT proxy_id, date, requests, tokens, failures, latencies
FROM json_populate_recordset(NULL::proxies_dailystat, %s)
ON CONFLICT (proxy_id, date) DO UPDATE SET
    requests = stat.requests + excluded.requests,
    tokens = stat.tokens + excluded.tokens,
    failures = {SUM_COUNTS.format("failures")},
    latencies = {SUM_COUNTS.format("latencies")}
"""


@dataclass
class Day:
    requests: int = 0
    tokens: int = 0
    failures: Counter[str] = field(default_factory=Counter)
    latencies: Counter[str] = field(default_factory=Counter)


def add(outcomes: Iterable[Outcome]) -> None:
    days: dict[tuple[UUID, date], Day] = defaultdict(Day)
    for outcome in outcomes:
        day = days[outcome.proxy_id, outcome.at.date()]
        day.requests += 1
        day.tokens += outcome.tokens
        if outcome.failure:
            day.failures[outcome.failure] += 1
        elif outcome.latency_ms is not None:
            day.latencies[histogram.bucket(outcome.latency_ms)] += 1
    rows = [{"proxy_id": proxy_id, "date": when, **vars(day)} for (proxy_id, when), day in days.items()]
    if rows:
        with connection.cursor() as cursor:
            cursor.execute(ADD_TO_DAYS, [json.dumps(rows, default=str)])
