import json

import pytest

from apps.core.outbound.failures import OutboundError
from apps.proxies.checking.anonymity import grade
from apps.proxies.checking.echo import read_echo
from apps.proxies.geography import country_of

US, EXIT = "1.2.3.4", "5.6.7.8"


def echo(origin, headers=None):
    body = {"origin": origin, "headers": {"Host": "judge.example"} | (headers or {}), "args": {"nonce": "n"}}
    return read_echo(json.dumps(body).encode(), "n")


@pytest.mark.parametrize(
    ("origin", "headers", "expected"),
    [
        (EXIT, {}, "elite"),
        (EXIT, {"Host": f"{US}:8000"}, "elite"),
        (EXIT, {"Cache-Control": "max-age=0"}, "elite"),
        (EXIT, {"Via": "1.1 squid"}, "anonymous"),
        (EXIT, {"X-Forwarded-For": "unknown"}, "anonymous"),
        (EXIT, {"X-Forwarded-For": "11.2.3.45"}, "anonymous"),
        (EXIT, {"X-Forwarded-Host": US}, "anonymous"),
        (EXIT, {"Forwarded": f"for=unknown;host={US}"}, "anonymous"),
        (EXIT, {"Forwarded": f'for="{US}:51000"'}, "transparent"),
        (EXIT, {"X-Anything": [f"client {US}"]}, "transparent"),
        (f"{US}, {EXIT}", {}, "transparent"),
        (US, {}, "transparent"),
    ],
)
def test_grading(origin, headers, expected):
    assert grade(echo(origin, headers), direct=echo(US)) == expected


def test_what_the_judges_own_load_balancer_adds_does_not_count():
    direct = echo(US, {"Via": "1.1 balancer", "X-Forwarded-For": US})
    assert grade(echo(EXIT, {"Via": "1.1 balancer", "X-Forwarded-For": EXIT}), direct) == "elite"
    assert (
        grade(echo(EXIT, {"Via": "1.1 balancer", "X-Forwarded-For": f"{US}, {EXIT}"}), direct)
        == "transparent"
    )


@pytest.mark.parametrize("origin", [f"{EXIT}:443", f"::ffff:{EXIT}", f"[::ffff:{EXIT}]:443"])
def test_the_exit_address_is_read_however_the_judge_writes_it(origin):
    assert echo(origin).exit_ip == EXIT


@pytest.mark.parametrize(
    "body",
    [b"", b"[]", b"[" * 60_000, b'{"origin": "x", "args": {"nonce": "n"}, "headers": {}}'],
    ids=range(4),
)
def test_anything_else_is_not_a_judges_answer(body):
    with pytest.raises(OutboundError, match="not a judge's answer"):
        read_echo(body, "n")


def test_the_country_comes_from_the_registries_offline():
    assert (country_of("193.0.0.1"), country_of("127.0.0.1")) == ("NL", "")


def test_our_own_judge_echoes_all_but_credentials(client):
    reply = client.get("/judge/get?nonce=n", HTTP_VIA="1.1 squid", HTTP_COOKIE="sessionid=secret")
    seen = read_echo(reply.content, "n")
    assert (seen.exit_ip, seen.headers) == ("127.0.0.1", {"via": "1.1 squid"})
