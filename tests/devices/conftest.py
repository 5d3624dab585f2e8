import re
import uuid
from dataclasses import dataclass

import pytest
from django.utils import timezone
from rest_framework.test import APIClient

from apps.accounts.models import Role, User
from apps.core.models import Channel, Message
from apps.devices import partnerships
from apps.devices.models import Device, Enrollment


@dataclass
class Registered:
    id: str
    token: str

    @property
    def url(self):
        return f"/api/devices/{self.id}"

    @property
    def api(self):
        return APIClient(headers={"Authorization": f"Bearer {self.token}"})

    @property
    def row(self):
        return Device.objects.get(pk=self.id)

    def beat(self, **body):
        return self.api.post(f"{self.url}/heartbeat", body)

    def send(self, *events, **batch):
        return self.api.post(f"{self.url}/events", {"events": events, **batch})

    @staticmethod
    def event(event_type="block", at=None, **metadata):
        at = at or timezone.now()
        return {"id": str(uuid.uuid4()), "event_type": event_type, "occurred_at": at, "metadata": metadata}

    def age(self, span):
        """Make the device and its enrollments this old."""
        for rows in (Device.objects.filter(pk=self.id), Enrollment.objects.filter(device=self.id)):
            rows.update(created_at=timezone.now() - span)


class Mailbox:
    def take(self, address):
        """The emails queued for this address since the last look."""
        mail = Message.objects.filter(channel=Channel.EMAIL).order_by("next_attempt_at")
        found = [message for message in mail if message.recipient == str(address)]
        mail.filter(pk__in=[message.pk for message in found]).delete()
        return [f"{message.subject}\n{message.body}" for message in found]

    def link(self, address):
        return re.search(r"/devices/(?:invitation|approval)/\w+", self.take(address)[-1])[0]


@pytest.fixture
def mailbox(db):
    return Mailbox()


@pytest.fixture
def register(api):
    def register(client=api, **details):
        reply = client.post("/api/devices", {"platform": "linux", "hostname": "laptop"} | details)
        assert reply.status_code == 201, reply.json()
        return Registered(reply.json()["id"], reply.json()["token"])

    return register


@pytest.fixture
def device(register):
    return register(hardware_id="board-1")


@pytest.fixture
def partner(user):
    partner = User.objects.create_user("partner@example.com")
    partnerships.accept(partnerships.invite(user, partner.email), partner)
    return partner


@pytest.fixture
def partner_api(api_as, partner):
    return api_as(partner)


@pytest.fixture
def enroll(api, device, partner):
    """Returns the new enrollment's route."""

    def enroll(tier="partner", **documents):
        if tier == "authority":
            User.objects.filter(pk=partner.pk).update(role=Role.AUTHORITY)
        reply = api.post("/api/enrollments", {"device": device.id, "tier": tier, **documents})
        assert reply.status_code == 201, reply.json()
        Message.objects.all().delete()
        return f"/api/enrollments/{reply.json()['id']}"

    return enroll


@pytest.fixture
def stranger(db):
    return User.objects.create_user("stranger@example.com")
