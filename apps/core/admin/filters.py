from collections.abc import Iterator
from typing import Any

from django.contrib import admin


def state_filter(
    field: str, name: str, *, empty: str, filled: str
) -> tuple[str, type[admin.FieldListFilter]]:
    """A `list_filter` item for a state that a nullable time records, in words that staff would use."""

    class StateFilter(admin.EmptyFieldListFilter):
        def __init__(self, *args: Any, **kwargs: Any) -> None:
            super().__init__(*args, **kwargs)
            self.title = name

        def choices(self, changelist: Any) -> Iterator[Any]:
            for choice, label in zip(super().choices(changelist), ["All", empty, filled], strict=True):
                yield {**choice, "display": label}

    return field, StateFilter
