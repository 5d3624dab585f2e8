"""Settings of the devices app."""

from ipaddress import IPv4Network, IPv6Network, ip_network

from config.environment import count, items, setting


def _networks(text: str) -> list[IPv4Network | IPv6Network]:
    return [ip_network(item, strict=False) for item in items(text)]


MISSED_HEARTBEATS = setting("OUTGATE_MISSED_HEARTBEATS", "3", count)
AGENT_STOP_GRACE_SECONDS = setting("OUTGATE_AGENT_STOP_GRACE_SECONDS", "30", count)
EVENT_RETENTION_MONTHS = setting("OUTGATE_EVENT_RETENTION_MONTHS", "12", count)
PARTNER_INVITATION_DAYS = setting("OUTGATE_PARTNER_INVITATION_DAYS", "7", count)

DEVICE_CERTIFICATE_DAYS = setting("OUTGATE_DEVICE_CERTIFICATE_DAYS", "90", count)
# A certificate is public, so the header proves something only from a peer that saw the TLS handshake.
TLS_TERMINATORS = setting("OUTGATE_TLS_TERMINATORS", "", _networks)
CLIENT_CERT_HEADER = setting("OUTGATE_CLIENT_CERT_HEADER", "Client-Cert", str)

AGENT_TOKEN = setting("OUTGATE_DEVICE_TOKEN", "", str)
