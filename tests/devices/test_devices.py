from datetime import timedelta
from itertools import product

import pytest
from django.urls import get_resolver, is_valid_path
from django.utils import timezone

from apps.accounts.models import AuditEntry, User
from apps.blocklist.models import Report
from apps.devices import heartbeats, registry
from apps.devices.api.authentication import ROUTES
from apps.devices.models import Device


def test_the_token_is_shown_once_and_kept_as_a_hash(api, device):
    assert device.api.get("/api/devices/me").json()["id"] == device.id
    stored = [*Device.objects.values(), *AuditEntry.objects.values()]
    assert device.token not in f"{stored}{api.get('/api/devices').text}"
    assert device.row.token_hash not in f"{[*AuditEntry.objects.values()]}{api.get(device.url).text}"


@pytest.mark.parametrize(
    "wrong", [{"platform": "dos"}, {"hostname": ""}, {"hostname": "a\nb"}, {"hostname": "x" * 256}, {"a": 1}]
)
def test_bad_details_are_refused_by_name(api, wrong):
    reply = api.post("/api/devices", {"platform": "ios", "hostname": "phone"} | wrong)
    assert reply.json()["errors"].keys() == wrong.keys()


def test_a_device_passes_through_the_five_statuses(api, device):
    assert device.row.status == "pending"
    device.beat(agent_version="2.1", blocklist_version=7)
    assert (device.row.status, device.row.agent_version, device.row.blocklist_version) == ("active", "2.1", 7)
    Device.objects.update(stale_at=timezone.now() - timedelta(seconds=1))
    heartbeats.mark_stale()
    assert device.row.status == "stale"
    assert api.post(f"{device.url}/disable").json()["status"] == "disabled"
    assert device.beat().status_code == 401
    api.post(f"{device.url}/enable")
    assert device.beat().status_code == 200
    assert api.delete(device.url).status_code == 204
    assert (device.row.status, device.beat().status_code) == ("decommissioned", 401)
    assert api.post(f"{device.url}/enable").status_code == 409


def test_known_hardware_stays_one_device_and_gets_a_new_token(api, device):
    again = api.post("/api/devices", {"platform": "linux", "hostname": "renamed", "hardware_id": "board-1"})
    assert (again.status_code, again.json()["id"], device.row.hostname) == (200, device.id, "renamed")
    assert device.beat().status_code == 401
    device.token = again.json()["token"]
    assert device.beat().status_code == 200


def test_a_user_may_have_only_so_many_devices_in_service(api, device, register, monkeypatch):
    monkeypatch.setattr(registry, "MAX_DEVICES", 1)
    assert (
        api.post("/api/devices", {"platform": "ios", "hostname": "phone"}).json()["code"]
        == "too_many_devices"
    )
    api.delete(device.url)
    assert register().id != device.id


def test_anothers_hardware_id_gives_nothing_of_their_device(device, register, api_as, stranger):
    assert register(api_as(stranger), hardware_id="board-1").id != device.id
    assert device.beat().status_code == 200


def test_a_token_acts_for_its_own_device_only(api, device, register):
    sibling = register()
    assert device.api.get(sibling.url).status_code == 404
    assert device.api.post(f"{sibling.url}/heartbeat").status_code == 404
    assert api.post(f"{device.url}/heartbeat").status_code == 403


def test_a_token_fetches_the_blocklist_and_is_refused_on_every_other_route(device, user, enroll):
    enroll()
    User.objects.filter(pk=user.pk).update(is_staff=True, is_superuser=True)
    for route in ("version", "snapshot", "public-key", "delta?from_version=0", "export/hosts"):
        assert device.api.get(f"/api/blocklist/{route}").status_code == 200

    client, refused = device.api, 0
    for name, ([(pattern, arguments), *_], *_) in get_resolver().reverse_dict.items():
        if not isinstance(name, str) or not pattern.startswith("api/"):
            continue
        paths = (
            f"/{pattern % dict(zip(arguments, ids, strict=True))}"
            for ids in product([device.id, 1], repeat=len(arguments))
        )
        path = next(filter(is_valid_path, paths))
        view = get_resolver().resolve(path).func
        if any(each.__name__ == "DeviceAuthentication" for each in view.cls.authentication_classes):
            for method in ("GET", "POST", "PUT", "PATCH", "DELETE"):
                if name not in ROUTES.get(method, ()):
                    assert client.generic(method, path).status_code == 403, (method, path)
                    refused += 1
    assert refused > 200


def test_an_inactive_owners_device_is_refused(device, user):
    User.objects.filter(pk=user.pk).update(is_active=False)
    assert device.beat().status_code == 401


def test_a_report_joins_the_review_queue_unless_the_enrollment_opts_out(device, enroll, user):
    report = {"domain": "New-Casino.example", "heuristic": "keyword"}
    assert device.api.post(f"{device.url}/reports", report).status_code == 202
    stored = Report.objects.get(status="pending")
    assert (stored.domain, str(stored.device_id), stored.user) == ("new-casino.example", device.id, user)
    enroll(reporting_config={"federated_reporting": False})
    assert device.api.post(f"{device.url}/reports", {"domain": "other.example"}).status_code == 409


def test_changes_are_audited_with_their_actor_and_heartbeats_are_not(api, device, user):
    device.beat(agent_version="1")
    Device.objects.update(stale_at=timezone.now())
    heartbeats.mark_stale()
    device.beat(agent_version="2")
    api.patch(device.url, {"hostname": "desk"})
    api.post(f"{device.url}/disable")
    log = AuditEntry.objects.filter(table_name="devices_device").order_by("pk")
    assert [(entry.new_values["hostname"], entry.new_values["status"]) for entry in log] == [
        ("laptop", "pending"),
        ("desk", "active"),
        ("desk", "disabled"),
    ]
    assert {(entry.actor_id, entry.client_ip) for entry in log} == {(user.pk, "127.0.0.1")}
