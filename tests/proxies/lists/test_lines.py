from itertools import product

import pytest

from apps.proxies.lists import ProxyRecord, read_list
from apps.proxies.lists.parsers.lines import parse_line, parse_text
from apps.proxies.lists.records import Defaults

IP = "192.0.2.1"
GOOD_LINE = "198.51.100.9:3128"


def read(text):
    return read_list(text.encode())


@pytest.mark.parametrize(
    ("line", "host", "protocol"),
    [
        ("192.0.2.1:8080", IP, "http"),
        ("SOCKS5H://192.0.2.1:8080/", IP, "socks5"),
        ("socks4a://192.0.2.1:8080#office", IP, "socks4"),
        ("https://192.0.2.1:8080", IP, "https"),
        ("socks5:192.0.2.1:8080", IP, "socks5"),
        ("192.0.2.1:8080:socks5", IP, "socks5"),
        ("socks4 192.0.2.1 8080", IP, "socks4"),
        ("192.0.2.1\t8080\tSOCKS5\telite", IP, "socks5"),
        ("192.0.2.1;8080.0;socks5", IP, "socks5"),
        ("| 192.0.2.1 | 8080 | socks5 |", IP, "socks5"),
        ("7,192.0.2.1,8080", IP, "http"),
        ("12. 192.0.2.1:8080", IP, "http"),
        ('  "192.0.2.1:8080",', IP, "http"),
        ("192.0.2.1 : 8080", IP, "http"),
        ("\u200b192.0.2.1：8080\xa0", IP, "http"),
        ("192.0.2.1:8080 # the office", IP, "http"),
        ("export https_proxy=http://192.0.2.1:8080", IP, "http"),
        ("[2001:DB8:0::1]:8080", "2001:db8::1", "http"),
        ("2001:db8::1 8080", "2001:db8::1", "http"),
        ("Gate.Example.COM:8080", "gate.example.com", "http"),
        ("socks5://bücher.example:8080", "xn--bcher-kva.example", "socks5"),
        ("squid:8080", "squid", "http"),
    ],
)
def test_an_address_is_read_however_it_is_written(line, host, protocol):
    assert read(line).proxies == [ProxyRecord(host, 8080, protocol)]


@pytest.mark.parametrize("host", [IP, "gate.example.com", "[2001:db8::1]"])
@pytest.mark.parametrize(
    "password", ["s3cret", "12345", "p@ss", "a:b", "p@s:s", "100%", "%zz", "a,b", "a;b|c", "a/b#c?d", "x)"]
)
@pytest.mark.parametrize(
    "form",
    [
        "http://ann:{password}@{host}:8080",
        "ann:{password}@{host}:8080",
        "{host}:8080:ann:{password}",
        "http://{host}:8080:ann:{password}",
        "{host}:8080@ann:{password}",
        "ann:{password}:{host}:8080",
        "http {host} 8080 ann {password}",
        "{host}:8080\tann\t{password}",
    ],
)
def test_credentials_are_read_in_every_order(form, password, host):
    found = read(form.format(host=host, password=password))
    assert found.proxies == [ProxyRecord(host.strip("[]"), 8080, "http", "ann", password)]


@pytest.mark.parametrize(
    ("line", "username", "password"),
    [
        ("http://ann%40example.com:p%40ss%3A@192.0.2.1:80", "ann@example.com", "p@ss:"),
        ("ann:p%C3%A9@192.0.2.1:80", "ann", "pé"),
        ("ann:50%25%@192.0.2.1:80", "ann", "50%25%"),
        ("ann:p@ss%41@192.0.2.1:80", "ann", "p@ss%41"),
        ("http://ann:two words@192.0.2.1:80", "ann", "two words"),
        ("ann:%ff@192.0.2.1:80", "ann", "%ff"),
        ("192.0.2.1:80:ann:p%40ss", "ann", "p%40ss"),
        ("192.0.2.1:80:ann@example.com:1234", "ann@example.com", "1234"),
        ("john.doe:1234@192.0.2.1:80", "john.doe", "1234"),
        ("192.0.2.1:80:Jordan:s3cret", "Jordan", "s3cret"),
        ("192.0.2.1:80:ann:Canada", "ann", "Canada"),
        ("192.0.2.1:80:1234:5678", "1234", "5678"),
        ("192.0.2.1:80:ann:ab,Germany", "ann", "ab"),
        ("192.0.2.1:80:ann:1:2", "ann", "1:2"),
        ("192.0.2.1,80,ann,s3cret,United States", "ann", "s3cret"),
        ("192.0.2.1:80|ann:s3cret", "ann", "s3cret"),
    ],
)
def test_doubtful_credentials_follow_the_documented_rules(line, username, password):
    assert read(line).proxies == [ProxyRecord(IP, 80, "http", username, password)]


@pytest.mark.parametrize(
    ("remarks", "country"),
    [
        (":Germany", ""),
        (":DE", "DE"),
        (":Germany:Berlin", ""),
        (":United States:New York", ""),
        (":Côte d’Ivoire:Abidjan", ""),
        (":Berlin:Germany", ""),
        (":US:elite", "US"),
        (" DE-H-S +", ""),
        (" United States", ""),
        (" elite 120ms", ""),
        (",CH,Zurich", "CH"),
        (",120,99", ""),
        (",203.0.113.5,NL", "NL"),
        (" checked a minute ago", ""),
    ],
)
def test_remarks_after_an_address_are_not_credentials(remarks, country):
    assert read(f"{IP}:80{remarks}").proxies == [ProxyRecord(IP, 80, "http", country=country)]


