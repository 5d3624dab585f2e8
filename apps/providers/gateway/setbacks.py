"""What a failed attempt means for its account and its proxy."""

from django.conf import settings

from apps.core.errors import Refusal
from apps.core.outbound.failures import Blame, Failure, OutboundError
from apps.providers.gateway.attempt import Declined
from apps.providers.gateway.parts import Parts
from apps.providers.gateway.routes import Route
from apps.providers.gateway.tokens import GrantRefused
from apps.proxies.scoring import Outcome

# Short, so that a dead proxy reaches `max_failures`, and is replaced, within seconds.
PROXY_COOLDOWN = 1
SITE_IS_DOWN = {Failure.REFUSED, Failure.UNREACHABLE}


async def learn(parts: Parts, route: Route, setback: Declined | Refusal, description: str) -> None:
    if isinstance(setback, GrantRefused):
        _disable(parts, route, description)
    elif isinstance(setback, Declined) and setback.reply.status == 401:
        _disable(parts, route, f"The provider answered {description}.")
    elif isinstance(setback, Declined) and setback.wait is not None:
        await parts.rotation.cool(route, setback.wait)
    else:
        is_proxy = isinstance(setback, OutboundError) and _blame_proxy(parts, route, setback)
        first = min(PROXY_COOLDOWN, settings.GATEWAY_COOLDOWN) if is_proxy else settings.GATEWAY_COOLDOWN
        await parts.rotation.cool(route, parts.rotation.backoff(route, first))


def _disable(parts: Parts, route: Route, reason: str) -> None:
    parts.rotation.retire(route)
    parts.journal.disable(route, reason)


def _blame_proxy(parts: Parts, route: Route, error: OutboundError) -> bool:
    """Returns whether the failure counts towards the account's `max_failures`."""
    if route.proxy_id is None or error.blame is Blame.US:
        return False
    parts.outcomes.add(Outcome(route.proxy_id, error.failure, at_fault=error.blame is Blame.PROXY))
    if error.blame is Blame.SITE:
        return False
    # When a provider is down every proxy says so, and its accounts should not all be moved for that.
    is_believed = error.blame is Blame.PATH and error.failure in SITE_IS_DOWN and route.is_proxy_alive
    if is_believed and not parts.rotation.fails_alone(route):
        return False
    if not parts.rotation.wait_of(route):  # Calls that were under way together count as one.
        parts.journal.count_proxy(route, has_worked=False)
    return True
