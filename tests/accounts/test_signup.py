import time

import pytest

from apps.accounts.models import AuditEntry, Role, User

pytestmark = pytest.mark.usefixtures("cheap_hashes")

EMAIL = "new@example.com"
PASSWORD = "a horse, a stable"


@pytest.fixture
def sign_up(anonymous, settings):
    settings.SIGNUP_ENABLED = True
    return lambda email=EMAIL: anonymous.post("/api/auth/signup", {"email": email})


@pytest.fixture
def confirm(anonymous, link_for):
    def send(**given):
        body = {"token": link_for(EMAIL).rpartition("/")[2], "password": PASSWORD} | given
        return anonymous.post("/api/auth/signup/confirm", body)

    return send


def test_sign_up_is_off_by_default(anonymous):
    assert anonymous.post("/api/auth/signup", {"email": EMAIL}).json()["code"] == "signup_disabled"
    assert anonymous.get("/account/sign-up").status_code == 403


def test_the_account_exists_only_once_its_link_is_confirmed(sign_up, confirm, anonymous):
    assert sign_up("New@Example.com").status_code == 202
    assert not User.objects.exists()
    made = confirm(display_name="New").json()
    assert (made["email"], made["email_verified"], made["role"]) == (EMAIL, True, Role.USER)
    assert anonymous.post("/api/auth/login", {"email": EMAIL, "password": PASSWORD}).status_code == 200
    assert AuditEntry.objects.get(row_id=made["id"]).actor_email == EMAIL


def test_the_link_works_once(sign_up, confirm):
    sign_up()
    confirm()
    assert confirm(password="another long password").json()["code"] == "invalid_link"
    assert User.objects.get().check_password(PASSWORD)


def test_the_link_expires(sign_up, confirm, link_for, monkeypatch):
    sign_up()
    link_for(EMAIL)
    later = time.time() + 86401
    monkeypatch.setattr(time, "time", lambda: later)
    assert confirm().json()["code"] == "invalid_link"


def test_turning_sign_up_off_stops_links_already_sent(sign_up, confirm, settings):
    sign_up()
    settings.SIGNUP_ENABLED = False
    assert confirm().status_code == 403


@pytest.mark.parametrize(
    "given",
    [{"role": "admin"}, {"is_staff": True}, {"password": "short"}, {"token": "made:up"}, {"token": "é"}],
)
def test_a_bad_confirmation_makes_no_account(sign_up, confirm, given):
    sign_up()
    assert confirm(**given).status_code == 400
    assert not User.objects.exists()


def test_only_the_owner_learns_that_an_address_is_taken(sign_up, user, inbox):
    assert sign_up(user.email).status_code == 202
    assert [message.subject for message in inbox(user.email)] == ["You already have an account"]


def test_one_address_cannot_be_flooded(sign_up, inbox):
    assert [sign_up().status_code for _ in range(6)] == [202] * 5 + [429]
    assert len(inbox(EMAIL)) == 5


def test_signing_up_on_the_pages(sign_up, client, link_for):
    assert "Check your email" in client.post("/account/sign-up", {"email": EMAIL}).text
    link = link_for(EMAIL)
    assert EMAIL in client.get(link).text
    assert "differ" in client.post(link, {"password": PASSWORD, "again": "other"}).text
    assert "too common" in client.post(link, {"password": "1234567890", "again": "1234567890"}).text
    assert not User.objects.exists()
    assert "ready" in client.post(link, {"password": PASSWORD, "again": PASSWORD}).text
    assert User.objects.get().check_password(PASSWORD)
    assert client.get(link).status_code == 400


def test_a_user_whom_staff_added_verifies_by_post_not_by_opening_the_link(api, user, client, link_for):
    assert api.post("/api/me/verification").status_code == 202
    assert client.get(link_for(user.email)).status_code == 200
    assert api.get("/api/me").json()["email_verified"] is False
    client.post(link_for(user.email))
    assert api.get("/api/me").json()["email_verified"] is True
    assert api.post("/api/me/verification").json()["code"] == "already_verified"


def test_a_changed_address_is_unverified_and_an_old_link_does_not_vouch_for_it(
    api, user, anonymous, link_for
):
    api.post("/api/me/verification")
    body = {"token": link_for(user.email).rpartition("/")[2]}
    assert anonymous.post("/api/auth/verify-email", body).status_code == 204
    User.objects.update(email="moved@example.com")
    assert anonymous.post("/api/auth/verify-email", body).json()["code"] == "invalid_link"
    assert not User.objects.get().email_verified
