import asyncio

import pytest
import uvloop

from apps.core.outbound.dialer import deadline_in, within
from apps.core.outbound.failures import Blame, Failure, OutboundError


def wait_for_ever(seconds):
    return within(deadline_in(seconds), asyncio.Event().wait(), Blame.PROXY, "Waiting")


@pytest.mark.parametrize("seconds", [-1, 0.01])
def test_a_late_step_is_a_timeout_that_leaves_its_task_uncancelled(seconds):
    async def wait():
        with pytest.raises(OutboundError) as raised:
            await wait_for_ever(seconds)
        return raised.value.failure, raised.value.blame, asyncio.current_task().cancelling()

    assert uvloop.run(wait()) == (Failure.TIMEOUT, Blame.PROXY, 0)


def test_a_step_that_is_done_in_time_leaves_no_timer_behind():
    async def at_once():
        return "undisturbed"

    async def wait():
        result = await within(deadline_in(0), at_once(), Blame.PROXY, "Waiting")
        return await asyncio.sleep(0.01, result)

    assert uvloop.run(wait()) == "undisturbed"


@pytest.mark.parametrize("seconds", [-1, 60], ids=["together with the deadline", "before it"])
def test_a_cancellation_from_outside_is_never_taken_for_a_timeout(seconds):
    async def cancel():
        waiting = asyncio.create_task(wait_for_ever(seconds))
        await asyncio.sleep(0)
        waiting.cancel()
        await asyncio.wait([waiting])
        return waiting.cancelled()

    assert uvloop.run(cancel())
