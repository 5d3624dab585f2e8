"""Before Python 3.11.5, as in Debian 12, `(?:…)*+` keeps what its last, failed round had consumed.

`(?>…)*+` means the same, and is right in every version.
"""

import importlib
import pkgutil
import re
from re import _constants, _parser

import pytest

import apps

CANNOT_FAIL_HALFWAY = {
    _constants.ANY,
    _constants.ATOMIC_GROUP,
    _constants.IN,
    _constants.LITERAL,
    _constants.NOT_LITERAL,
}


def has_unsafe_repeat(node):
    match node:
        case (_constants.POSSESSIVE_REPEAT, (_, _, body)) if (
            len(body) > 1 or body[0][0] not in CANNOT_FAIL_HALFWAY
        ):
            return True
        case tuple() | list() | _parser.SubPattern():
            return any(map(has_unsafe_repeat, node))
    return False


@pytest.mark.parametrize(
    ("pattern", "is_unsafe"),
    [("(?:ab?c)*+", True), ("x|(y(?>(?:a|bc)?+))", True), ("(?>ab?c)*+", False), (r"[ab]++\d*+", False)],
)
def test_an_unsafe_repeat_is_recognised(pattern, is_unsafe):
    assert has_unsafe_repeat(_parser.parse(pattern)) is is_unsafe


def test_possessive_repeats_of_groups_are_atomic():
    patterns = {
        f"{module.name}.{name}": value
        for module in pkgutil.walk_packages(apps.__path__, "apps.")
        if not module.name.endswith("__main__")
        for name, value in vars(importlib.import_module(module.name)).items()
        if isinstance(value, re.Pattern)
    }
    assert "apps.rotator.protocol.heads.REQUEST" in patterns
    assert not [
        name for name, it in patterns.items() if has_unsafe_repeat(_parser.parse(it.pattern, it.flags))
    ]
