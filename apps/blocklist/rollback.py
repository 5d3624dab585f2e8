"""Going back to a kept version, as a new one."""

import heapq
from collections.abc import Iterator

from django.db import connection, transaction

from apps.accounts.models import User
from apps.blocklist import entries, names, publishing, rules, versions
from apps.core.db import copy_rows

CREATE_UNDONE = """
CREATE TEMPORARY TABLE undone (kind text, domain text COLLATE "C", category text, returns bool)
"""
# Not deleted, so that nothing is lost and no feed adds them again at once.
WITHDRAW = """
UPDATE blocklist_entry AS entry SET status = 'review', updated_at = now() FROM undone
WHERE NOT returns AND (entry.domain, entry.kind) = (undone.domain, undone.kind) AND status = 'active'
"""
RESTORE = """
INSERT INTO blocklist_entry AS entry (domain, kind, category, source, confidence, status, added_by_id)
SELECT domain, kind, category, 'curated', 100, 'active', %s FROM undone WHERE returns
ON CONFLICT (domain, kind) DO UPDATE SET
    status = 'active', category = excluded.category, updated_at = now(),
    source = CASE WHEN (entry.source, entry.feed_ids) = ('automated', '{}') THEN 'curated'
        ELSE entry.source END
"""


@transaction.atomic
def roll_back(number: int, *, user: User | None = None) -> publishing.Published:
    """Publish exactly that version's list, and change the entries so that the next version keeps to it.

    Unpublished edits to other names stay unpublished.
    """
    entries.lock()
    current = versions.snapshot()
    since = rules.net(versions.deltas(number, current.version.number), categories=True)
    kept = (rule for rule in rules.unpack(current.rules) if rule not in since)
    packed = rules.pack(heapq.merge(kept, sorted(rule for rule in since if since[rule] < 0)))
    with connection.cursor() as cursor, entries.in_bulk(len(since)):
        cursor.execute(CREATE_UNDONE)
        copy_rows(
            "undone", ["kind", "domain", "category", "returns"], _undone(since, set(rules.allowed(packed)))
        )
        cursor.execute("ANALYZE undone")
        cursor.execute(WITHDRAW)
        cursor.execute(RESTORE, [user.pk if user else None])
        cursor.execute("DROP TABLE undone")
    return publishing.release(current, packed, user=user, restores=number)


def _undone(since: dict[str, int], allowed: set[str]) -> Iterator[tuple[str, str, str, bool]]:
    for rule, balance in since.items():
        kind, domain, category = rules.parts(rule)
        # An allow entry that returns hides the blocks under it again, which may stay active.
        if balance < 0 or kind == "allow" or allowed.isdisjoint(names.with_parents(domain)):
            yield kind, domain, category, balance < 0
