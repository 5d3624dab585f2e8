"""The `outgate` command, from a wheel and from a git URL. Its dependencies are the pinned ones."""

import re
import subprocess
import sys
from contextlib import ExitStack

import pytest
import yaml

from apps.ops.lab import Lab
from tests.support import runtime
from tests.support.external_servers import external_servers
from tests.support.stack import ROOT, Api, Stack
from tests.support.waiting import eventually

pytestmark = [pytest.mark.peers, pytest.mark.timeout(420)]

PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-index", "--no-build-isolation"]


def install(folder, source):
    """Pip fails if `requirements.txt` lacks something that `pyproject.toml` asks for."""
    subprocess.run([*PIP, "wheel", *OFFLINE, "--no-deps", "--wheel-dir", folder, source], check=True)
    python = runtime.make_environment(folder / "venv")
    subprocess.run([*PIP, "--python", python, "install", *OFFLINE, *folder.glob("*.whl")], check=True)
    return [str(python.with_name("outgate"))]


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    return install(tmp_path_factory.mktemp("wheel"), ROOT)


def assert_pages_are_served(url):
    page = Api(url).get("/admin/login/").text
    assets = re.findall(r'"(/static/[^"]+)"', page)
    assert "/static/outgate/admin.css" in assets
    assert {Api(url).get(asset).status_code for asset in assets} == {200}


def test_an_install_from_a_git_url_serves_from_any_folder(stack, tmp_path):
    stack.program = install(tmp_path, f"git+{ROOT.as_uri()}")
    (stack.folder / "config.py").write_text("raise SystemExit('not ours')")
    stack.serve()
    assert_pages_are_served(stack.url)


def test_the_compose_files_commands_run_on_external_servers_from_a_restored_backup(from_wheel, stack):
    services = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
    commands = [service["command"] for service in services.values() if "build" in service]
    assert len(commands) == 4
    key = stack.api("someone@example.com", "--staff", "--credits", 3).key
    stack.manage("backup", backup := stack.folder / "backup.zip")

    with external_servers() as servers, Stack(**servers) as site, ExitStack() as running, Lab() as lab:
        site.program = from_wheel
        site.manage("restore", backup)
        for command in commands:
            running.callback(running.enter_context(site.spawn(*command)).terminate)
        eventually(site.is_healthy, 150)
        assert_pages_are_served(site.url)

        api = Api(site.url, key)
        api.post("/api/admin/proxies/import", json={"text": lab.proxy().url})
        eventually(lambda: api.post("/api/leases").status_code == 201)
        assert api.get("/api/credits").json()["balance"] == 2
