import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from apps.ops.embedded.sharing import EmbeddedServers
from benchmarks.kit.figures import verify
from tests.support.stack import Api, Stack


@contextmanager
def idle_stack(**env: str) -> Iterator[Stack]:
    """The servers run and the schema is made, but there is no worker to take part."""
    with Stack(**env).migrated() as stack, EmbeddedServers(stack.data_dir, stack.data_dir / "run"):
        stack.manage("migrate")
        yield stack


def one(stack: Stack, query: str) -> Any:
    with stack.database() as database:
        return next(database.execute(query))[0]


def milliseconds(client: Api, path: str) -> float:
    """The median of three visits."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        verify(path, client.get(path, allow_redirects=False).status_code, 200)
        times.append((time.perf_counter() - started) * 1000)
    return statistics.median(times)
