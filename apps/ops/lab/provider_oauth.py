"""An OAuth token endpoint (RFC 6749) whose access tokens a `LabProvider` accepts."""

import base64
import secrets
from urllib.parse import unquote_plus

from aiohttp import web

from .lab import Lab
from .provider import LabProvider


class LabTokenEndpoint:
    """Each refresh token works once, and its use returns the next."""

    client_id = "outgate-lab"
    client_secret = "lab secret:+%"
    lifetime = 3600
    outage_status: int | None = None

    def __init__(self, lab: Lab, provider: LabProvider, tls: bool = False) -> None:
        self._provider = provider
        self.refresh_token = secrets.token_urlsafe()
        self.issued: list[str] = []
        self.peers: list[str] = []
        self.url = f"{lab.site(self._handle, tls=tls).url}/oauth/token"

    async def _handle(self, request: web.Request) -> web.Response:
        form = await request.post()
        self.peers.append(request.remote or "")
        if self.outage_status:
            return web.json_response({"error": "temporarily_unavailable"}, status=self.outage_status)
        login = [form.get("client_id"), form.get("client_secret")]
        if basic := request.headers.get("Authorization", "").removeprefix("Basic "):
            login = [unquote_plus(part) for part in base64.b64decode(basic).decode().split(":", 1)]
        if login != [self.client_id, self.client_secret]:
            return web.json_response({"error": "invalid_client"}, status=401)

        token = secrets.token_urlsafe()
        reply = {"access_token": token, "token_type": "Bearer", "expires_in": self.lifetime}
        if form.get("grant_type") == "refresh_token":
            if form.get("refresh_token") != self.refresh_token:
                return web.json_response({"error": "invalid_grant"}, status=400)
            reply["refresh_token"] = self.refresh_token = secrets.token_urlsafe()
        elif form.get("grant_type") != "client_credentials":
            return web.json_response({"error": "unsupported_grant_type"}, status=400)
        self.issued.append(token)
        self._provider.keys.add(token)
        return web.json_response(reply, headers={"Cache-Control": "no-store"})
