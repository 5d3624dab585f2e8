"""Staff's changes to entries. None reaches a client before the next version is published."""

from typing import Any

from django.db import transaction
from django.db.models import Case, F, QuerySet, Value, When
from django.utils import timezone

from apps.accounts.models import User
from apps.blocklist import names
from apps.blocklist.models import Entry, Kind, Report, Source, Status
from apps.core.db import lock_until_commit


def lock() -> None:
    """Writers and the publisher take turns: big changes in different orders would deadlock."""
    lock_until_commit("blocklist entries")


@transaction.atomic
def add(
    domain: str,
    *,
    kind: str = Kind.BLOCK,
    category: str = "",
    source: str = Source.CURATED,
    confidence: int = 100,
    status: str = Status.ACTIVE,
    user: User | None = None,
) -> Entry:
    """List one name. An entry that exists is taken over, even a rejected one, and keeps its category."""
    domain, category = names.parse(domain), names.parse_category(category)
    values = {"source": source, "confidence": confidence, "status": status, "updated_at": timezone.now()}
    if category:
        values["category"] = category
    lock()
    return Entry.objects.update_or_create(
        domain=domain, kind=kind, defaults=values, create_defaults=values | {"added_by": user}
    )[0]


@transaction.atomic
def change(selected: QuerySet[Entry], **values: Any) -> int:
    """Staff have now curated these, so they stay when their feeds drop them."""
    lock()
    source = Case(When(source=Source.AUTOMATED, then=Value(Source.CURATED)), default=F("source"))
    return selected.update(source=source, updated_at=timezone.now(), **values)


@transaction.atomic
def delete(selected: QuerySet[Entry]) -> int:
    lock()
    Report.objects.filter(entry__in=selected.values("pk")).update(entry=None)
    return selected.delete()[0]
