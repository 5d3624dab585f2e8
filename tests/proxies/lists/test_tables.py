import pytest

from apps.core.errors import BadInput
from apps.proxies.lists import ProxyRecord, read_list

ANN = ProxyRecord("192.0.2.1", 1080, "socks5", "ann", "p%40ss", country="DE")
OPEN = ProxyRecord("192.0.2.1", 80, "http")


def read(text):
    return read_list(text.encode())


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|"])
@pytest.mark.parametrize(
    "header",
    [
        "host,port,protocol,username,password,country",
        "IP Address,PORT,Type,Login,Pass,Country Code",
        "proxy_ip,proxy_port,proxy_type,proxy_user,proxy_password,geo",
        "# Server,Port (TCP),Scheme,User Name,Pwd,CC",
        "IP-Adresse,Port,Protokoll,Benutzer,Passwort,Land",
    ],
)
def test_columns_are_found_under_their_many_names_below_a_title(header, delimiter):
    text = f"My proxies,,\n\n{header}\n,,\n 192.0.2.1 ,1080.0,SOCKS5,ann,p%40ss,de\n"
    found = read(text.replace(",", delimiter))
    assert (found.proxies, found.skipped, found.parser) == ([ANN], [], "csv")


@pytest.mark.parametrize(
    "text",
    [
        "exit_ip,latency,ip,port\n203.0.113.5,443,192.0.2.1,80",
        "exit ip,Rechner,port\n203.0.113.5,192.0.2.1,80",
        "ip,proxy\n203.0.113.5,192.0.2.1:80",
        "ip,Anschluss\n192.0.2.1,80",
        "hostname,ip,port\nreverse.example,192.0.2.1,80",
        "url,ip,port\nhttps://example.com/list,192.0.2.1,80",
        "host,port\nhttp://192.0.2.1,80",
        "ip,port,type,https,tls\n192.0.2.1,80,residential,yes,yes",
        "ip,port,user,password\n192.0.2.1,80,N/A,N/A",
        "ip,port,user,password\n192.0.2.1,80",
        "sep=;\nip;port\n192.0.2.1;80",
        "# Proxies\n\nSome words.\n\n| Proxy | Speed |\n|:--|--:|\n| `192.0.2.1:80` | 1 s |",
    ],
)
def test_other_columns_do_not_disturb_the_address(text):
    found = read(text)
    assert (found.proxies, found.skipped) == ([OPEN], [])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('ip,port,protocols\n192.0.2.1,80,"HTTP, SOCKS4/5"', [("http", 80), ("socks4", 80), ("socks5", 80)]),
        ("ip,port,http,socks4,socks5\n192.0.2.1,80,0,1,1", [("socks4", 80), ("socks5", 80)]),
        ("ip,http_port,socks5_port\n192.0.2.1,80,1080", [("http", 80), ("socks5", 1080)]),
        ("ip,port\n192.0.2.1,80\n\nport,ip,type\n81,192.0.2.1,socks4", [("http", 80), ("socks4", 81)]),
    ],
)
def test_a_table_may_give_several_protocols_for_a_host(text, expected):
    assert [(proxy.protocol, proxy.port) for proxy in read(text).proxies] == expected


def test_an_exit_address_alone_is_no_proxy():
    with pytest.raises(BadInput, match="host is missing"):
        read("exit_ip,port\n203.0.113.5,80")


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("hunter2,ann,192.0.2.1,,,", "port is missing"),
        ("hunter2,ann,192.0.2.1,80,gopher,", "protocol is none of"),
        ("hunter2,ann,192.0.2.1,80,http,{x", "tags are not valid JSON"),
        (f"hunter2,ann,192.0.2.1,80,http,{'k' * 65}=v", "tag's key"),
        (f"hunter2,ann,192.0.2.1,80,http,k={'v' * 257}", "tag's value"),
        ("x,y,hunter2,ann,192.0.2.1,80,http,", "more cells than the header"),
    ],
)
def test_a_bad_row_is_skipped_without_its_password(row, reason):
    found = read(f"password,user,host,port,protocol,tags\n,,192.0.2.1,80,,\n{row}")
    [skipped] = found.skipped
    assert (found.proxies, skipped.line) == ([OPEN], 3)
    assert reason in skipped.reason
    assert "hunter2" not in repr(skipped)


def test_a_password_in_the_first_column_may_look_like_a_comment():
    assert read("password,user,host,port\n#x,ann,192.0.2.1,80").proxies[0].password == "#x"


def test_a_commented_row_is_left_out():
    found = read("id,host,port\n1,192.0.2.1,80\n#old,192.0.2.2,80\n# a note")
    assert (found.proxies, found.skipped) == ([OPEN], [])


def test_tags_may_be_written_as_pairs():
    [proxy] = read("host,port,tags\n192.0.2.1,80,team=ads; fast").proxies
    assert proxy.tags == {"team": "ads", "fast": ""}
