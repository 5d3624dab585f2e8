"""Keeping the device's copy of the blocklist current. Whatever fails, the last good list stays in use."""

import asyncio
import logging
from pathlib import Path

from apps.blocklist.replica import Replica, Unverified
from apps.devices.agent import state
from apps.devices.agent.uplink import BadReply, Uplink

logger = logging.getLogger(__name__)

DOWNLOAD_TIMEOUT = 300


class SyncedList:
    """Without a public key, it pins the one that verifies its first list."""

    def __init__(self, folder: Path, public_key: str = "") -> None:
        self._path, self._key_path = folder / "blocklist.json.gz", folder / "public-key"
        self._pinned = public_key or state.read(self._key_path).strip()
        try:
            self.replica = Replica.load(self._path, self._pinned)
        except Unverified as error:
            logger.warning("%s It will be fetched again.", error)
            self.replica = Replica(self._pinned)

    def match(self, host: str) -> str | None:
        return self.replica.match(host)

    async def update(self, uplink: Uplink) -> None:
        replica, before = self.replica, self.replica.version
        if not self._pinned:
            replica.public_key = str((await uplink.call("blocklist/public-key")).get("public_key"))
        if not (before and await self._took_delta(uplink)):
            snapshot = await uplink.call("blocklist/snapshot", timeout=DOWNLOAD_TIMEOUT)
            await asyncio.to_thread(replica.apply_snapshot, snapshot)
        self._pinned = replica.public_key
        if state.read(self._key_path) != self._pinned:
            state.save(self._key_path, self._pinned)
        if replica.version != before:
            with state.best_effort(self._path):
                await asyncio.to_thread(replica.save, self._path)
            logger.info("Blocklist version %s, with %s names.", replica.version, f"{replica.entry_count:,}")

    async def _took_delta(self, uplink: Uplink) -> bool:
        route = f"blocklist/delta?from_version={self.replica.version}"
        try:
            await asyncio.to_thread(
                self.replica.apply_delta, await uplink.call(route, timeout=DOWNLOAD_TIMEOUT)
            )
        except (Unverified, BadReply) as error:
            if isinstance(error, BadReply) and error.http_status != 410:
                raise
            logger.warning("Fetching the whole blocklist. %s", error)
            return False
        return True
