import pytest

from apps.core.outbound.policy import NetworkPolicy

PUBLIC = NetworkPolicy.parse("public")


@pytest.mark.parametrize(
    "host",
    [
        *("127.0.0.1", "127.1", "0x7f.0.0.1", "0177.0.0.1", "2130706433", "0x7f000001", "127.0.0.1.", "0"),
        *("::1", "[::1]", "::", "::ffff:127.0.0.1", "::ffff:7f00:1", "::127.0.0.1", "64:ff9b::7f00:1"),
        *("2002:7f00:1::", "fe80::1%eth0", "fd00::1", "fec0::1", "ff02::1"),
        *(
            "10.0.0.1",
            "172.16.0.1",
            "192.168.1.1",
            "169.254.0.1",
            "100.64.0.1",
            "224.0.0.1",
            "255.255.255.255",
        ),
        *("localhost", "LOCALHOST.", "shop.localhost"),
    ],
)
def test_public_refuses_every_spelling_of_an_inner_address(host):
    assert not PUBLIC.allows_text(host)


@pytest.mark.parametrize(
    "host", ["1.2.3.4", "2a00::1", "::ffff:1.2.3.4", "shop.example", "localhost.example"]
)
def test_public_allows_public_addresses_and_leaves_names_to_the_resolver(host):
    assert PUBLIC.allows_text(host)


def test_listed_networks_are_the_only_ones_allowed():
    policy = NetworkPolicy.parse(" 10.1.0.0/16, ::1 ")
    allowed = [policy.allows_text(host) for host in ("10.1.2.3", "::ffff:10.1.2.3", "::1", "localhost")]
    refused = [policy.allows_text(host) for host in ("10.2.0.1", "1.2.3.4", "64:ff9b::10.1.2.3")]
    assert (allowed, refused) == ([True] * 4, [False] * 3)


def test_a_misspelt_network_is_named():
    with pytest.raises(ValueError, match="pubic"):
        NetworkPolicy.parse("pubic")
