"""Whether the page lets a visitor buy, from the notices and buttons near its heading."""

from apps.crawling.extraction import wording
from apps.crawling.extraction.product import Availability
from apps.crawling.extraction.stock import read_stock_wording
from apps.crawling.extraction.visible import roles
from apps.crawling.extraction.visible.layout import Layout

_REACH = 120
# Farther from the heading, a bare "unavailable" is more likely about something else.
_NOTICE_REACH = 50


def shown_availability(layout: Layout) -> Availability:
    """Themes ship both a button and a sold-out notice and hide one by style, so the button decides."""
    notices: list[Availability] = []
    can_buy = _has_buy_input(layout)
    for index in layout.near(_REACH):
        text, element = layout.texts[index].lower(), layout.elements[index]
        if len(text) > 110:
            continue
        state = read_stock_wording(text)
        is_buy = len(text) < 40 and wording.BUY.search(text)
        if state == "unknown" and not is_buy:
            continue
        own = layout.roles(element)
        if own & roles.HIDDEN or layout.is_elsewhere(element):
            continue
        if state == "preorder" and own & roles.CONTROL:
            return state
        if is_buy:
            can_buy = can_buy or not own & roles.DISABLED
        elif _is_notice(text, own, layout.distances[index]):
            notices.append(state)
    if can_buy:
        return "in_stock"
    return notices[0] if notices else "unknown"


def _is_notice(text: str, own: int, distance: int) -> bool:
    if own & (roles.VARIANT | roles.LINK) or wording.NOT_ABOUT_STOCK.search(text):
        return False
    return distance <= _NOTICE_REACH or bool(own & (roles.STOCK | roles.CONTROL))


def _has_buy_input(layout: Layout) -> bool:
    return any(
        wording.BUY.search((node.attrs.get("value") or "")[:40].lower())
        and not layout.roles(node) & (roles.HIDDEN | roles.DISABLED)
        and not layout.is_elsewhere(node)
        for node in layout.page.tree.css("input:is([type=submit], [type=button])")[:50]
    )
