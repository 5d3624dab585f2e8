"""A lab in a child process, so that a benchmark does not share its interpreter lock with it."""

import contextlib
import json
import subprocess
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, Unpack

from .behaviours import Behaviour
from .lab import ProxyOptions

IMPORT_ROOT = Path(__file__).parents[3]


@dataclass(frozen=True)
class Totals:
    connections: int
    """Accepted by all proxies."""
    requests: int
    """Taken up by all proxies."""
    judge_requests: int
    cpu_seconds: float
    """What the lab has cost since it was ready."""


class LabProcess:
    """Proxies, a plain judge and a TLS judge. They end with the `with` block, or with this process.

    with LabProcess({("http", Behaviour.ELITE): 900, ("socks5", Behaviour.DEAD): 100}) as lab:
        check(lab.urls, lab.judge_url)
        print(lab.totals().requests)
    """

    urls: list[str]
    urls_by_kind: dict[tuple[str, Behaviour], list[str]]
    judge_url: str
    tls_judge_url: str
    ca_file: str

    def __init__(self, counts: Mapping[tuple[str, Behaviour], int], **options: Unpack[ProxyOptions]) -> None:
        self._counts = dict(counts)
        self._options = options

    def __enter__(self) -> Self:
        self.process = subprocess.Popen(
            [sys.executable, "-m", f"{__package__}.child"],
            cwd=IMPORT_ROOT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # Ctrl-C is for the parent, which may still want its totals.
        )
        try:
            groups = [[*kind, count] for kind, count in self._counts.items()]
            started = self._ask("start", groups=groups, options=self._options)
        except BaseException:
            self.__exit__()
            raise
        self.urls_by_kind = dict(zip(self._counts, started["urls"], strict=True))
        self.urls = [url for group in started["urls"] for url in group]
        self.judge_url = started["judge_url"]
        self.tls_judge_url = started["tls_judge_url"]
        self.ca_file = started["ca_file"]
        return self

    def __exit__(self, *exc_info: object) -> None:
        # An empty line as well as the end of input, since a forked process may hold the pipe open.
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.communicate("\n", timeout=10)
        self.process.kill()
        self.process.wait()

    def totals(self) -> Totals:
        return Totals(**self._ask("totals"))

    def become(self, urls: Iterable[str], behaviour: Behaviour) -> None:
        self._ask("become", urls=list(urls), behaviour=behaviour)

    def _ask(self, command: str, **arguments: object) -> Any:
        assert self.process.stdout is not None
        print(json.dumps([command, arguments]), file=self.process.stdin, flush=True)
        line = self.process.stdout.readline()
        if not line:
            raise RuntimeError(f"The lab process ended with status {self.process.wait()}.")
        answer = json.loads(line)
        if "error" in answer:
            raise RuntimeError(f"The lab process could not {command}: {answer['error']}")
        return answer["result"]
