"""Adding a list to the pool. Importing the same list again changes nothing but passwords that are new."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from django.db import connection, transaction

from apps.core import uploads
from apps.core.db import copy_rows, lock_until_commit, update_rows
from apps.core.encryption import decrypt, encrypt
from apps.proxies import pool
from apps.proxies.lists import MAX_BYTES, ProxyList, ProxyRecord, read_list
from apps.proxies.models import Proxy, Source

ANALYZE_AFTER = 10_000

CREATE_INCOMING = """
CREATE TEMPORARY TABLE incoming (
    position int, host text, port int, protocol text, username text, password text,
    use_tls bool, country text, tags jsonb, status text
)
"""
INCOMING_COLUMNS = [
    *("position", "host", "port", "protocol", "username", "password"),
    *("use_tls", "country", "tags", "status"),
]
KNOWN_WITH_PASSWORD = """
SELECT proxy.id, proxy.password, incoming.position
FROM incoming JOIN proxies_proxy AS proxy USING (host, port, protocol, username)
WHERE incoming.password <> ''
"""
ADD_UNKNOWN = """
WITH added AS (
    INSERT INTO proxies_proxy (
        id, host, port, protocol, username, password, use_tls, country, tags, status, source_id
    )
    SELECT gen_random_uuid(), host, port, protocol, username, password, use_tls, country, tags, status, %s
    FROM incoming
    ORDER BY 1  -- Two indexes go by id, and filling them in order is quicker.
    ON CONFLICT ON CONSTRAINT proxies_proxy_identity DO NOTHING
    RETURNING status
)
SELECT count(*), count(*) FILTER (WHERE status = 'outside') FROM added
"""


@dataclass(frozen=True, slots=True)
class Imported:
    found: int
    added: int
    updated: int
    outside: int
    skipped: int

    def __str__(self) -> str:
        text = (
            f"{self.found:,} found: {self.added:,} added, {self.updated:,} with a new password, "
            f"{self.found - self.added - self.updated:,} known already. {self.skipped:,} skipped."
        )
        if self.outside:
            text += f" {self.outside:,} added are outside OUTGATE_OUTBOUND_NETWORKS and will not be dialled."
        return text


def read_submitted(*, protocol: str = "", parser: str = "detect", **given: Any) -> ProxyList:
    """From the `text`, `file` or `url` of a form or an API request."""
    upload = uploads.receive(limit=MAX_BYTES, **given)
    return read_list(upload.data, name=upload.name, protocol=protocol or None, parser=parser)


@transaction.atomic
def add(listed: ProxyList, *, source: Source | None = None) -> Imported:
    """A proxy keeps the source that listed it first."""
    records = listed.proxies
    # Two lists with proxies in common, in different orders, would otherwise deadlock.
    lock_until_commit("import proxies")
    with connection.cursor() as cursor:
        cursor.execute(CREATE_INCOMING)
        copy_rows("incoming", INCOMING_COLUMNS, _rows(records))
        cursor.execute(KNOWN_WITH_PASSWORD)
        new_passwords = {
            proxy_id: records[position].password
            for proxy_id, stored, position in cursor.fetchall()
            if decrypt(stored) != records[position].password
        }
        cursor.execute(ADD_UNKNOWN, [source.pk if source else None])
        added, outside = cursor.fetchone()
        cursor.execute("DROP TABLE incoming")
        if added >= ANALYZE_AFTER:
            # The checker starts at once, and its plans need to know that the table has grown.
            cursor.execute("ANALYZE proxies_proxy (id, status, is_enabled, next_check_at, claimed_until)")
    if new_passwords:
        changed = Proxy.objects.filter(pk__any=list(new_passwords))
        changed.change(next_check_at=pool.FRONT_OF_THE_QUEUE, claimed_until=None)
        update_rows(Proxy, [{"id": key, "password": encrypt(text)} for key, text in new_passwords.items()])
    if added or new_passwords:
        pool.wake_checker()
    return Imported(len(records), added, len(new_passwords), outside, listed.skipped_count)


def _rows(records: list[ProxyRecord]) -> Iterator[tuple[Any, ...]]:
    for position, record in enumerate(records):
        identity = (record.host, record.port, record.protocol, record.username)
        tags = json.dumps(dict(record.tags)) if record.tags else "{}"
        status = pool.first_status(record.host).value
        yield position, *identity, encrypt(record.password), record.use_tls, record.country, tags, status
