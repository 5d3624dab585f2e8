"""Putting proxies in the pool, and checking them."""

import itertools

from django.utils import timezone

from apps.proxies import importing, pool
from apps.proxies.check_runs import CheckRun
from apps.proxies.models import Proxy

_ports = itertools.count(1)


def active_proxy(**fields):
    """One that looks healthy, at an address where nothing listens."""
    defaults = {"host": "127.250.0.1", "port": next(_ports), "status": "active", "score": 0.9}
    return Proxy.objects.create(**defaults | {"reliability": 1, "avg_latency_ms": 10} | fields)


def imported(lab_proxy):
    importing.add(importing.read_submitted(text=lab_proxy.url))
    return Proxy.objects.get(host=lab_proxy.host, port=lab_proxy.port)


def check_due():
    return CheckRun(due_by=timezone.now()).run()


def checked(proxy):
    pool.check_now(Proxy.objects.filter(pk=proxy.pk))
    check_due()
    proxy.refresh_from_db()
    return proxy
