from typing import Any

from django import template

from apps.core.admin import menu

register = template.Library()


@register.filter
def as_in_menu(parts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Unfold's trail begins with the names of an app and a model. Staff know them by the menu's."""
    if len(parts) < 2:
        return parts
    _app, listing, *rest = parts
    for entry in menu.entries():
        if entry.link == listing["link"]:
            return [{"title": entry.menu.section.value}, {"title": entry.title, "link": entry.link}, *rest]
    return parts
