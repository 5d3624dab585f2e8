import json
from datetime import timedelta

import pytest
from django.utils import timezone

from apps.core.models import Channel, Message
from apps.devices import heartbeats, tasks
from apps.devices.models import Device, Incident


def fall_silent():
    Device.objects.exclude(stale_at=None).update(stale_at=timezone.now())
    heartbeats.mark_stale()


def test_a_silence_is_announced_once_and_again_only_after_a_recovery(device, enroll, partner, mailbox):
    enroll()
    for _ in range(2):
        device.beat()
        heartbeats.mark_stale()
        assert mailbox.take(partner) == []
        fall_silent()
        fall_silent()
        (mail,) = mailbox.take(partner)
        assert "stopped sending heartbeats" in mail


def test_a_last_heartbeat_leaves_only_the_time_for_a_restart(device, enroll):
    enroll()
    for stopping, seconds in ((True, 30), (False, 900)):
        device.beat(stopping=stopping)
        assert device.row.stale_at - device.row.last_heartbeat == timedelta(seconds=seconds)


def test_an_agent_that_never_starts_is_noticed(enroll, partner, mailbox):
    enroll()
    fall_silent()
    assert len(mailbox.take(partner)) == 1


def test_our_own_outage_alarms_nobody(device, enroll):
    enroll()
    device.beat()
    for status in ("active", "stale"):
        Device.objects.update(stale_at=timezone.now())
        tasks.watch_heartbeats()
        assert device.row.status == status


@pytest.mark.parametrize("event_type", ["bypass_attempt", "vpn_detected", "tamper", "extension_removed"])
def test_trouble_is_announced_once_until_it_has_been_quiet(device, enroll, partner, mailbox, event_type):
    enroll()
    first = device.event(event_type)
    device.send(first, device.event(event_type))
    tasks.pass_deadlines()
    device.send(device.event(event_type))
    assert len(mailbox.take(partner)) == 1
    Incident.objects.update(last_seen_at=timezone.now() - timedelta(hours=2))
    tasks.pass_deadlines()
    device.send(first)
    assert mailbox.take(partner) == []
    device.send(device.event(event_type))
    assert len(mailbox.take(partner)) == 1


@pytest.mark.parametrize(
    "documents",
    [
        {"reporting_config": {"alerts": {"on_bypass_attempt": False}}},
        {"reporting_config": {"alerts": {"alert_channels": []}}},
        {"reporting_config": {"report_to_authority": {"bypass_attempts": False}}},
        {"protection_config": {"bypass_detection": {"vpn_action": "log"}}},
    ],
)
def test_an_alert_that_is_switched_off_is_not_sent(device, enroll, documents):
    enroll(**documents)
    assert device.send(device.event("bypass_attempt", method="vpn_detected")).json()["stored"] == 1
    assert not Message.objects.exists()


def test_the_self_tier_alerts_the_owner(device, enroll, user, mailbox):
    enroll("self")
    device.send(device.event("tamper"))
    assert "tampering" in mailbox.take(user)[0]


def test_a_suspended_enrollment_alerts_nobody(device, enroll, partner_api, partner, mailbox):
    partner_api.post(f"{enroll('authority')}/suspend")
    device.send(device.event("tamper"))
    fall_silent()
    assert mailbox.take(partner) == []


def test_the_partners_webhook_gets_the_incident_under_their_secret(api, partner_api, device, enroll):
    url, hook = enroll(), "http://127.0.0.1:1/hook-with-a-token"
    assert partner_api.put(f"{url}/webhook", {"url": "file:///etc/passwd"}).status_code == 400
    secret = partner_api.put(f"{url}/webhook", {"url": hook}).json()["secret"]
    device.send(device.event("tamper"), device.event("tamper"))
    message = Message.objects.get(channel=Channel.WEBHOOK)
    assert (message.recipient, message.secret, message.subject) == (hook, secret, "incident.opened")
    assert json.loads(message.body)["data"]["kind"] == "tamper"
    shown = api.get(url).text + partner_api.get(url).text
    assert hook not in shown
    assert secret not in shown
