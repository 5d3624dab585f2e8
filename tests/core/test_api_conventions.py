import pytest
from django.core.management import call_command
from django.db import OperationalError, connection

from apps.proxies.api.sources import SourceViewSet
from apps.proxies.models import Source
from tests.support.pool import active_proxy


def problem(response):
    assert response["Content-Type"] == "application/problem+json"
    assert response.json()["status"] == response.status_code
    return response.status_code, response.json()["code"]


def test_a_trailing_slash_is_optional_for_every_method(api):
    key = api.post("/api/keys/", {"label": "x"}).json()
    assert api.get(f"/api/keys/{key['id']}/").status_code == 200
    assert api.delete(f"/api/keys/{key['id']}/").status_code == 204


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [(OperationalError, 503, "database is unavailable"), (RuntimeError, 500, "failed")],
)
@pytest.mark.parametrize("path", ["/admin/", "/admin/proxies/proxy/", "/api/credits"])
def test_a_database_that_is_away_is_told_from_a_bug(admin_client, path, error, status, words):
    def fail(*args):
        raise error

    admin_client.raise_request_exception = False
    with connection.execute_wrapper(fail):
        reply = admin_client.get(path)
    assert (reply.status_code, "Retry-After" in reply) == (status, status == 503)
    assert words in reply.text


def test_errors_are_problem_documents(api, client):
    assert problem(client.get("/api/credits")) == (401, "not_authenticated")
    assert problem(api.get("/api/admin/proxies")) == (403, "permission_denied")
    assert problem(api.get("/api/nothing")) == (404, "not_found")
    assert problem(api.get("/api/leases/not-a-uuid")) == (404, "not_found")
    assert problem(api.put("/api/credits")) == (405, "method_not_allowed")
    assert problem(client.get("/api/health", HTTP_HOST="other.example")) == (400, "unknown_host")


@pytest.mark.parametrize(
    "body",
    [
        "{",
        "[" * 100_000,
        "[" * 40 + "]" * 40,
        '{"label": "\\u0000"}',
        '{"label": "\\ud800"}',
        '{"a": NaN}',
        b"\xff",
    ],
    ids=range(7),
)
def test_json_that_cannot_be_read_or_stored_is_refused(api, body):
    assert problem(api.post("/api/keys", body, content_type="application/json")) == (400, "parse_error")


def test_a_body_over_the_limit_is_refused(api, settings):
    settings.DATA_UPLOAD_MAX_MEMORY_SIZE = 100
    assert problem(api.post("/api/keys", {"label": "x" * 100})) == (413, "too_large")


def test_a_validation_error_names_its_field(api):
    document = api.post("/api/leases", {"contry": "de"}).json()
    assert document["detail"].startswith("contry: Unknown field")
    assert list(document["errors"]) == ["contry"]


def test_the_loser_of_a_race_to_create_gets_a_conflict(staff_api, monkeypatch):
    def overtaken(view, serializer):
        Source.objects.create(**serializer.validated_data)
        serializer.save()

    monkeypatch.setattr(SourceViewSet, "perform_create", overtaken)
    assert problem(staff_api.post("/api/admin/sources", {"url": "http://a.example/"})) == (409, "duplicate")


def test_following_next_gives_every_row_once(staff_api):
    wanted = {str(active_proxy().pk) for _ in range(5)}
    found, url = [], "/api/admin/proxies?page_size=2"
    while url:
        page = staff_api.get(url).json()
        found += [row["id"] for row in page["results"]]
        url = page["next"]
    assert sorted(found) == sorted(wanted)


@pytest.mark.parametrize("cursor", ["junk", "cD1ub3QtYS11dWlk", "cD0lMDA="])
def test_a_forged_cursor_is_a_client_error(staff_api, cursor):
    for path in ("/api/admin/proxies", "/api/admin/ledger", "/api/admin/users"):
        assert staff_api.get(f"{path}?cursor={cursor}").status_code < 500


def test_the_schema_is_valid_and_complete(tmp_path):
    call_command("spectacular", "--validate", "--fail-on-warn", "--file", tmp_path / "schema.yaml")
    assert "/api/leases/{id}/renew" in (tmp_path / "schema.yaml").read_text()


def test_a_connection_that_the_server_ended_is_noticed(transactional_db):
    connection.ensure_connection()
    assert connection.is_usable()
    other = connection.copy()
    with other.cursor() as cursor:
        cursor.execute("SELECT pg_terminate_backend(%s, 30000)", [connection.connection.info.backend_pid])
    other.close()
    assert not connection.is_usable()
    connection.close()
