"""Outgate as a user runs it: real commands and processes, in a data folder of their own, on loopback."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil
import psycopg
import requests

from tests.support import migrated, runtime
from tests.support.waiting import eventually

ROOT = Path(__file__).resolve().parents[2]
BINDS = (
    "OUTGATE_WEB_BIND",
    "OUTGATE_PROXY_BIND",
    "OUTGATE_GATEWAY_BIND",
    "OUTGATE_DNS_BIND",
    "OUTGATE_DNS_TLS_BIND",
)
# Without cached bytecode each command would compile the whole project, as no installation does.
NOT_INHERITED = {"DATABASE_URL", "REDIS_URL", "PYTHONDONTWRITEBYTECODE"}


def free_ports(count: int) -> list[int]:
    """From below the range that the kernel hands to outgoing connections, so that they stay free."""
    ports: set[int] = set()
    while len(ports) < count:
        port = 20_000 + int.from_bytes(os.urandom(2)) % 12_000
        with suppress(OSError), socket.socket() as probe:
            # Without SO_REUSEADDR, since a server that lacks it cannot have a port that was just in use.
            probe.bind(("127.0.0.1", port))
            ports.add(port)
    return list(ports)


class Api(requests.Session):
    def __init__(self, base_url: str, key: str = "") -> None:
        super().__init__()
        self.base_url, self.key, self.trust_env = base_url, key, False
        if key:
            self.headers["Authorization"] = f"Bearer {key}"

    def request(self, method: Any, url: Any, *args: Any, **kwargs: Any) -> requests.Response:
        kwargs.setdefault("timeout", 60)
        return super().request(method, self.base_url + url, *args, **kwargs)


class Stack:
    """Change `env` before `serve()` to configure it."""

    def __init__(self, **env: str) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="outgate-"))
        self.data_dir = self.folder / "data"
        self.program = [runtime.python(), str(ROOT / "manage.py")]
        self.log = self.folder / "serve.log"
        self.server: subprocess.Popen[bytes] | None = None
        binds = {name: f"127.0.0.1:{port}" for name, port in zip(BINDS, free_ports(len(BINDS)), strict=True)}
        self.url = f"http://{binds['OUTGATE_WEB_BIND']}"
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("OUTGATE_") and name not in NOT_INHERITED
        }
        ours = {
            "OUTGATE_ENV_FILE": os.devnull,
            "OUTGATE_DATA_DIR": str(self.data_dir),
            "OUTGATE_OUTBOUND_NETWORKS": "127.0.0.0/8,::1/128",
            "OUTGATE_JUDGE_URLS": f"{self.url}/judge/get",
            "OUTGATE_RELAY_PROCESSES": "1",
            "OUTGATE_API_RATE": "100000/s",
        }
        self.env = inherited | ours | binds | env

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.stop()
        for process in self.processes():
            with suppress(psutil.Error):
                process.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def migrated(self) -> Self:
        """Spare the first command its migrations."""
        migrated.copy_into(self.data_dir)
        return self

    def spawn(self, *arguments: object, **options: Any) -> subprocess.Popen[Any]:
        return subprocess.Popen(
            [*self.program, *map(str, arguments)], env=self.env, cwd=self.folder, **options
        )

    def run(self, *arguments: object, stdin: str = "") -> subprocess.CompletedProcess[str]:
        pipe = subprocess.PIPE
        with self.spawn(*arguments, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as process:
            stdout, stderr = process.communicate(stdin)
        return subprocess.CompletedProcess(arguments, process.returncode, stdout, stderr)  # type: ignore[arg-type]

    def manage(self, *arguments: object, stdin: str = "") -> str:
        """The output of a command that must succeed."""
        done = self.run(*arguments, stdin=stdin)
        if done.returncode:
            raise RuntimeError(f"{arguments[0]} failed: {done.stderr}")
        return done.stdout.strip()

    def serve(self) -> None:
        with self.log.open("wb") as log:
            server = self.server = self.spawn("serve", stdout=log, stderr=log)
        eventually(lambda: "Outgate is ready" in self.output or server.poll() is not None, 150)
        if server.poll() is not None:
            raise RuntimeError(f"serve ended: {self.output}")

    def stop(self) -> None:
        if self.server:
            self.server.terminate()
            self.server.wait(90)

    @property
    def output(self) -> str:
        return self.log.read_text()

    def is_healthy(self) -> bool:
        try:
            return Api(self.url).get("/api/health").status_code == 200
        except requests.RequestException:
            return False

    def api(self, email: str, *options: object) -> Api:
        """A client with a new key. The options are those of `create_api_key`."""
        return Api(self.url, self.manage("create_api_key", email, *options))

    def admin(self) -> Api:
        """A browser, logged in with the password that the first `serve` printed."""
        email, password = re.findall(r"admin: (\S+)\nPassword.*: (\S+)", self.output)[0]
        browser = Api(self.url)
        browser.get("/admin/login/")
        form = {"username": email, "password": password, "csrfmiddlewaretoken": browser.cookies["csrftoken"]}
        browser.post("/admin/login/", data=form, allow_redirects=False)
        return browser

    def database(self) -> psycopg.Connection[Any]:
        """The external database, or the embedded one while something keeps it running."""
        if "DATABASE_URL" in self.env:
            return psycopg.connect(self.env["DATABASE_URL"], autocommit=True)
        host = str(self.data_dir / "run" / "postgres")
        return psycopg.connect(host=host, user="outgate", dbname="outgate", autocommit=True)

    def pid(self, name: str) -> int:
        """Of `web`, `worker`, `beat`, `postgresql` or `valkey`."""
        return int((self.data_dir / "run" / f"{name}.pid").read_text().strip() or 0)

    def processes(self) -> list[psutil.Process]:
        """Every live process that holds a file of this data folder open, as all of ours do."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if any(file.path.startswith(f"{self.data_dir}/") for file in process.open_files()):
                    found.append(process)
        return [process for process in found if process.pid != os.getpid()]
