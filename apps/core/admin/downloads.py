from typing import Any

from django.http import HttpRequest, HttpResponse
from django.utils.html import format_html
from unfold.decorators import action, display

from apps.core.admin.base import ModelAdmin
from apps.core.outbound.urls import masked


class DownloadAdmin(ModelAdmin):
    """For lists that are downloaded on a schedule. Subclasses have a `fetch_now` action.

    The `url` may hold a vendor's token, so only those who may change it get all of it.
    """

    actions_detail = ["fetch_one"]

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        fieldsets = super().get_fieldsets(request, obj)
        if obj is None or self.has_change_permission(request, obj):
            return fieldsets
        return [
            (
                title,
                options | {"fields": ["masked_url" if row == "url" else row for row in options["fields"]]},
            )
            for title, options in fieldsets
        ]

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        return [*super().get_readonly_fields(request, obj), "masked_url"]

    def get_search_fields(self, request: HttpRequest) -> list[str]:
        """A search would spell the token out, a letter at a time."""
        return ["name", "url"] if self.has_change_permission(request) else ["name"]

    def describe_download(self, obj: Any) -> str:
        """What the last download brought, if there has been one."""
        raise NotImplementedError

    @display(description="Last result")
    def last_result(self, obj: Any) -> str:
        if obj.last_error:
            return format_html('<span class="og-failed">Failed: {}</span>', obj.last_error)
        return self.describe_download(obj) or "Not fetched yet"

    @action(description="Fetch now", url_path="fetch", permissions=["change"], icon="download")
    def fetch_one(self, request: HttpRequest, object_id: str) -> HttpResponse:
        intro = "The worker downloads it now, even if it is switched off."
        return self.run_on_one(request, object_id, self.fetch_now, "Fetch", intro)

    @display(description="URL")
    def masked_url(self, obj: Any) -> str:
        return masked(obj.url)
