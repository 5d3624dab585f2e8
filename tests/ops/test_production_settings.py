import re
import tomllib
from importlib.metadata import version

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.stack import ROOT


def test_the_documented_production_settings_pass_the_deployment_checks(stack):
    page = (ROOT / "docs" / "deployment.md").read_text()
    block = re.search(r"## Production settings.*?```sh\n(.*?)```", page, re.DOTALL)[1]
    stack.env |= dict(re.findall(r"^(OUTGATE_\w+)=(\S+)", block, re.MULTILINE))
    assert "no issues" in stack.manage("check", "--deploy", "--fail-level=WARNING")


def test_every_declared_dependency_is_pinned_to_the_installed_version():
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "requirements.txt").read_text(), re.MULTILINE))
    for declared in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        requirement = Requirement(declared)
        pinned = pins[canonicalize_name(requirement.name)]
        assert pinned in requirement.specifier
        assert pinned == version(requirement.name)


def test_every_setting_is_documented():
    read = {
        name
        for path in (ROOT / "config").rglob("*.py")
        for name in re.findall(r'"(OUTGATE_[A-Z_]+)"', path.read_text())
    }
    manual = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    assert "OUTGATE_WEB_BIND" in read
    assert {name for name in read if name not in manual} == set()
