import argparse
import importlib
import os
import pkgutil
import platform
from pathlib import Path

import psutil

FOLDER = Path(__file__).parent
NAMES = [it.name for it in pkgutil.iter_modules([str(FOLDER)]) if not it.ispkg and it.name != "__main__"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure Outgate on loopback.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}; all by default")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names:
        print(f"\n## {name}\n\n| Work | Result | Goal |\n|---|---|---|")
        psutil.cpu_times_percent()
        for figure in importlib.import_module(f"benchmarks.{name}").run():
            print(figure, flush=True)
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
        print(f"\nThe machine's host took {stolen:.0f}% of its CPU time meanwhile.")


main()
