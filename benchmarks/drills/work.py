"""One piece of each kind of work, as a user's program would do it. Each raises unless it succeeds."""

import random
import time
import uuid
from datetime import UTC, datetime
from typing import Any

import requests

from benchmarks.drills.receipts import Receipts, Tenure
from benchmarks.drills.scene import MODEL, Scene, call
from tests.support.stack import Api, Stack
from tests.support.waiting import eventually

LEASE_SECONDS, LEASE_KEPT_SECONDS = 3, 0.2
SHARE_LEFT_TO_EXPIRE = 0.1
EVENTS_PER_BATCH = 5
POLL_SECONDS = 0.25


class WrongReply(Exception):
    pass


FAILURES = (requests.RequestException, TimeoutError, WrongReply)


class Client:
    """For one thread. What had no answer is sent again unchanged, so a retry must not double it."""

    def __init__(self, scene: Scene, receipts: Receipts, relay: Stack) -> None:
        self._scene, self._receipts = scene, receipts
        self._staff = Api(scene.stack.url, scene.staff.key)
        self._customer = Api(scene.stack.url, scene.customer.key)
        self._device = Api(scene.stack.url, scene.device["token"])
        self._gateway = Api(f"http://{relay.env['OUTGATE_GATEWAY_BIND']}", scene.customer.key)
        self._browser = Api(scene.relayed_shop.url)
        self._port = f"{scene.customer.key}@{relay.env['OUTGATE_PROXY_BIND']}"
        self._idempotency_key = uuid.uuid4().hex
        self._unanswered_events: list[dict[str, Any]] = []

    def lease(self) -> None:
        headers = {"Idempotency-Key": self._idempotency_key}
        lease = call(self._customer, "POST", "/api/leases", {"ttl_seconds": LEASE_SECONDS}, headers=headers)
        start, self._idempotency_key = time.time(), uuid.uuid4().hex
        self._receipts.leases.append(lease["id"])
        end = datetime.fromisoformat(lease["expires_at"]).timestamp()
        if random.random() < SHARE_LEFT_TO_EXPIRE:
            self._receipts.tenures.append(Tenure(lease["proxy_id"], start, end))
            return
        time.sleep(LEASE_KEPT_SECONDS)
        self._receipts.tenures.append(Tenure(lease["proxy_id"], start, min(end, time.time())))
        call(self._customer, "DELETE", f"/api/leases/{lease['id']}")

    def relay(self, username: str = "drill", path: str = "/products/1") -> None:
        self._receipts.sent.append("rotator")
        reply = self._browser.get(path, proxies={"http": f"http://{username}:{self._port}"})
        reply.raise_for_status()
        if self._scene.relayed_shop.items[1].sku not in reply.text:
            raise WrongReply("not the page that was asked for")
        self._receipts.served.append("rotator")

    def call_provider(self) -> None:
        self._receipts.sent.append("gateway")
        chat: Any = {"model": MODEL, "messages": [{"role": "user", "content": "Hello"}], "stream": True}
        reply = self._gateway.post("/v1/chat/completions", json=chat)
        reply.raise_for_status()
        if not reply.text.rstrip().endswith("data: [DONE]"):
            raise WrongReply("the stream ended early")
        self._receipts.served.append("gateway")

    def crawl(self) -> None:
        url = f"{self._scene.shop.url_of(2)}?copy={uuid.uuid4().hex}"
        task = call(self._staff, "POST", "/api/admin/tasks", {"url": url, "is_recurring": False})
        self._receipts.task_urls.append(url)

        def is_completed() -> bool:
            time.sleep(POLL_SECONDS)
            return call(self._staff, "GET", f"/api/admin/tasks/{task['id']}")["status"] == "completed"

        eventually(is_completed)

    def await_recrawl(self) -> None:
        """Only a periodic sweep starts one, so this is the work that needs beat."""
        visits = self._scene.shop.visits
        before = len(visits)
        eventually(lambda: any(visit.path == "/products/1" for visit in visits[before:]))

    def import_proxy(self) -> None:
        """A dead one, so that the pool that serves the other work stays the same."""
        username, dead = uuid.uuid4().hex, self._scene.dead_proxy
        listed = f"http://{username}:secret@{dead.host}:{dead.port}"
        call(self._staff, "POST", "/api/admin/proxies/import", {"text": listed})
        self._receipts.proxy_usernames.append(username)

    def publish(self) -> None:
        name = f"{uuid.uuid4().hex}.example"
        call(self._staff, "POST", "/api/admin/blocklist/entries/import", {"text": name})
        self._receipts.blocked_names.append(name)
        version = call(self._staff, "POST", "/api/admin/blocklist/versions", {})
        self._receipts.versions.append((version["version"], version["entry_count"]))

    def send_events(self) -> None:
        event = {"event_type": "block", "occurred_at": datetime.now(UTC).isoformat(), "metadata": {}}
        events = self._unanswered_events or [
            event | {"id": str(uuid.uuid4())} for _ in range(EVENTS_PER_BATCH)
        ]
        self._unanswered_events = events
        path = f"/api/devices/{self._scene.device['id']}/events"
        if rejected := call(self._device, "POST", path, {"events": events})["rejected"]:
            raise WrongReply(rejected[0]["reason"])
        self._receipts.events += [event["id"] for event in events]
        self._unanswered_events = []
