from typing import Any

from django import forms
from django.contrib.postgres.forms import SimpleArrayField
from django.core.exceptions import ValidationError
from unfold import widgets

from apps.core.admin.forms import secret_field, text_field
from apps.providers import upkeep
from apps.providers.models import Egress, Provider, ProviderAccount
from apps.providers.models.provider import validate_model_name

KEY_FIELDS = ["api_key"]
OAUTH_FIELDS = ["token_url", "client_id", "client_secret", "refresh_token", "scope", "client_auth"]


class ModelNamesField(SimpleArrayField):
    def __init__(self, **options: Any) -> None:
        super().__init__(forms.CharField(validators=[validate_model_name]), delimiter="\n", **options)

    def to_python(self, value: Any) -> Any:
        return super().to_python(value.replace(",", " ").split() if isinstance(value, str) else value)


class ProviderForm(forms.ModelForm[Provider]):
    supported_models = ModelNamesField(
        help_text="One a line, as the provider names them.",
        widget=widgets.UnfoldAdminTextareaWidget({"rows": 4}),
    )


class AccountForm(forms.ModelForm[ProviderAccount]):
    """Credentials are never shown. Filling in any of their fields replaces them all."""

    api_key = secret_field(
        label="API key or bearer token", help_text="Never shown. Empty keeps the present one."
    )
    token_url = text_field(label="Token URL")
    client_id = text_field(label="Client ID")
    client_secret = secret_field()
    refresh_token = secret_field(help_text="Without one, the client-credentials grant is used.")
    scope = text_field()
    client_auth = forms.ChoiceField(
        label="Send the client secret",
        choices=[("", "In a Basic header"), ("body", "In the body")],
        required=False,
        widget=widgets.UnfoldAdminSelectWidget,
    )

    def clean_metadata(self) -> Any:
        return self.cleaned_data["metadata"] or {}

    def edited_fields(self) -> list[str]:
        names = ["auth_data" if name in KEY_FIELDS + OAUTH_FIELDS else name for name in self.changed_data]
        return list(dict.fromkeys(names))

    def _post_clean(self) -> None:
        # Only from here on does the instance hold the form's values.
        super()._post_clean()  # type: ignore[misc]
        if self.errors:
            return
        if "auth_data" in self.edited_fields():
            self.instance.auth_data = {name: self.cleaned_data[name] for name in KEY_FIELDS + OAUTH_FIELDS}
        try:
            upkeep.check_account(self.instance, self.edited_fields())
        except ValidationError as error:
            for name, messages in error.message_dict.items():
                self.add_error(name if name in self.fields else None, ValidationError(messages))

    def clean(self) -> None:
        super().clean()
        if self.cleaned_data.get("egress") == Egress.DIRECT and "proxy" not in self.changed_data:
            self.cleaned_data["proxy"] = None
