import asyncio

import pytest

from apps.accounts.models import User
from apps.core.loops import BackgroundLoop
from apps.core.offloop import OffLoop, Outage
from tests.support.outages import database_away


def test_calls_fail_during_an_outage_and_work_again_after_it(transactional_db, user):
    with BackgroundLoop() as loop:
        off = OffLoop("test")
        assert loop.run(off.call(User.objects.count)) == 1
        with database_away(), pytest.raises(Outage, match="The database"):
            loop.run(off.call(User.objects.count))
        assert loop.run(off.call(User.objects.count)) == 1
        loop.run(off.__aexit__())


def test_a_step_that_keeps_failing_is_repeated_and_logged_once(caplog):
    async def run():
        failures, recovered = [Outage("Redis")] * 3, asyncio.Event()

        async def step():
            if failures:
                raise failures.pop()
            recovered.set()

        async with OffLoop("Prices") as off:
            off.every(0.001, step)
            await recovered.wait()

    asyncio.run(run())
    assert caplog.messages == ["Prices: Redis does not answer. Try again shortly.", "Prices: working again"]


@pytest.mark.parametrize("at_exit", [False, True])
def test_only_a_step_that_asks_for_it_runs_on_leaving(at_exit):
    ran = asyncio.Queue()

    async def run():
        async with OffLoop("test") as off:
            off.every(600, lambda: ran.put(1), at_exit=at_exit)

    asyncio.run(run())
    assert ran.qsize() == at_exit
