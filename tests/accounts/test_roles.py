import pytest
from django.contrib.auth.models import Permission

from apps.accounts.models import Role, User


@pytest.mark.parametrize("change", [{"role": "admin"}, {"email_verified": True}, {"email": "a@example.com"}])
def test_a_user_changes_only_their_name(api, change):
    before = api.patch("/api/me", {"display_name": "Named"}).json()
    assert before["display_name"] == "Named"
    assert api.patch("/api/me", change).status_code == 400
    assert api.get("/api/me").json() == before


def test_staff_raise_the_roles_of_others_but_not_their_own(staff_api, operator, user):
    operator.user_permissions.add(Permission.objects.get(codename="change_user"))
    assert staff_api.patch(f"/api/admin/users/{user.pk}", {"role": "authority"}).json()["role"] == "authority"
    assert (
        staff_api.patch(f"/api/admin/users/{operator.pk}", {"role": "partner"}).json()["code"] == "own_role"
    )


def test_a_superuser_can_lower_their_role_in_the_admin_but_not_raise_it(admin_client, admin_user):
    def save(role):
        form = {"email": admin_user.email, "is_active": "on", "is_staff": "on", "is_superuser": "on"}
        return admin_client.post(f"/admin/accounts/user/{admin_user.pk}/change/", form | {"role": role})

    assert save("partner").status_code == 302
    assert "Nobody can raise their own role" in save("admin").text
    assert User.objects.get().role == Role.PARTNER


def test_the_admin_role_opens_no_staff_route(api):
    User.objects.update(role=Role.ADMIN)
    assert api.get("/api/admin/users").status_code == 403
