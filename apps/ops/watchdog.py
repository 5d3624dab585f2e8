"""Noticing a process that has gone silent. It cannot be a task, since the worker may be the one."""

import logging
import threading
import time

from django.db import Error, connection
from redis import RedisError

from apps.core import alerts, heartbeats, outbox
from apps.core.db import single_flight

logger = logging.getLogger(__name__)

EVERY = 10
# Longer than a restart takes, and than heartbeats need to return after Redis was flushed.
PATIENCE = 45


class Watchdog:
    def __init__(self, roles: list[str]) -> None:
        self._last_seen = dict.fromkeys(roles, time.monotonic())

    def look(self, now: float) -> None:
        for role in self._last_seen:
            if heartbeats.is_alive(role):
                self._last_seen[role] = now
                alerts.resolve(f"{role}_silent", "")
            elif now - self._last_seen[role] >= PATIENCE:
                alerts.report(f"{role}_silent", "", f"No {role} process is running. Look at its log.")
        if now - self._last_seen["worker"] >= PATIENCE:
            with single_flight("deliver messages in the worker's place") as is_ours:
                if is_ours:
                    outbox.deliver_due()

    def run(self) -> None:
        while True:
            time.sleep(EVERY)
            try:
                self.look(time.monotonic())
            except (Error, RedisError) as error:
                logger.warning("Cannot tell which processes are alive: %s", error)
                connection.close()


def start(roles: list[str]) -> None:
    threading.Thread(target=Watchdog(roles).run, name="watchdog", daemon=True).start()
