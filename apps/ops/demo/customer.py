import json
from typing import Any

import uvloop

from apps.core.errors import Unavailable
from apps.core.outbound.client import Client, parse_target, read_body
from apps.core.outbound.dialer import deadline_in
from apps.core.outbound.downloads import configured_dialer
from apps.core.outbound.handshakes import Upstream

LIMIT = 2**20
TIMEOUT = 30


def call(method: str, url: str, *, key: str = "", body: object = None, via: Upstream | None = None) -> Any:
    """One request as a user's program would make it. Returns a JSON reply, or else None."""

    async def send() -> Any:
        headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {key}"} if key else {})
        data = None if body is None else json.dumps(body).encode()
        async with (
            Client(configured_dialer(), via) as client,
            client.request(
                method, parse_target(url), headers=headers, body=data, deadline=deadline_in(TIMEOUT)
            ) as reply,
        ):
            content = await read_body(reply, LIMIT)
            if reply.status >= 400:
                raise Unavailable(
                    f"{method} {url} gave HTTP {reply.status}: {content[:300].decode(errors='replace')}"
                )
            return json.loads(content) if reply.content_type == "application/json" and content else None

    return uvloop.run(send())
