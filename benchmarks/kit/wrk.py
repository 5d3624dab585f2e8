"""HTTP load from wrk, which is light enough beside a fast server not to be what is measured."""

import json
import shutil
import subprocess
import tempfile
from dataclasses import dataclass

import psutil

from benchmarks.kit.figures import family_cpu, verify

CONNECTIONS = 50
REPORT = """
done = function(it) io.write(string.format("\\n%d %d %d", it.requests, it.duration, it.errors.status)) end
"""


@dataclass(frozen=True)
class Run:
    requests: int
    seconds: float
    cpu_seconds: float
    """The server's."""

    @property
    def rate(self) -> float:
        return self.requests / self.seconds

    @property
    def cpu_us(self) -> float:
        return 10**6 * self.cpu_seconds / self.requests


def flood(
    address: str,
    target: str,
    headers: dict[str, str],
    server: psutil.Process,
    *,
    json_body: bytes = b"",
    seconds: int = 3,
    connections: int = CONNECTIONS,
) -> Run:
    """GETs, or POSTs of `json_body`. One more for each connection may have been under way at its end."""
    if not (program := shutil.which("wrk")):
        raise SystemExit("wrk is not installed. On Debian: apt-get install wrk")
    # JSON's strings are Lua's too, as long as they are ASCII.
    lines = [f"wrk.headers[{json.dumps(name)}] = {json.dumps(value)}" for name, value in headers.items()]
    if json_body:
        lines += ['wrk.method = "POST"', 'wrk.headers["Content-Type"] = "application/json"']
        lines.append(f"wrk.body = {json.dumps(json_body.decode())}")
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write("\n".join([f"wrk.path = {json.dumps(target)}", *lines, REPORT]))
        script.flush()
        options = ["--threads=1", f"--connections={connections}", f"--duration={seconds}", "--timeout=10"]
        before = family_cpu(server)
        output = subprocess.check_output([program, *options, "--script", script.name, f"http://{address}/"])
    requests, microseconds, errors = map(int, output.splitlines()[-1].split())
    verify(f"Error replies from {address}", errors, 0)
    return Run(requests, microseconds / 10**6, family_cpu(server) - before)
