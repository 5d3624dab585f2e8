from django.urls import reverse
from django.utils.html import format_html


def link(view: str, text: object, *args: object, query: dict[str, object] | None = None) -> str:
    """To an admin page of this app."""
    url = reverse(f"admin:crawling_{view}", args=args, query=query)
    return format_html('<a class="og-link" href="{}">{}</a>', url, text)