@pytest.mark.parametrize("separator", [" ", ",", ", ", ";", "|"])
@pytest.mark.parametrize("login", ["", ":ann:s3cret"])
def test_a_line_may_hold_many_proxies_and_bad_ones_among_them(separator, login):
    ports = [70_000, *range(1, 50), 0, *range(50, 100)]
    found = read(separator.join(f"{IP}:{port}{login}" for port in ports))
    assert [proxy.port for proxy in found.proxies] == list(range(1, 100))
    assert found.skipped_count == 2


@pytest.mark.parametrize(
    ("line", "protocols"),
    [
        ("socks4 192.0.2.1:1, socks5 192.0.2.1:2, http 192.0.2.1:3", ["socks4", "socks5", "http"]),
        ("192.0.2.1:1 socks4 192.0.2.1:2 socks5 192.0.2.1:3", ["socks4", "socks5", "http"]),
        ("SOCKS4: 192.0.2.1:1, 192.0.2.1:2", ["socks4", "socks4"]),
        ("192.0.2.1:1 reached 203.0.113.5:443", ["http"]),
    ],
)
def test_proxies_that_share_a_line_keep_their_own_protocols(line, protocols):
    assert [proxy.protocol for proxy in read(line).proxies] == protocols


def test_the_shortcut_for_common_lines_agrees_with_the_general_reader():
    words = ["ann", "a.example", "80", "US", "elite", "http", "p%40", "%C2%80", "%0a", "192.0.2.9"]
    logins = list(map(":".join, product(words, repeat=2)))
    places = [f"{host}:{port}" for host in (IP, "gate.example.com") for port in (80, 65536)]
    lines = [f"{login}@{place}" for login in logins for place in places]
    lines += [f"{place}:{login}" for login in logins for place in places]
    defaults = Defaults(("socks4",))
    for line in [*lines, *(f"socks5h://{line}" for line in lines)]:
        assert list(parse_text(line, defaults)) == list(parse_line(line, 1, defaults)), line


def test_a_heading_names_the_protocol_of_the_lines_below_it():
    found = read(f"{IP}:1\n[socks4]\n{IP}:2\nSOCKS5 proxies:\n{IP}:3\nhttp://{IP}:4")
    assert [proxy.protocol for proxy in found.proxies] == ["http", "socks4", "socks5", "http"]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("192.0.2.1", "port is missing"),
        ("http://gate.example.com", "port is missing"),
        ("192.0.2.1:0", "1 to 65535"),
        ("192.0.2.1:65536", "1 to 65535"),
        ("192.0.2.1:80a", "1 to 65535"),
        ("192.0.2.256:80", "not a valid IPv4"),
        ("192.0.2:80", "not a valid IPv4"),
        ("192.0.02.1:80", "leading zero"),
        ("2001:db8::1:8080", "brackets"),
        ("vmess://eyJhZGQiOiAiMTkyLjAuMi4xIn0=", "vmess is not supported"),
        ("trojan 192.0.2.1 443", "trojan is not supported"),
        ("https://example.com:8443/list.txt", "path"),
        (f"192.0.2.1:80:ann:{'é' * 128}", "longer than 255 bytes"),
        ("192.0.2.1:80:ann:a\x07b", "control character"),
        ("Updated 2024-05-01 07:58:01", "no host and port"),
        ("total:400", "no host and port"),
    ],
)
def test_a_bad_line_is_skipped_with_its_number_and_reason(line, reason):
    found = read(f"# a comment\n\n{line}\n{GOOD_LINE}")
    assert [proxy.port for proxy in found.proxies] == [3128]
    assert [row.line for row in found.skipped] == [3]
    assert reason in found.skipped[0].reason


@pytest.mark.parametrize("password", ["hunter2", "7654321", "hun@ter.two", "hun:ter2"])
@pytest.mark.parametrize(
    "form",
    [
        "192.0.2.1:99999:ann:{}",
        "gate.example.com:99999:ann:{}",
        "http://ann:{}@192.0.2.999:80",
        "john.doe:{}@gate.example.com:0",
        "ftp://ann:{}@gate.example.com:21",
        "socks5 192.0.2.1 x ann {}",
        "192.0.2.1,,ann,{}",
        "Password: {}",
    ],
)
def test_a_skipped_line_never_shows_its_password(form, password):
    [row] = read(f"{form.format(password)}\n{GOOD_LINE}").skipped
    assert not any(part in row.text + row.reason for part in ("hun", "ter2", "ter.two", "654"))


def test_a_skipped_line_still_shows_its_address():
    found = read(f"http://ann:x@192.0.2.1:99999\n192.0.2.01:80:ann:x\n{'a.' * 5000}com:0\n{GOOD_LINE}")
    assert [row.text for row in found.skipped[:2]] == ["http://***@192.0.2.1:99999", "192.0.2.01:80:***"]
    assert len(found.skipped[2].text) <= 100
