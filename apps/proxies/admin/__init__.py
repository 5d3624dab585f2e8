from apps.proxies.admin import history, leases, proxies, sources

__all__ = ["history", "leases", "proxies", "sources"]
