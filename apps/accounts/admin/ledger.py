from django.contrib import admin
from unfold.decorators import display

from apps.accounts import credits
from apps.accounts.models import LedgerEntry
from apps.core.admin.base import ReadOnlyAdmin
from apps.core.admin.menu import Menu, Section


@admin.register(LedgerEntry)
class LedgerAdmin(ReadOnlyAdmin):
    menu = Menu(Section.PEOPLE, "receipt_long", 30, "Ledger")
    list_display = ["created_at", "user", "credits", "tx_type", "description", "reference_id"]
    list_select_related = ["user"]
    list_filter = ["tx_type"]
    search_fields = ["user__email"]
    search_help_text = "The user's email"
    ordering = ["-id"]
    fields = ["created_at", "user", "credits", "tx_type", "description", "reference_id", "created_by"]

    @display(description="Credits")
    def credits(self, entry: LedgerEntry) -> str:
        return ("+" if entry.amount > 0 else "") + credits.plain(entry.amount)
