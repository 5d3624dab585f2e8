from datetime import timedelta

import pytest
from django.db import IntegrityError, transaction
from django.test import Client
from django.utils import timezone

from apps.accounts.models import User
from apps.devices import tasks
from apps.devices.models import Partnership

NEWCOMER = "newcomer@example.com"


@pytest.fixture
def link(api, mailbox):
    assert api.post("/api/partners", {"email": "NewComer@example.com"}).status_code == 201
    return mailbox.link(NEWCOMER)


def status():
    return Partnership.objects.get().status


def test_the_link_makes_an_account_though_sign_up_is_off(link, settings, mailbox, user):
    assert not settings.SIGNUP_ENABLED
    browser = Client(enforce_csrf_checks=True)
    assert user.email in browser.get(link).text
    assert (status(), User.objects.count()) == ("invited", 1)

    password = "a long enough phrase"
    assert (
        browser.post(link, {"answer": "accept", "password": password, "again": password}).status_code == 200
    )
    partner = User.objects.get(email=NEWCOMER)
    assert (status(), partner.role, partner.email_verified) == ("active", "partner", True)
    assert partner.check_password(password)
    assert "accepted" in mailbox.take(user)[0]
    assert browser.get(link).status_code == 400


def test_a_weak_password_accepts_nothing_and_none_is_needed(link, client):
    assert "too short" in client.post(link, {"answer": "accept", "password": "abc", "again": "abc"}).text
    assert client.post(link).status_code == 400
    assert status() == "invited"
    client.post(link, {"answer": "accept"})
    assert not User.objects.get(email=NEWCOMER).has_usable_password()


def test_the_link_never_sets_an_existing_accounts_password(link, client):
    existing = User.objects.create_user(NEWCOMER, "their own password")
    client.post(link, {"answer": "accept", "password": "another password", "again": "another password"})
    existing.refresh_from_db()
    assert (status(), existing.role) == ("active", "user")
    assert existing.check_password("their own password")


def test_declining_makes_no_account(link, client):
    client.post(link, {"answer": "decline"})
    assert (status(), User.objects.count()) == ("revoked", 1)


def test_an_invitation_expires_and_can_be_sent_again(link, client, api):
    Partnership.objects.update(expires_at=timezone.now() - timedelta(seconds=1))
    assert client.post(link, {"answer": "accept"}).status_code == 400
    tasks.pass_deadlines()
    assert status() == "expired"
    assert api.post("/api/partners", {"email": NEWCOMER}).status_code == 201


def test_a_withdrawn_invitations_link_is_dead(link, client, api):
    assert api.delete(f"/api/partners/{Partnership.objects.get().pk}").status_code == 204
    assert client.post(link, {"answer": "accept"}).status_code == 400


def test_only_the_invitee_accepts_and_until_then_their_account_is_not_revealed(api, api_as, stranger):
    invitation = api.post("/api/partners", {"email": stranger.email}).json()
    assert invitation["invitee"] is None
    assert api.post(f"/api/partners/{invitation['id']}/accept").status_code == 403
    assert api_as(stranger).post(f"/api/partners/{invitation['id']}/accept").json()["status"] == "active"
    assert api.get("/api/partners").json()["results"][0]["invitee"]["id"] == str(stranger.pk)


def test_nobody_is_their_own_partner(api, user):
    assert api.post("/api/partners", {"email": user.email.upper()}).json()["code"] == "own_partner"


def test_a_pair_has_one_partnership_in_either_direction(link, api, api_as, user):
    assert api.post("/api/partners", {"email": NEWCOMER}).status_code == 409
    newcomer = api_as(User.objects.create_user(NEWCOMER))
    assert newcomer.post("/api/partners", {"email": user.email}).status_code == 409
    assert len(newcomer.get("/api/partners").json()["results"]) == 1


def test_the_database_holds_the_pair_rules_too(user, partner):
    for inviter, rule in ((partner, "one_partnership_a_pair"), (user, "not_own_partner")):
        with pytest.raises(IntegrityError, match=rule), transaction.atomic():
            Partnership.objects.create(inviter=inviter, invitee=user, expires_at=timezone.now())


def test_invitations_are_limited(api):
    replies = [api.post("/api/partners", {"email": f"n{n}@example.com"}).status_code for n in range(21)]
    assert replies == [201] * 20 + [429]
