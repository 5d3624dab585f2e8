"""The sidebar, built from each model admin's `menu`."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

from django.contrib import admin
from django.http import HttpRequest
from django.urls import reverse
from django.utils.text import capfirst


class Section(Enum):
    """The jobs that staff do, in the sidebar's order."""

    POOL = "Proxy pool"
    CRAWLING = "Crawling"
    GATEWAY = "Model gateway"
    BLOCKLIST = "Blocklist"
    DEVICES = "Devices"
    PEOPLE = "People and credits"
    SYSTEM = "System"


@dataclass(frozen=True)
class Menu:
    section: Section
    icon: str  # The name of a Material Symbol.
    position: int
    title: str = ""


def sidebar(request: HttpRequest) -> list[dict[str, Any]]:
    listed = [
        (menu, model_admin.opts)
        for model_admin in admin.site._registry.values()
        if (menu := getattr(model_admin, "menu", None)) and model_admin.has_view_permission(request)
    ]
    home = {"title": "Dashboard", "icon": "dashboard", "link": reverse("admin:index")}
    groups: list[dict[str, Any]] = [{"items": [home]}]
    for section in Section:
        items = [
            {
                "title": menu.title or capfirst(options.verbose_name_plural),
                "icon": menu.icon,
                "link": reverse(f"admin:{options.app_label}_{options.model_name}_changelist"),
            }
            for menu, options in sorted(listed, key=lambda entry: entry[0].position)
            if menu.section is section
        ]
        if items:
            # All open, they would fill three screens. Unfold opens the one that holds the present page.
            is_folded = section is not Section.POOL
            groups.append({"title": section.value, "items": items, "collapsible": is_folded})
    return groups
