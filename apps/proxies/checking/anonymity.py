import ipaddress
import re

from apps.proxies.checking.echo import Echo

# These name the judge, which may well run at our own address.
ABOUT_THE_JUDGE = {"host", "x-forwarded-host", "x-forwarded-server", "x-host", "x-original-url", "referer"}
SIGN_OF_A_PROXY = re.compile(r"via$|forward|proxy|(client|real|originating|remote)[-_]?(ip|addr)|x-bluecoat")
FORWARDED_HOST = re.compile(r"host=[^;,]*", re.IGNORECASE)


def grade(seen: Echo, direct: Echo) -> str:
    """Compare what a judge saw through a proxy with what it saw of us directly.

    `transparent` gives our address away, `anonymous` only shows that it is a proxy, and `elite` neither.
    """
    ours = direct.exit_ip
    if seen.exit_ip == ours and ipaddress.ip_address(ours).is_global:
        return "transparent"
    # A load balancer before the judge adds its own headers and hops to every request.
    added = {
        name: value
        for name, value in seen.headers.items()
        if name not in direct.headers or value.count(",") > direct.headers[name].count(",")
    }
    earlier_hops = seen.origin.rpartition(",")[0] if seen.origin.count(",") > direct.origin.count(",") else ""
    told = " ".join([earlier_hops, *(text for name, text in added.items() if name not in ABOUT_THE_JUDGE)])
    if _mentions(FORWARDED_HOST.sub("", told), ours):
        return "transparent"
    return "anonymous" if earlier_hops or any(map(SIGN_OF_A_PROXY.search, added)) else "elite"


def _mentions(text: str, address: str) -> bool:
    part = r"[0-9a-f:]" if ":" in address else r"[0-9.]"
    return re.search(rf"(?<!{part}){re.escape(address)}(?!{part})", text.lower()) is not None
