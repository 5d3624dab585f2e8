"""schema.org data without its many spellings: prefixes, cases, references, one value or several."""

import re
from collections import deque
from functools import cached_property, lru_cache
from typing import Any

from selectolax.lexbor import LexborNode

from apps.crawling.extraction.page import value_of

_MAX_ITEMS = 3000
_MAX_VALUES = 200
_LINKS = frozenset({"url", "image", "contenturl", "availability", "pricetype", "itemcondition"})
# What these lead to is about other products than the page's own.
_ASIDES = frozenset(
    [
        "isrelatedto",
        "issimilarto",
        "isaccessoryorsparepartfor",
        "isconsumablefor",
        "itemlistelement",
        "review",
        "reviews",
    ]
)


def term(name: str) -> str:
    """`https://schema.org/Product` and `schema:product` are both `product`."""
    return _term(name[-100:])


@lru_cache(maxsize=2048)
def _term(name: str) -> str:
    return re.split("[/:#]", name.strip().rstrip("/"))[-1].lower()


class Item:
    def __init__(self, data: dict[str, Any], graph: "Graph") -> None:
        self.properties = {term(key): value for key, value in data.items()}
        self.graph = graph
        kinds = self._values("@type") or self._values("type")
        self.types = {term(kind) for kind in kinds if isinstance(kind, str)}

    def items(self, *names: str) -> list["Item"]:
        values = (value for name in names for value in self._values(name))
        return [item for value in values if (item := self.graph.resolve(value))]

    def texts(self, name: str, *inner: str, limit: int = 500) -> list[str]:
        """A property's values; of those that are items, the first of the `inner` properties."""
        texts = (self._text(value, name, inner, limit) for value in self._values(name)[:10])
        return list(filter(None, texts))

    def text(self, *names: str, inner: tuple[str, ...] = (), limit: int = 500) -> str | None:
        for name in names:
            for value in self._values(name)[:10]:
                if text := self._text(value, name, inner, limit):
                    return text
        return None

    def _values(self, name: str) -> list[Any]:
        value = self.properties.get(name)
        if isinstance(value, list):
            return value[:_MAX_VALUES]
        return [] if value is None else [value]

    def _text(self, value: Any, name: str, inner: tuple[str, ...], limit: int) -> str | None:
        if isinstance(value, LexborNode):
            link = name in _LINKS and (value.attrs.get("href") or value.attrs.get("resource"))
            return link or value_of(value, limit)
        if (isinstance(value, dict) or inner) and (item := self.graph.resolve(value)):
            for key in (*inner, "@value", "@node", *(["@id"] if name in _LINKS and not inner else [])):
                for own in item._values(key)[:1]:
                    if not isinstance(own, dict) and (text := item._text(own, key, (), limit)):
                        return text
            return None
        if isinstance(value, bool):
            return str(value)
        return value[: limit * 4].strip() if isinstance(value, str) else None


class Graph:
    """The items of a page, outermost first."""

    def __init__(self, documents: list[Any]) -> None:
        self.items: list[Item] = []
        self._by_identity: dict[int, Item] = {}
        self._by_id: dict[str, Item] = {}
        queue = deque(documents)
        for _ in range(_MAX_ITEMS):
            if not queue:
                break
            value = queue.popleft()
            if isinstance(value, dict) and id(value) not in self._by_identity:
                item = self._by_identity[id(value)] = Item(value, self)
                self.items.append(item)
                if isinstance(name := value.get("@id"), str) and len(value) > 2:
                    self._by_id.setdefault(name, item)
                value = [child for key, child in item.properties.items() if key not in _ASIDES]
            if isinstance(value, list):
                queue.extend(child for child in value if isinstance(child, dict | list))

    @cached_property
    def offering(self) -> dict[Item, list[Item]]:
        """The offers that name each item as `itemOffered`."""
        found: dict[Item, list[Item]] = {}
        for offer in self.items:
            for item in offer.items("itemoffered"):
                found.setdefault(item, []).append(offer)
        return found

    def resolve(self, value: Any) -> Item | None:
        """The item that a value is, or refers to."""
        if not isinstance(value, dict):
            return self._by_id.get(value) if isinstance(value, str) else None
        name = value.get("@id")
        if isinstance(name, str) and name in self._by_id and value.keys() <= {"@id", "@type"}:
            return self._by_id[name]
        return self._by_identity.get(id(value))
