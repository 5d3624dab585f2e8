"""A `LabProvider` in a child process, so that a benchmark does not share its interpreter lock with it."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .lab import Lab
from .process import IMPORT_ROOT
from .provider import LabProvider


@contextmanager
def provider_process(keys: list[str], models: list[str], delay: float) -> Iterator[str]:
    """Yields its URL, without `/v1`. It ends with the `with` block, or with this process."""
    command = [sys.executable, "-m", __name__, json.dumps([keys, models, delay])]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=IMPORT_ROOT, stdin=pipe, stdout=pipe, text=True) as process:
        if not (url := process.stdout and process.stdout.readline().strip()):
            raise RuntimeError(f"The lab provider ended with status {process.wait()}.")
        yield url


def main() -> None:
    keys, models, delay = json.loads(sys.argv[1])
    with Lab() as lab:
        provider = LabProvider(lab, keys, models)
        provider.delay = delay
        print(provider.site.url, flush=True)
        sys.stdin.read()


if __name__ == "__main__":
    main()
