import pytest
from hypothesis import given
from hypothesis import strategies as st

from apps.devices import options
from apps.devices.options import BadConfiguration


def test_the_defaults_are_valid_and_survive_nesting():
    values = options.defaults("partner")
    options.check(values, "partner")
    assert options.flatten(options.nest(values)) == values


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("protection_config", []),
        ("protection_config.dns", None),
        ("protection_config.dnss", {}),
        ("protection_config.layers.dns", False),
        ("protection_config.dns.block_doh", "yes"),
        ("protection_config.dns.redirect_url", "javascript:alert(1)"),
        ("protection_config.heartbeat_interval_seconds", True),
        ("protection_config.heartbeat_interval_seconds", 4),
        ("protection_config.heartbeat_interval_seconds", 3601),
        ("reporting_config.aggregation_level", ["detailed"]),
        ("reporting_config.alerts.alert_channels", ["push"]),
        ("unenrollment_policy.delay_hours", 23),
        ("unenrollment_policy.delay_hours", 73),
        ("unenrollment_policy.approval_required_by", "self"),
        ("unenrollment_policy.user_can_request", False),
        ("unenrollment_policy.notify_accounts", [42]),
        ("unenrollment_policy.notify_accounts", [f"{number:032}" for number in range(11)]),
    ],
)
def test_a_bad_value_is_refused_by_its_path(path, value):
    with pytest.raises(BadConfiguration, match=f"^{path}: "):
        options.check(options.defaults("partner") | options.flatten(options.nest({path: value})), "partner")


@given(
    st.sampled_from(sorted(options.OPTIONS)),
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
        lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
        max_leaves=4,
    ),
)
def test_any_json_is_refused_or_stored_in_a_form_that_is_accepted_again(path, value):
    try:
        stored = options.flatten(options.nest({path: value}))
    except BadConfiguration:
        return
    assert options.flatten(options.nest(stored)) == stored


@pytest.mark.parametrize(
    ("path", "strong", "weak"),
    [
        ("protection_config.dns.block_doh", True, False),
        ("protection_config.dns.block_response", "nxdomain", "redirect"),
        ("protection_config.dns.redirect_url", None, "https://help.example/"),
        ("protection_config.bypass_detection.tor_action", "lockdown", "alert"),
        ("protection_config.heartbeat_interval_seconds", 300, 301),
        ("protection_config.tamper_sensitivity", "elevated", "standard"),
        ("reporting_config.report_to_authority.blocks", True, False),
        ("reporting_config.aggregation_level", "detailed", "aggregated"),
        ("reporting_config.alerts.alert_channels", ["email", "webhook"], ["webhook"]),
        ("unenrollment_policy.delay_hours", 48, 24),
        ("unenrollment_policy.user_can_request", False, True),
        ("unenrollment_policy.minimum_enrollment_days", 30, None),
    ],
)
def test_a_change_weakens_in_one_direction_only(path, strong, weak):
    assert options.weakens({path: strong}, {path: weak})
    assert not options.weakens({path: weak}, {path: strong})
