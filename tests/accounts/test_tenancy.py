import json

import psycopg
import pytest
from django.db import DataError, ProgrammingError, connection, transaction
from django.http import StreamingHttpResponse
from django.urls import path
from rest_framework.decorators import api_view, permission_classes
from rest_framework.response import Response
from rest_framework.test import APIClient

from apps.accounts import keys, tenancy
from apps.accounts.models import ApiKey, AuditEntry, User

pytestmark = pytest.mark.urls(__name__)


def emails():
    return sorted(User.objects.values_list("email", flat=True))


def identity():
    """Asked on the bare connection, where nothing of ours could correct it first."""
    query = "SELECT current_user = session_user, coalesce(current_setting('outgate.tenant', true), '')"
    return connection.connection.execute(query).fetchone()


@api_view()
@permission_classes([])
def careless(request):
    return Response(emails())


@api_view()
def streamed(request):
    return StreamingHttpResponse(json.dumps(user.email) for user in User.objects.iterator(chunk_size=1))


@api_view()
def failing(request):
    with transaction.atomic():
        emails()
        raise RuntimeError


urlpatterns = [
    path("api/careless", careless),
    path("api/admin/careless", careless),
    path("api/streamed", streamed),
    path("api/failing", failing),
]


@pytest.fixture(params=["db", "transactional_db"])
def stranger(request):
    """Each test runs inside a transaction, and again in autocommit as a server does."""
    request.getfixturevalue(request.param)
    return User.objects.create_user("stranger@example.com")


@pytest.fixture
def everyone(stranger, user):
    return [user.email, stranger.email]


def test_an_unfiltered_query_sees_only_the_callers_rows(everyone, api, user):
    assert api.get("/api/careless").json() == [user.email]


def test_a_login_session_is_held_to_its_rows_too(everyone, client, user):
    client.force_login(user, "django.contrib.auth.backends.ModelBackend")
    assert client.get("/api/careless").json() == [user.email]


def test_an_anonymous_caller_sees_no_rows(everyone):
    assert APIClient().get("/api/careless").json() == []


def test_staff_routes_see_every_row(everyone, api):
    assert api.get("/api/admin/careless").json() == everyone


def test_a_streamed_body_is_held_to_the_callers_rows(everyone, api, user):
    assert json.loads(b"".join(api.get("/api/streamed").streaming_content)) == user.email


def test_the_identity_does_not_reach_the_next_request_on_the_connection(everyone, api, api_as, stranger):
    other = api_as(stranger)
    backend = connection.connection.info.backend_pid
    api.get("/api/careless")
    assert identity() == (True, "")
    with pytest.raises(RuntimeError):
        api.get("/api/failing")
    assert identity() == (True, "")
    assert other.get("/api/careless").json() == [stranger.email]
    assert APIClient().get("/api/careless").json() == []
    assert emails() == everyone
    assert connection.connection.info.backend_pid == backend


def test_a_strangers_rows_can_be_neither_changed_nor_made(stranger, user):
    keys.issue(stranger)
    with tenancy.as_user(user.pk):
        assert User.objects.filter(pk=stranger.pk).update(display_name="Taken") == 0
        assert ApiKey.objects.all().delete()[0] == 0
        with pytest.raises(ProgrammingError, match="row-level security"), transaction.atomic():
            keys.issue(stranger)


def test_stepping_outside_lasts_for_its_block_only(everyone, user):
    with tenancy.as_user(user.pk), transaction.atomic():
        assert emails() == [user.email]
        with tenancy.unrestricted():
            assert emails() == everyone
        assert emails() == [user.email]


def test_a_rolled_back_savepoint_does_not_lift_the_restriction(everyone, user):
    with transaction.atomic():
        savepoint = transaction.savepoint()
        with tenancy.as_user(user.pk):
            emails()
            transaction.savepoint_rollback(savepoint)
            assert emails() == [user.email]


def test_executemany_is_restricted(stranger, user):
    with tenancy.as_user(user.pk), connection.cursor() as cursor:
        cursor.executemany("UPDATE accounts_user SET display_name = %s", [["One"], ["Two"]])
    assert dict(User.objects.values_list("pk", "display_name")) == {user.pk: "Two", stranger.pk: ""}


def test_a_customer_can_neither_read_nor_forge_the_audit_log(user):
    with tenancy.as_user(user.pk):
        keys.issue(user)
        assert not AuditEntry.objects.exists()
        with pytest.raises(ProgrammingError, match="row-level security"), transaction.atomic():
            connection.cursor().execute(
                "SELECT accounts_audit('t', 'id', 'INSERT', NULL, '{\"id\": 1}', '{}')"
            )
    assert AuditEntry.objects.filter(table_name="accounts_apikey").count() == 1


def test_a_prepared_statement_is_restricted_and_leaves_no_identity(everyone, user):
    def prepared(query):
        with connection.make_cursor(psycopg.Cursor(connection.connection)) as cursor:
            return sorted(email for (email,) in cursor.execute(query, []))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(connection.connection, "prepare_threshold", 1)
        for _ in range(3):
            with tenancy.as_user(user.pk):
                assert prepared("SELECT email FROM accounts_user") == [user.email]
            assert identity() == (True, "")
            assert prepared("SELECT email FROM accounts_user") == everyone
        with tenancy.as_user(user.pk), pytest.raises(DataError), transaction.atomic():
            prepared("SELECT email::int FROM accounts_user")
