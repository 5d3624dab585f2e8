from apps.providers.admin import accounts, providers, usage

__all__ = ["accounts", "providers", "usage"]
