"""Django makes the tables that give staff their rights. These proxies of them carry the audit triggers."""

from django.contrib.auth.models import Group

from apps.accounts.audit import audited_links
from apps.accounts.models.users import User


class GroupMembership(User.groups.through):  # type: ignore[name-defined]
    class Meta:
        proxy = True
        verbose_name = "staff group membership"
        default_permissions = ()
        triggers = audited_links("user.email", "group.name")


class UserPermission(User.user_permissions.through):  # type: ignore[name-defined]
    class Meta:
        proxy = True
        default_permissions = ()
        triggers = audited_links("user.email", "permission.codename")


class GroupPermission(Group.permissions.through):  # type: ignore[name-defined]
    class Meta:
        proxy = True
        verbose_name = "staff group permission"
        default_permissions = ()
        triggers = audited_links("group.name", "permission.codename")
