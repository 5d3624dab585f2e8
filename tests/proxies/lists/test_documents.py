import pytest

from apps.core.errors import BadInput
from apps.proxies.lists import ProxyRecord, read_list

SOCKS = ProxyRecord("192.0.2.1", 1080, "socks5")
ANN = ProxyRecord("192.0.2.1", 1080, "socks5", "ann", "0123")

CLASH = """\
port: 7890
external-controller: 127.0.0.1:9090
dns:
  nameserver: [203.0.113.53:53]
proxies:
  - {name: a, type: socks5, server: 192.0.2.1, port: 1080, username: ann, password: 0123}
  - name: b
    type: vmess
    server: 192.0.2.2
    port: 443
  - {name: c, type: http, server: gate.example.com, port: 443, tls: true}
proxy-groups:
  - {name: all, type: select, proxies: [a, b, c]}
"""


def read(text):
    return read_list(text.encode())


@pytest.mark.parametrize(
    ("parser", "text"),
    [
        ("json", '["socks5://192.0.2.1:1080"]'),
        ("json", '{"ip": "192.0.2.1", "port": 1080.0, "protocols": ["socks5"], "user": null}'),
        ("json", '{"url": "https://example.com/", "tips": ["a"], "data": ["socks5://192.0.2.1:1080"]}'),
        ("json", '{"ip": "203.0.113.5", "result": {"list": [{"proxy": "192.0.2.1:1080", "type": 5}]}}'),
        ("json", '{"http": [], "socks5": ["192.0.2.1:1080"]}'),
        ("json", '{"socks5_proxies": "192.0.2.1:1080\\n"}'),
        ("json", '{"protocol": "socks5", "items": [{"host": "192.0.2.1", "port": "1080"}]}'),
        ("json", '{"192.0.2.1:1080": {"type": "socks5", "exit_ip": "203.0.113.5"}}'),
        ("json", '{"192.0.2.1:1080": "socks5"}'),
        ("json", '[{"type": "socks5", "proxy": {"ip": "192.0.2.1", "port": 1080}, "exit": "203.0.113.5:9"}]'),
        ("json", '[["port", "ip", "type"], [1080, "192.0.2.1", "socks5"]]'),
        ("json", '[{"ip": "192.0.2.1", "ports": {"socks5": 1080}}]'),
        ("json", '{"outbounds": [{"type": "socks", "server": "192.0.2.1", "server_port": 1080}]}'),
        ("json", '[{"host": "192.0.2.1", "port": 1080, "types": [{"type": "SOCKS5", "level": "high"}]}]'),
        ("jsonl", '{"proxy": "socks5://192.0.2.1:1080"}\n{"proxy": "socks5://192.0.2.1:1080"}'),
        ("yaml", "# list\n---\nsocks5:\n- 192.0.2.1:1080"),
        ("yaml", "- host: 192.0.2.1\n  port: 1080\n  protocol: socks5"),
        ("yaml", "['socks5://192.0.2.1:1080']"),
        ("xml", '<list><proxy ip="192.0.2.1" port="1080" type="socks5"/></list>'),
        ("xml", '<?xml version="1.0"?><list><proxy type="socks5">192.0.2.1:1080</proxy></list>'),
        ("xml", "<list><socks5>\n  192.0.2.1:1080\n</socks5></list>"),
        ("xml", "<a><b><ip>192.0.2.1</ip><port>1080</port><protocols><i>socks5</i></protocols></b></a>"),
        ("text", "Updated: today\nsocks5://192.0.2.1:1080"),
    ],
)
def test_a_proxy_is_found_wherever_a_document_keeps_it(parser, text):
    found = read(text)
    assert (found.proxies, found.parser) == ([SOCKS], parser)
    assert parser == "text" or not found.skipped


@pytest.mark.parametrize(
    "text",
    [
        '[{"url": "socks5://ann:0123@192.0.2.1:1080", "ip": "192.0.2.1", "port": 1080}]',
        '[{"url": "socks5://192.0.2.1:1080", "auth": {"login": "ann", "password": "0123"}}]',
        '[{"url": "socks5://192.0.2.1:1080", "auth": "ann:0123"}]',
        '{"username": "ann", "password": "0123", "proxies": ["socks5://192.0.2.1:1080"]}',
        "socks5: [{host: 192.0.2.1, port: 1080, user: ann, pass: 0123}]",
    ],
)
def test_credentials_are_found_beside_below_or_above_the_address(text):
    assert read(text).proxies == [ANN]


def test_a_configuration_gives_its_proxies_and_not_its_own_addresses():
    found = read(CLASH)
    assert found.proxies == [ANN, ProxyRecord("gate.example.com", 443, "http", use_tls=True)]
    assert [(row.line, row.reason) for row in found.skipped] == [(7, "the protocol vmess is not supported")]


@pytest.mark.parametrize("place", ["country: NO", "geo: {country: {iso_code: NO}, continent: {code: EU}}"])
def test_a_country_code_is_found_in_the_row_or_its_location(place):
    assert read(f"- {{ip: 192.0.2.1, port: 80, {place}}}").proxies[0].country == "NO"


def test_the_version_of_a_file_is_not_that_of_socks():
    assert read('{"version": 5, "proxies": ["192.0.2.1:80"]}').proxies[0].protocol == "http"


def test_an_unquoted_ipv6_address_does_not_break_yaml():
    assert read("proxies:\n  - [2001:db8::1]:80").proxies == [ProxyRecord("2001:db8::1", 80, "http")]


def test_a_list_of_ports_gives_a_proxy_for_each():
    assert [proxy.port for proxy in read('[{"host": "192.0.2.1", "ports": [80, 81]}]').proxies] == [80, 81]


@pytest.mark.parametrize(
    "text",
    [
        '{"data": [\n{"ip": "192.0.2.1", "port": 80},\n{"ip": "192.0.2.2", "pass": "hunter2"}]}',
        '[\n{"ip": "192.0.2.1", "port": 80},\n{"pass": "hunter2"}]',
        '{"ip": "192.0.2.1", "port": 80}\n\n{"pass": "hunter2", "ip"',
        '[\n"192.0.2.1:80",\n{"ip": "192.0.2.2", "port": 0, "check": {"via": "203.0.113.5:80"}}]',
        "proxies:\n- 192.0.2.1:80\n- 192.0.2.2:0:ann:hunter2",
        '<all>\n<a ip="192.0.2.1" port="80"/>\n<a ip="192.0.2.2" pass="hunter2"/></all>',
    ],
)
def test_a_bad_row_is_skipped_with_its_line(text):
    found = read(text)
    assert (len(found.proxies), [row.line for row in found.skipped]) == (1, [3])
    assert "hunter2" not in repr(found.skipped)


def test_a_download_that_was_cut_short_is_refused_whole():
    with pytest.raises(BadInput, match="cut short"):
        read('["192.0.2.1:80", "192.0.2.2:80",')
