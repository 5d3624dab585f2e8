import uuid
from decimal import Decimal

from apps.providers import request_log
from apps.providers.models import Provider, ProviderAccount
from apps.proxies.models import Proxy

# The lab counts 3 tokens in, and 5 out.
CHAT = {"model": "lab-1", "messages": [{"role": "user", "content": "one two three"}]}


def add_provider(base_url, **fields):
    fields = {"id": "lab", "name": "Lab", "supported_models": ["lab-1"]} | fields
    return Provider.objects.create(base_url=base_url, **fields)


def add_account(provider, secret="sk-first-key", **fields):
    auth_data = secret if isinstance(secret, dict) else {"api_key": secret}
    egress = "assigned" if fields.get("proxy") else "direct"
    fields = {"label": f"Account {ProviderAccount.objects.count() + 1}", "egress": egress} | fields
    return ProviderAccount.objects.create(provider=provider, auth_data=auth_data, **fields)


def add_proxy(lab_proxy, **fields):
    address = {
        name: getattr(lab_proxy, name) for name in ("host", "port", "protocol", "username", "password")
    }
    return Proxy.objects.create(**address, **{"status": "active"} | fields)


def add_entries(user, account, **fields):
    """Two calls, of which one needed a second attempt."""
    route = {"provider_id": account.provider_id, "account_id": account.pk, "proxy_id": account.proxy_id}
    served = {"status_code": 200, "input_tokens": 10, "output_tokens": 2, "charge": Decimal("0.5")}
    entries = [
        request_log.Entry(
            uuid.uuid4(), user.pk, "/v1/responses", "lab-1", False, **route, **outcome, **fields
        )
        for outcome in (
            {"status_code": 503, "was_retried": True, "latency_ms": 9000},
            served | {"latency_ms": 100},
            served | {"latency_ms": 200, "is_estimate": True},
        )
    ]
    request_log.write(entries)
    return entries
