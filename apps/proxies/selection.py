"""Choosing a free proxy for a lease, and marking it taken, in one statement.

It is SQL because building the same query with the ORM takes longer than running it.
"""

import json
import random
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from django.db import connection

from apps.core.encryption import decrypt
from apps.proxies.models import Proxy

# The predicate of the partial indexes on `Proxy`.
FREE = "status = 'active' AND is_enabled AND breaker_until IS NULL AND NOT is_leased AND is_leasable"
CONDITIONS = {
    "protocol": "protocol = %(protocol)s",
    "country": "country = %(country)s",
    "anonymity": "anonymity = %(anonymity)s",
    "min_score": "score >= %(min_score)s",
    "supports_tls": "supports_tls",
    "tags": "tags ?& %(tag_keys)s AND tags @> %(tag_values)s",
}
# Ids are random, so the rows after a random id are a random sample, read from an index.
SAMPLE = """{fits} AND id = ANY(ARRAY(
    (SELECT id FROM proxies_proxy WHERE {fits} AND id >= %(pivot)s ORDER BY id LIMIT 32)
    UNION ALL
    (SELECT id FROM proxies_proxy WHERE {fits} AND id < %(pivot)s ORDER BY id LIMIT 32)
    LIMIT 32
))"""
STRATEGIES = {
    "best": "{fits} ORDER BY score DESC",
    "lru": "{fits} ORDER BY last_used_at NULLS FIRST",
    "random": SAMPLE + " ORDER BY random()",
    # The first of exponential waits, each at the rate of its score, wins in proportion to that score.
    "weighted": SAMPLE + " ORDER BY -ln(1 - random()) / (score + 0.0001)",
}
TAKE = """
UPDATE proxies_proxy SET is_leased = true, last_used_at = %(now)s
WHERE id = (SELECT id FROM proxies_proxy WHERE {choice} LIMIT 1 FOR NO KEY UPDATE {skip})
RETURNING id, host, port, protocol, username, password, use_tls, country, anonymity, score
"""


@dataclass(frozen=True, slots=True)
class Wanted:
    protocol: str = ""
    country: str = ""
    anonymity: str = ""
    min_score: float = 0
    supports_tls: bool = False
    tags: Mapping[str, str] = field(default_factory=dict)
    strategy: str = "best"


def take(wanted: Wanted, now: datetime) -> Proxy | None:
    """Call it in a transaction. The proxy has only the columns that a lease shows."""
    fits = " AND ".join([FREE, *(sql for name, sql in CONDITIONS.items() if getattr(wanted, name))])
    parameters = {name: getattr(wanted, name) for name in CONDITIONS if name != "tags"} | {
        "tag_keys": list(wanted.tags),
        "tag_values": json.dumps({key: value for key, value in wanted.tags.items() if value}),
        "pivot": uuid.UUID(int=random.getrandbits(128)),
        "now": now,
    }
    by_strategy = TAKE.format(choice=STRATEGIES[wanted.strategy].format(fits=fits), skip="SKIP LOCKED")
    # A batch of health updates may hold every proxy that fits. Then wait, in the common lock order.
    patiently = TAKE.format(choice=f"{fits} ORDER BY id", skip="")
    return _run(by_strategy, parameters) or _run(patiently, parameters)


def _run(statement: str, parameters: dict[str, Any]) -> Proxy | None:
    with connection.cursor() as cursor:
        cursor.execute(statement, parameters)
        if (row := cursor.fetchone()) is None:
            return None
        values = dict(zip([column.name for column in cursor.description], row, strict=True))
    values["password"] = decrypt(values["password"])
    loaded = [column.attname for column in Proxy._meta.concrete_fields if column.attname in values]
    return Proxy.from_db(connection.alias, loaded, [values[name] for name in loaded])
