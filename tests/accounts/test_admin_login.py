import pytest
from django.db import IntegrityError

from apps.accounts.models import User

PASSWORD = "a long enough phrase"


@pytest.fixture
def staff(db):
    return User.objects.create_superuser("Staff@Example.com", PASSWORD)


def log_in(client, email, password, address="127.0.0.1", **headers):
    form = {"username": email, "password": password}
    return client.post("/admin/login/", form, REMOTE_ADDR=address, **headers).status_code


def test_the_email_may_be_in_any_letter_case(client, staff):
    assert staff.password.startswith("argon2$argon2id")
    assert log_in(client, "STAFF@example.COM", PASSWORD) == 302


def test_two_users_cannot_differ_in_letter_case_alone(staff):
    with pytest.raises(IntegrityError):
        User.objects.bulk_create([User(email="STAFF@example.com")])


def test_guessing_locks_out_the_guesser_but_not_the_owner(client, staff, settings):
    settings.AXES_FAILURE_LIMIT = 3
    for n, email in enumerate(["staff@example.com", "STAFF@example.com", "Staff@example.com"]):
        log_in(client, email, "wrong", "127.0.0.9", HTTP_X_FORWARDED_FOR=f"127.0.1.{n}")
    assert log_in(client, "staff@example.com", PASSWORD, "127.0.0.9") == 429
    assert log_in(client, "staff@example.com", PASSWORD) == 302


def test_an_inactive_user_cannot_log_in(client, staff):
    User.objects.update(is_active=False)
    assert log_in(client, "staff@example.com", PASSWORD) == 200


def test_staff_can_add_a_user_who_has_no_password(admin_client):
    admin_client.post("/admin/accounts/user/add/", {"email": "Keys@Example.com", "role": "user"})
    assert not User.objects.get(email="keys@example.com").has_usable_password()
