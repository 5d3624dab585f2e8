from typing import Any

from apps.core import commands
from apps.ops import serving


class Command(commands.Command):
    help = "Run all of Outgate: the embedded servers and every process. Stop it with Ctrl-C."

    def needs_servers(self, options: dict[str, Any]) -> bool:
        return False  # It starts them itself, once it knows that the folder and the ports are free.

    def handle(self, *args: Any, **options: Any) -> None:
        serving.serve(self)
