from enum import StrEnum


class Behaviour(StrEnum):
    """How a lab proxy treats its clients.

    A tunnel has no headers to add to, so there ANONYMOUS and TRANSPARENT are the same as ELITE. The four
    that make up a reply (ENDLESS, DRIPPING, LYING, REPLAYING) first complete a SOCKS or CONNECT handshake.
    """

    ELITE = "elite"
    """Works, and adds nothing."""
    ANONYMOUS = "anonymous"
    """Adds `Via`."""
    TRANSPARENT = "transparent"
    """Adds `X-Forwarded-For` with the client's address."""
    SLOW = "slow"
    """Waits `delay` seconds before each request or tunnel."""
    FLAKY = "flaky"
    """Resets `failure_rate` of its requests, evenly spread: at 0.25, every fourth."""
    DEAD = "dead"
    """Refuses connections."""
    SILENT = "silent"
    """Accepts, and never answers."""
    RESETTING = "resetting"
    """Accepts, then resets at the client's first byte or after `delay` seconds."""
    ENDLESS = "endless"
    """Sends a reply that never ends, as fast as the client reads."""
    DRIPPING = "dripping"
    """Sends a reply that never ends, one byte every `delay` seconds."""
    LYING = "lying"
    """Answers 200 with its own page."""
    REPLAYING = "replaying"
    """Answers with a well-formed judge reply that echoes nothing of the request."""
    NO_CONNECT = "no_connect"
    """Serves plain HTTP only: CONNECT gets 403, and a SOCKS tunnel closes when TLS starts in it."""
    INTERCEPTING = "intercepting"
    """Serves plain HTTP, but TLS in a tunnel ends at a judge with an untrusted certificate."""
