import asyncio
from decimal import Decimal

import pytest

from apps.accounts import credits
from apps.accounts.metering import Meter
from apps.accounts.models import DailyUsage, Service

pytestmark = pytest.mark.django_db(transaction=True)


def test_parallel_requests_on_several_relays_spend_the_balance_and_no_more(user):
    credits.adjust(user, Decimal(25), "Trial", by=None)

    async def request(meter):
        reservation = await meter.reserve(user.pk, Decimal(1))
        reservation.settle(Decimal(1))

    async def run():
        async with Meter(Service.ROTATOR) as one, Meter(Service.ROTATOR) as other:
            return await asyncio.gather(*map(request, [one, other] * 40), return_exceptions=True)

    results = asyncio.run(run())
    served = results.count(None)
    assert {type(result) for result in results if result} == {credits.InsufficientCredits}
    assert 23 <= served <= 25  # Each relay may be left holding a fraction of a request's price.
    assert credits.balance_of(user.pk) == credits.Balance(Decimal(25 - served), Decimal(0))
    assert DailyUsage.objects.values_list("requests", "credits").get() == (served, served)
