"""What must hold for every list in the admin and the API, including those that are added later."""

import itertools
from datetime import date, timedelta

import pytest
from django.contrib import admin
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import URLResolver, get_resolver, reverse
from django.utils import timezone
from model_bakery import baker

from apps.accounts import keys
from apps.accounts.models import Organization, User
from apps.blocklist import rules

MARKUP = "<script>alert(1)</script>"
numbers = itertools.count(1)

# What a made-up row needs in order to satisfy its table's constraints, and to be listed.
BY_FIELD = {
    "base_url": lambda n: f"http://shop{n}.example",
    "category": lambda n: "gambling",
    "cron_schedule": lambda n: "0 * * * *",
    "date": lambda n: date(2030, 1, 1) + timedelta(n),
    "expires_at": lambda n: timezone.now() + timedelta(1),
    "port": lambda n: n % 60_000 + 1,
}
BY_MODEL = {
    "accounts.Checkout": lambda n: {"plan": "", "credits": 1},
    "accounts.Hold": lambda n: {"amount": 1},
    "accounts.Invitation": lambda n: {"email": "root@example.com"},
    "accounts.LedgerEntry": lambda n: {"tx_type": "purchase", "amount": 1},
    "accounts.Login": lambda n: {"password_stamp": keys.digest("!"), "refreshed_at": timezone.now()},
    "blocklist.Entry": lambda n: {"domain": f"bet{n}.example"},
    "blocklist.PendingReport": lambda n: {"domain": f"bet{n}.example"},
    "blocklist.Report": lambda n: {"domain": f"bet{n}.example"},
    "blocklist.Version": lambda n: {"number": n, "delta": rules.pack([])},
    "crawling.CrawlTask": lambda n: {"batch": None},
    "providers.ModelUsage": lambda n: {"requests": 1},
    "proxies.Lease": lambda n: {"price": 1},
    "devices.Enrollment": lambda n: {"tier": "partner", "approver": baker.make(User)},
    "devices.Partnership": lambda n: {"invitee": baker.make(User)},
    "django_celery_beat.PeriodicTask": lambda n: {"crontab": None, "solar": None, "clocked": None},
}


def make(model, owner, depth=0):
    """A row with markup in its free text and a row behind each relation. All users in it are `owner`."""
    n, values = next(numbers), {}
    for field in model._meta.concrete_fields:
        if field.name in BY_FIELD:
            values[field.name] = BY_FIELD[field.name](n)
        elif field.is_relation and field.related_model is User and owner:
            values[field.name] = owner
        elif field.is_relation and (depth < 2 or not field.null):
            values[field.name] = make(field.related_model, owner, depth + 1)
        elif field.get_internal_type() in {"CharField", "TextField"} and not field.choices:
            values[field.name] = f"{MARKUP}{n}"[-(field.max_length or 100) :]
    row = baker.make(model, **values | BY_MODEL.get(model._meta.label, lambda n: {})(n))
    if model is Organization and owner:
        baker.make("accounts.Membership", organization=row, user=owner)
    return row


def queries(client, url):
    with CaptureQueriesContext(connection) as captured:
        reply = client.get(url)
    assert reply.status_code == 200
    return len(captured), reply


@pytest.fixture(autouse=True)
def _with_billing(settings):
    settings.BILLING_ENABLED = True


@pytest.mark.parametrize("model", admin.site._registry, ids=lambda model: model._meta.label)
def test_an_admin_list_has_no_query_per_row_and_shows_text_as_text(admin_client, model):
    url = reverse(f"admin:{model._meta.app_label}_{model._meta.model_name}_changelist")
    row = make(model, None)
    admin_client.get(url)
    with_one, _ = queries(admin_client, url)
    for _ in range(3):
        make(model, None)
    with_four, page = queries(admin_client, url)
    assert page.text.count("<tr") > 4
    assert with_four == with_one
    assert MARKUP not in page.text
    assert MARKUP not in admin_client.get(f"{url}{row.pk}/change/", follow=True).text
    for junk in ("q=%00", "q=" + "9" * 40, "o=99", "p=99"):
        assert admin_client.get(f"{url}?{junk}").status_code < 500


def list_views(patterns):
    for pattern in patterns:
        if isinstance(pattern, URLResolver):
            yield from list_views(pattern.url_patterns)
        elif (
            getattr(pattern.callback, "actions", {}).get("get") == "list" and not pattern.pattern.regex.groups
        ):
            yield pytest.param(pattern.name, pattern.callback.cls, id=pattern.name)


@pytest.mark.parametrize(("name", "view"), list(list_views(get_resolver().url_patterns)))
def test_an_api_list_has_no_query_per_row(api_as, admin_user, name, view):
    User.objects.update(password="!")
    api, url, model = api_as(admin_user), reverse(name), view.queryset.model
    owner = None if "/admin/" in url else admin_user
    make(model, owner)
    api.get(url)
    with_one, _ = queries(api, url)
    for _ in range(3):
        make(model, owner)
    with_four, reply = queries(api, url)
    assert len(reply.json()["results"]) >= 4
    assert with_four == with_one
    assert api.get(url, HTTP_ACCEPT="text/html").status_code == 200
