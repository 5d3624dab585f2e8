from decimal import Decimal, InvalidOperation
from typing import Any

from django.core.exceptions import ValidationError
from django.core.management.base import CommandParser
from django.db import transaction

from apps.accounts import credits, keys, staff_groups
from apps.accounts.models import ApiKey, User
from apps.core import commands
from apps.core.errors import BadInput


def number(text: str) -> Decimal:
    try:
        return Decimal(text)
    except InvalidOperation:
        raise ValueError from None


class Command(commands.Command):
    help = "Print a new API key for a user, who is created if new."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("email")
        parser.add_argument("--staff", action="store_true", help="make the user staff, in the operator group")
        parser.add_argument("--credits", type=number, metavar="N", help="add N credits to the balance")
        parser.add_argument("--label", default="")

    @transaction.atomic
    def handle(self, *args: Any, **options: Any) -> str:
        email = User.objects.normalize_email(options["email"])
        try:
            User(email=email).clean_fields(exclude=["password", "created_at"])
            ApiKey._meta.get_field("label").run_validators(options["label"])
        except ValidationError as error:
            raise BadInput(error.messages[0]) from None
        user = User.objects.filter(email=email).first() or User.objects.create_user(email)
        if not user.is_active:
            raise BadInput(f"{email} is inactive, so a key would not work.")
        if options["staff"]:
            staff_groups.appoint(user, "operator")
        if options["credits"]:
            credits.adjust(user, options["credits"], "Granted with create_api_key", by=None)
        return keys.issue(user, label=options["label"])[1]
