"""What must hold for every list in the admin and the API, including those that are added later."""

import pytest
from django.contrib import admin
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import URLResolver, get_resolver, reverse

from apps.accounts.models import User
from tests.support.rows import MARKUP, make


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
