"""Telling staff that something is wrong, once per incident."""

import logging

from django.conf import settings
from django.db import transaction
from django.utils import timezone

from apps.core import outbox
from apps.core.models import Alert

logger = logging.getLogger(__name__)


@transaction.atomic
def report(kind: str, subject: object, message: str, *, link: str = "") -> None:
    """Open an incident and announce it. While it is open, reporting it again only updates its text."""
    alert, is_new = Alert.objects.update_or_create(
        kind=kind, subject=str(subject), resolved_at=None, defaults={"message": message, "link": link}
    )
    if not is_new:
        return
    logger.warning("%s: %s", alert, message)
    url = settings.SITE_URL + link if link else ""
    for address in settings.ALERT_EMAILS:
        outbox.send_email(address, f"Outgate: {alert}", f"{message}\n\n{url}".strip())
    if settings.ALERT_WEBHOOK_URL:
        data = {"id": alert.pk, "kind": kind, "subject": alert.subject, "message": message, "url": url}
        outbox.send_webhook(settings.ALERT_WEBHOOK_URL, settings.ALERT_WEBHOOK_SECRET, "alert.opened", data)


def resolve(kind: str, subject: object) -> None:
    Alert.objects.filter(kind=kind, subject=str(subject), resolved_at=None).update(resolved_at=timezone.now())


def resolve_others(kind: str, still_open: list[object]) -> None:
    """For a sweep that has just reported every incident of its kind."""
    over = Alert.objects.filter(kind=kind, resolved_at=None).exclude(subject__in=map(str, still_open))
    over.update(resolved_at=timezone.now())
