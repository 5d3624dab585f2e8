from typing import Any

from django.contrib import admin
from django.core.exceptions import ValidationError
from django.db.models import Count, QuerySet
from django.forms import BaseInlineFormSet
from django.http import HttpRequest
from unfold.admin import TabularInline
from unfold.decorators import display

from apps.accounts.models import MemberRole, Membership, Organization
from apps.core.admin.base import ModelAdmin
from apps.core.admin.menu import Menu, Section


class MembersFormSet(BaseInlineFormSet[Membership, Organization, Any]):
    def clean(self) -> None:
        super().clean()
        kept = [form.cleaned_data for form in self.forms if not form.cleaned_data.get("DELETE")]
        if not any(self.errors) and not any(member.get("role") == MemberRole.ADMIN for member in kept):
            raise ValidationError("An organization needs an admin.")


class MemberInline(TabularInline):
    model = Membership
    formset = MembersFormSet
    verbose_name = "member"
    fields = ["user", "role", "joined_at"]
    readonly_fields = ["joined_at"]
    autocomplete_fields = ["user"]
    extra = 0
    hide_title = True


@admin.register(Organization)
class OrganizationAdmin(ModelAdmin):
    menu = Menu(Section.PEOPLE, "apartment", 15)
    list_display = ["name", "type", "members", "created_at"]
    list_filter = ["type"]
    search_fields = ["name"]
    ordering = ["name"]
    inlines = [MemberInline]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Organization]:
        return super().get_queryset(request).annotate(member_count=Count("memberships"))

    @display(description="Members")
    def members(self, organization: Any) -> int:
        return organization.member_count
