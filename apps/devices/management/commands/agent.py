import asyncio
import re
import signal
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any, TypeVar

import uvloop
from django.conf import settings
from django.core.management.base import CommandParser

from apps.core.commands import Command as BaseCommand
from apps.core.errors import BadInput
from apps.core.outbound.dialer import not_allowed
from apps.core.outbound.downloads import configured_dialer
from apps.core.outbound.urls import Target
from apps.devices import tokens
from apps.devices.agent import running
from config.environment import bind, seconds

T = TypeVar("T")

DNS_PORT = 53


class Command(BaseCommand):
    help = "Filter this device's DNS with the blocklist, and report to its enrollment. Needs no database."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--server", required=True, metavar="URL", help="Outgate's address")
        parser.add_argument(
            "--resolver",
            required=True,
            action="append",
            metavar="IP[:PORT]",
            help="where other names are looked up; repeat it for fallbacks",
        )
        parser.add_argument("--token", help="the device's; OUTGATE_DEVICE_TOKEN keeps it out of `ps`")
        parser.add_argument(
            "--listen", default="127.0.0.1:53", metavar="IP[:PORT]", help="default: %(default)s"
        )
        parser.add_argument(
            "--state-dir", type=Path, metavar="FOLDER", help="default: agent in the data folder"
        )
        parser.add_argument("--sync-interval", default="60", metavar="SECONDS", help="default: %(default)s")
        parser.add_argument("--public-key", default="", help="the blocklist's; default: the first one seen")

    def needs_servers(self, options: dict[str, Any]) -> bool:
        return False

    def handle(self, *args: Any, **options: Any) -> None:
        uvloop.run(_until_signalled(_setup(options)))


async def _until_signalled(setup: running.Setup) -> None:
    stop = asyncio.Event()
    for signum in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(signum, stop.set)
    await running.run(setup, configured_dialer(), stop)


def _setup(options: dict[str, Any]) -> running.Setup:
    token = options["token"] or settings.AGENT_TOKEN
    if not re.fullmatch(rf"{tokens.DEVICE_PREFIX}[0-9a-f]+", token):
        raise BadInput(
            f"Set OUTGATE_DEVICE_TOKEN to the device's token, which starts with {tokens.DEVICE_PREFIX}."
        )
    server = _read("--server", Target.parse, options["server"])
    listen = _read("--listen", _socket_address, options["listen"])
    resolvers = [_read("--resolver", _socket_address, text) for text in options["resolver"]]
    for host in (server.host, *(host for host, _ in resolvers)):
        if not settings.OUTBOUND_POLICY.allows_text(host):
            raise not_allowed(host)
    for host, port in resolvers:
        is_ours = host == listen[0] or (ip_address(listen[0]).is_unspecified and ip_address(host).is_loopback)
        if is_ours and port == listen[1]:
            raise BadInput("--resolver: that is where the agent itself listens.")
    return running.Setup(
        server=server.url,
        token=token,
        listen=listen,
        resolvers=resolvers,
        folder=options["state_dir"] or settings.DATA_DIR / "agent",
        sync_seconds=_read("--sync-interval", seconds, options["sync_interval"]),
        public_key=options["public_key"],
    )


def _read(option: str, parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise BadInput(f"{option}: {error}.") from None


def _socket_address(text: str) -> tuple[str, int]:
    """No names: once the agent is the device's resolver, it could not look them up."""
    with suppress(ValueError):
        return str(ip_address(text.strip("[]"))), DNS_PORT
    with suppress(ValueError):
        host, port = bind(text)
        return str(ip_address(host)), port
    raise ValueError(f"expected an IP address with an optional port, not {text!r}")
