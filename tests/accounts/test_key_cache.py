import asyncio

import pytest

from apps.accounts import keys
from apps.accounts.key_cache import KeyCache

pytestmark = pytest.mark.django_db(transaction=True)


def test_a_key_names_its_user_and_a_wrong_one_nobody(user):
    key, secret = keys.issue(user)

    async def run():
        async with KeyCache() as cache:
            return [await cache.lookup(text) for text in (secret, "og_" + "a" * 48, "", "\0")]

    caller, *others = asyncio.run(run())
    assert (caller.key_id, caller.user_id, others) == (key.pk, user.pk, [None] * 3)
