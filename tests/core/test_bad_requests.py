"""What no view should have to think about."""

import pytest
from django.urls import reverse

from apps.core.handlers import Handler


@pytest.mark.parametrize(
    "path",
    [
        "/api/admin/providers/a%00b",
        "/api/admin/proxies?host=a%00b",
        "/api/blocklist/check?domain=a%00b",
        "/admin/providers/provider/a%00b/change/",
        "/admin/proxies/proxy/?host=a%00b",
        "/admin/autocomplete/?app_label=proxies&model_name=proxy&field_name=source&term=%00",
    ],
)
def test_a_nul_in_a_url_is_refused(admin_client, path):
    response = admin_client.get(path)
    assert response.status_code == 400
    assert b"NUL" in response.content


@pytest.mark.parametrize("charset", ["zlib", "undefined", "unicode_escape"])
@pytest.mark.parametrize("path", ["/api/keys", "/admin/login/"])
def test_a_codec_that_is_no_charset_is_refused(client, path, charset):
    response = client.generic("POST", path, b"a=b", f"application/json; charset={charset}")
    assert response.status_code == 400
    assert b"Use UTF-8" in response.content


@pytest.mark.parametrize("charset", ["zlib", "undefined"])
def test_such_a_codec_is_refused_where_django_would_decode_the_query_with_it(db, rf, charset):
    environ = rf.get("/api/keys?a=b").environ | {"CONTENT_TYPE": f"text/plain; charset={charset}"}
    assert Handler().get_response(Handler.request_class(environ)).status_code == 400


def test_json_in_a_real_charset_is_read(api):
    body = '{"label": "é"}'.encode("latin-1")
    response = api.generic("POST", "/api/keys", body, "application/json; charset=ISO-8859-1")
    assert response.json()["label"] == "é"


def test_a_nul_in_a_form_is_refused(admin_client, client):
    assert admin_client.post("/admin/proxies/proxy/", {"action": "a\0"}).status_code == 400
    assert client.post("/auth/login/", {"username": "a\0@example.com", "password": "x"}).status_code == 400


def test_a_nul_in_a_form_for_the_api_is_refused(staff_api):
    form = {"provider": "a\0", "label": "x"}
    assert "NUL" in staff_api.post("/api/admin/provider-accounts", form, "multipart").json()["detail"]
    kind = "application/x-www-form-urlencoded"
    response = staff_api.post("/api/admin/provider-accounts", "provider=a%00&label=x", content_type=kind)
    assert "NUL" in response.json()["detail"]


def test_a_number_too_large_for_json_to_hold_is_refused(api):
    response = api.post("/api/keys", '{"label": "x", "other": 1e999}', content_type="application/json")
    assert (response.status_code, response.json()["code"]) == (400, "parse_error")


def test_a_selection_that_names_no_row_is_refused(admin_client):
    form = {"action": "delete_selected", "index": 0, "_selected_action": "junk"}
    assert admin_client.post(reverse("admin:proxies_source_changelist"), form).status_code == 400


@pytest.mark.parametrize(
    ("path", "field"),
    [
        ("/api/admin/provider-accounts", "metadata"),
        ("/api/admin/domains", "selectors"),
        ("/api/enrollments", "protection_config"),
    ],
)
def test_a_form_cannot_put_null_in_a_json_field(api_as, admin_user, path, field):
    response = api_as(admin_user).post(path, {field: "null"}, format="multipart")
    assert response.json()["errors"][field] == ["This field may not be null."]
