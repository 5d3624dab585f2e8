from collections.abc import Callable

from django.apps import apps
from django.db import transaction
from django.db.models import TextField
from django.db.models.functions import Cast

from apps.core.db import update_rows
from apps.core.encryption import EncryptedTextField, current_prefix, decrypt, encrypt

BATCH = 2000


def reencrypt(advance: Callable[[int], None]) -> int:
    """Bring every secret under the first key. It can be interrupted and run again."""
    total = 0
    for model in apps.get_models():
        for field in model._meta.local_fields:
            if not isinstance(field, EncryptedTextField):
                continue
            rows = model._base_manager.annotate(sealed=Cast(field.name, TextField())).order_by("pk")
            stale = remaining = rows.filter(sealed__startswith="v1:").exclude(
                sealed__startswith=current_prefix()
            )
            while True:
                with transaction.atomic():
                    batch = list(remaining.select_for_update(no_key=True).values_list("pk", "sealed")[:BATCH])
                    key = model._meta.pk.attname
                    update_rows(
                        model, [{key: pk, field.attname: encrypt(decrypt(sealed))} for pk, sealed in batch]
                    )
                if not batch:
                    break
                remaining = stale.filter(pk__gt=batch[-1][0])
                total += len(batch)
                advance(len(batch))
    return total
