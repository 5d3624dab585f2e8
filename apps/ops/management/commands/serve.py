from typing import Any

from django.conf import settings
from django.db import connections

from apps.core import commands, redis
from apps.core.outbound.urls import authority
from apps.ops import installation, supervisor
from apps.ops.health import readiness
from apps.ops.processes import PROCESSES


class Command(commands.Command):
    help = "Run all of Outgate: the embedded servers and every process. Stop it with Ctrl-C."

    def needs_servers(self, options: dict[str, Any]) -> bool:
        return False  # It starts them itself, once it knows that the folder and the ports are free.

    def handle(self, *args: Any, **options: Any) -> None:
        listeners = [listener for process in PROCESSES.values() for listener in process.listeners]
        with supervisor.sole_supervisor():
            for listener in listeners:
                listener.require_free()
            self.say(f"Starting, with data in {settings.DATA_DIR}")
            with installation.servers() as embedded:
                redis.client().ping()
                installation.prepare_database()
                installation.seed()
                installation.create_first_admin(self.print)

                def announce() -> None:
                    connections.close_all()
                    self.print(*(f"{it.label}: http://{authority(*it.address)}" for it in listeners))
                    self.print("Outgate is ready. Stop it with Ctrl-C.")

                supervisor.supervise(embedded, announce, lambda: all(readiness().values()))
                self.say("Stopping")
