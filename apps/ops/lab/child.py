"""The far end of `LabProcess`: a JSON command per line in, an answer per line out, until input ends."""

import gc
import json
import sys
import time
from dataclasses import asdict

from .behaviours import Behaviour
from .judge import LabJudge
from .lab import Lab, ProxyOptions
from .process import Totals
from .proxy import LabProxy


class Commands:
    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._proxies: dict[str, LabProxy] = {}
        self._judges: list[LabJudge] = [lab.judge(), lab.judge(tls=True)]
        self._cpu_at_start = 0.0

    def start(self, groups: list[tuple[str, Behaviour, int]], options: ProxyOptions) -> dict[str, object]:
        urls = []
        for protocol, behaviour, count in groups:
            group = {proxy.url: proxy for proxy in self._lab.proxies(count, protocol, behaviour, **options)}
            self._proxies |= group
            urls.append(list(group))
        gc.freeze()  # The proxies live to the end: spare the collector from walking them.
        self._cpu_at_start = time.process_time()
        plain, tls = self._judges
        return {"urls": urls, "judge_url": plain.url, "tls_judge_url": tls.url, "ca_file": self._lab.ca_file}

    def totals(self) -> dict[str, float]:
        return asdict(
            Totals(
                cpu_seconds=time.process_time() - self._cpu_at_start,
                connections=sum(proxy.connections for proxy in self._proxies.values()),
                requests=sum(proxy.requests for proxy in self._proxies.values()),
                judge_requests=sum(judge.requests for judge in self._judges),
            )
        )

    def become(self, urls: list[str], behaviour: Behaviour) -> None:
        for url in urls:
            self._proxies[url].become(behaviour)


def main() -> None:
    with Lab() as lab:
        commands = Commands(lab)
        while line := sys.stdin.readline().strip():
            name, arguments = json.loads(line)
            try:
                answer = {"result": getattr(commands, name)(**arguments)}
            except (KeyError, OSError, TypeError, ValueError) as error:
                answer = {"error": repr(error)}
            print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
