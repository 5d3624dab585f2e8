"""A Python that has what `make run` installs, and none of what the tests add."""

import atexit
import functools
import importlib.metadata
import re
import shutil
import tempfile
import venv
from contextlib import suppress
from pathlib import Path

REQUIREMENTS = Path(__file__).resolve().parents[2] / "requirements.txt"


def make_environment(folder: Path) -> Path:
    """Its packages are links to this environment's. Returns its Python."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    links: dict[str, object] = {}
    for name in re.findall(r"^[\w.-]+", REQUIREMENTS.read_text(), re.MULTILINE):
        with suppress(importlib.metadata.PackageNotFoundError):  # Pinned for another version of Python.
            found = importlib.metadata.distribution(name)
            links |= {top: found.locate_file(top) for top in {file.parts[0] for file in found.files or ()}}
    for top in links.keys() - {"..", "__pycache__"}:
        (packages / top).symlink_to(str(links[top]))
    return folder / "bin" / "python"


@functools.cache
def python() -> str:
    folder = Path(tempfile.mkdtemp(prefix="outgate-python-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return str(make_environment(folder))
