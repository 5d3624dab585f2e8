from typing import Any

from django.contrib import admin
from django.core.exceptions import ValidationError
from django.db.models import Count, OuterRef, QuerySet
from django.http import HttpRequest
from unfold.decorators import display
from unfold.forms import PaginationInlineFormSet

from apps.accounts.models import MemberRole, Membership, Organization
from apps.core.admin.base import Inline, ModelAdmin
from apps.core.admin.menu import Menu, Section


class MembersFormSet(PaginationInlineFormSet):
    def clean(self) -> None:
        super().clean()
        if any(self.errors):
            return
        roles = [form.cleaned_data.get("role") for form in self.forms if not form.cleaned_data.get("DELETE")]
        admins = Membership.objects.filter(organization=self.instance.pk, role=MemberRole.ADMIN)
        on_other_pages = admins.exclude(pk__in=[form.instance.pk for form in self.initial_forms])
        if MemberRole.ADMIN not in roles and not on_other_pages.exists():
            raise ValidationError("An organization needs an admin.")


class MemberInline(Inline):
    model = Membership
    formset = MembersFormSet
    verbose_name = "member"
    fields = ["user", "role", "joined_at"]
    readonly_fields = ["joined_at"]
    autocomplete_fields = ["user"]
    ordering = ["role", "joined_at"]
    per_page = 50


@admin.register(Organization)
class OrganizationAdmin(ModelAdmin):
    menu = Menu(Section.PEOPLE, "apartment", 15)
    list_display = ["name", "type", "members", "created_at"]
    list_filter = ["type"]
    search_fields = ["name"]
    ordering = ["name"]
    inlines = [MemberInline]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Organization]:
        # A subquery, so that only the page's rows are counted.
        members = Membership.objects.filter(organization=OuterRef("pk")).values("organization")
        return (
            super().get_queryset(request).annotate(member_count=members.annotate(n=Count("pk")).values("n"))
        )

    @display(description="Members")
    def members(self, organization: Any) -> int:
        return organization.member_count or 0
