import json

import pytest

from tests.ops.lab import wire
from tests.support.peers import microsocks, tinyproxy


@pytest.mark.peers
@pytest.mark.parametrize("start", [tinyproxy, microsocks])
@pytest.mark.parametrize("credentials", [(), ("me", "secret")])
def test_a_real_proxy_reaches_the_judge_and_ends_with_its_block(judge, start, credentials):
    with start(*credentials) as peer, wire.tunnel(peer, judge.host, judge.port, *credentials) as sock:
        assert json.load(wire.request(sock, "/get?nonce=1"))["args"] == {"nonce": "1"}
    assert peer.process.returncode is not None


@pytest.mark.peers
@pytest.mark.parametrize("start", [tinyproxy, microsocks])
def test_a_real_proxy_with_credentials_demands_them(judge, start):
    with start("me", "secret") as peer, pytest.raises(wire.Refused):
        wire.tunnel(peer, judge.host, judge.port)


@pytest.mark.peers
def test_a_program_that_does_not_start_is_quoted():
    with pytest.raises(RuntimeError, match=r"(?s)did not start.*Syntax error"), tinyproxy("me", ""):
        pass


def test_a_missing_program_is_named(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(RuntimeError, match="microsocks is not installed"), microsocks():
        pass
