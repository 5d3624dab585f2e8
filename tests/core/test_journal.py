import asyncio
from contextlib import suppress
from datetime import timedelta

import pytest
from django.db import OperationalError
from django.utils import timezone
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from apps.core import tasks
from apps.core.journal import Backlog, BatchWriter
from apps.core.models import Alert, WritePosition
from apps.core.offloop import Outage
from tests.support.outages import unconfirmed

pytestmark = pytest.mark.django_db(transaction=True)


def store(items):
    Alert.objects.bulk_create(Alert(kind="item", subject=it, resolved_at=timezone.now()) for it in items)


def roll_back(items):
    store(items)
    raise OperationalError


class Writer(BatchWriter):
    def __init__(self):
        super().__init__("Test", 600)
        self.waiting, self.write = Backlog(), store

    async def _write(self):
        await self._drain(self.waiting, self.write)


def stored_after(flushes):
    """Each flush is of so many new items, by a function of its own. A last one works."""

    async def run():
        async with Writer() as writer:
            added = 0
            for count, writer.write in flushes:
                writer.waiting += range(added, added := added + count)
                with suppress(Outage, ZeroDivisionError):
                    await writer.flush()
            writer.write = store

    Alert.objects.all().delete()
    asyncio.run(run())
    return [int(it) for it in Alert.objects.order_by("pk").values_list("subject", flat=True)]


@settings(max_examples=30, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.sampled_from([store, roll_back, unconfirmed(store)])), max_size=6
    )
)
def test_each_item_is_written_once_however_the_commits_end(flushes):
    assert stored_after(flushes) == list(range(sum(count for count, _ in flushes)))


def test_a_batch_that_meets_a_bug_takes_no_later_item_with_it():
    assert stored_after([(2, unconfirmed(store)), (1, lambda items: 1 / 0), (2, store)]) == [0, 1, 3, 4]


def test_positions_are_pruned_once_they_have_long_been_still():
    stored_after([(1, store)])
    WritePosition.objects.update(updated_at=timezone.now() - timedelta(15))
    stored_after([(2, store)])
    tasks.prune_records()
    assert WritePosition.objects.get().items == 2
