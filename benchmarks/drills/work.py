"""One piece of each kind of work, as a user's program would do it. Each raises unless it succeeds."""

import random
import time
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any

import dns.message
import dns.rcode
import requests

from benchmarks.drills.receipts import SPREADS_WITHIN, Lookup, Relayed, ReportedBan, Tenure
from benchmarks.drills.scene import MODEL, REFUSED_EXITS, RELAYS, TURNED_AWAY, WATCHED, Scene, call
from tests.support.stack import Api, Stack
from tests.support.waiting import eventually

LEASE_SECONDS, LEASE_KEPT_SECONDS = 3, 0.2
SHARE_LEFT_TO_EXPIRE = 0.1
EVENTS_PER_BATCH = 5
POLL_SECONDS = 0.25
SHARE_RECONNECTING = 0.3
# It pays for one lease, and about five requests.
BUDGET, MOST_REQUESTS_ON_A_BUDGET, KEY_SECONDS = "1.005", 20, 60
BANS_AT_ONCE = 5
MOST_REFUSALS = REFUSED_EXITS * len(RELAYS) + 1


class WrongReply(Exception):
    pass


class TurnedAway(WrongReply):
    pass


FAILURES = (requests.RequestException, TimeoutError, WrongReply)


def _now_and_then_close() -> dict[str, str]:
    """A connection stays with one relay."""
    return {"Connection": "close"} if random.random() < SHARE_RECONNECTING else {}


class Client:
    """For one thread. What had no answer is sent again unchanged, so a retry must not double it."""

    def __init__(self, scene: Scene, relay: Stack) -> None:
        self._scene, self._receipts = scene, scene.receipts
        self._staff = Api(scene.stack.url, scene.staff.key)
        self._customer = Api(scene.stack.url, scene.customer.key)
        self._device = Api(scene.stack.url, scene.device["token"])
        self._gateway = Api(f"http://{relay.env['OUTGATE_GATEWAY_BIND']}", scene.customer.key)
        self._browser = Api(scene.relayed_shop.url)
        self._port = relay.env["OUTGATE_PROXY_BIND"]
        self._dns = Api(f"http://{relay.env['OUTGATE_DNS_BIND']}")
        self._bans: deque[ReportedBan] = deque()
        self._idempotency_key = uuid.uuid4().hex
        self._unanswered_events: list[dict[str, Any]] = []

    def lease(self, api: Api | None = None) -> None:
        headers = {"Idempotency-Key": self._idempotency_key}
        lease = call(
            api or self._customer, "POST", "/api/leases", {"ttl_seconds": LEASE_SECONDS}, headers=headers
        )
        start, self._idempotency_key = time.time(), uuid.uuid4().hex
        self._receipts.leases.append(lease["id"])
        end = datetime.fromisoformat(lease["expires_at"]).timestamp()
        if random.random() < SHARE_LEFT_TO_EXPIRE:
            self._receipts.tenures.append(Tenure(lease["proxy_id"], start, end))
            return
        time.sleep(LEASE_KEPT_SECONDS)
        self._receipts.tenures.append(Tenure(lease["proxy_id"], start, min(end, time.time())))
        call(self._customer, "DELETE", f"/api/leases/{lease['id']}")

    def relay(self, username: str = "drill", path: str = "/products/1", key: str = "") -> requests.Response:
        """The site turns some exits away. The port passes that on, and the client asks again."""
        proxies = {"http": f"http://{username}:{key or self._customer.key}@{self._port}"}
        sku = self._scene.relayed_shop.items[1].sku
        for _ in range(MOST_REFUSALS):
            reply = self._send("rotator", partial(self._browser.get, path, proxies=proxies), sku)
            if reply.ok:
                return reply
        raise TurnedAway("the site turned every request away")

    def call_provider(self) -> None:
        chat: Any = {"model": MODEL, "messages": [{"role": "user", "content": "Hello"}], "stream": True}
        self._send("gateway", partial(self._gateway.post, "/v1/chat/completions", json=chat), "data: [DONE]")

    def extract(self) -> None:
        shop = self._scene.shop
        asked: Any = {"url": shop.url_of(4), "product": True}
        self._send("extract", partial(self._gateway.post, "/v1/extract", json=asked), shop.items[4].sku)

    def _send(self, service: str, send: Callable[..., requests.Response], expected: str) -> requests.Response:
        request = Relayed(service, time.monotonic())
        self._receipts.relayed.append(request)
        try:
            reply = send(headers=_now_and_then_close())
        finally:
            request.seconds = time.monotonic() - request.at
        if given := reply.headers.get("X-Outgate-Call-Id") or reply.headers.get("X-Outgate-Request-Id"):
            request.id = str(uuid.UUID(given))
        if reply.text != TURNED_AWAY:
            reply.raise_for_status()
            if expected not in reply.text:
                raise WrongReply(f"the reply lacks {expected}")
        request.is_served = True
        return reply

    def spend_a_budget(self) -> None:
        """On a lease and then on the port. It expires soon, since a user may have only so many keys."""
        expiry = datetime.now(UTC) + timedelta(seconds=KEY_SECONDS)
        terms = {"budget": BUDGET, "expires_at": expiry.isoformat()}
        key = call(self._customer, "POST", "/api/keys", terms)
        with Api(self._customer.base_url, key["key"]) as limited:
            self._idempotency_key = uuid.uuid4().hex
            self.lease(limited)
            if (status := limited.post("/api/leases", json={}).status_code) != 402:
                raise WrongReply(f"a lease beyond the budget got {status}")
        self.relay(key=key["key"])
        try:
            for _ in range(MOST_REQUESTS_ON_A_BUDGET):
                self.relay(key=key["key"])
        except requests.HTTPError as error:
            if error.response is None or error.response.status_code != 402:
                raise
            self._receipts.spent_keys.append(key["id"])
        else:
            raise WrongReply("the budget never ran out")
        finally:
            self._browser.close()  # It keeps a pool of connections for each login.
            self._browser = Api(self._browser.base_url)

    def report_a_ban(self) -> None:
        """It takes back its oldest report, so that exits are left."""
        if len(self._bans) == BANS_AT_ONCE:
            oldest = self._bans[0]
            oldest.end = min(oldest.end, time.monotonic())
            report = {"request_id": oldest.request_id, "outcome": "ok"}
            reply = self._customer.post("/api/traffic/reports", json=report)
            if reply.status_code != 404:  # A relay that was killed may have taken the request with it.
                reply.raise_for_status()
            self._bans.popleft()
        told = self.relay().headers
        request_id = told["X-Outgate-Request-Id"]
        call(self._customer, "POST", "/api/traffic/reports", {"request_id": request_id, "outcome": "banned"})
        self._bans.append(
            ReportedBan(self._scene.exits[told["X-Outgate-Proxy-Id"]], request_id, time.monotonic())
        )
        self._receipts.bans.append(self._bans[-1])

    def look_up(self) -> None:
        """A name that is not listed, and those that were published a while ago."""
        self._resolve(f"{uuid.uuid4().hex}.test")
        unasked = self._scene.names_to_look_up
        while unasked and self._receipts.published[unasked[0]] + SPREADS_WITHIN < time.monotonic():
            self._resolve(unasked.popleft())

    def _resolve(self, name: str) -> None:
        at, query = time.monotonic(), dns.message.make_query(name, "A")
        headers = {"Content-Type": "application/dns-message"} | _now_and_then_close()
        reply = self._dns.post(self._scene.doh_path, data=query.to_wire(), headers=headers)
        reply.raise_for_status()
        answer = dns.message.from_wire(reply.content)
        is_blocked = answer.rcode() == dns.rcode.NXDOMAIN
        if not query.is_response(answer) or not (is_blocked or answer.answer):
            raise WrongReply(dns.rcode.to_text(answer.rcode()))
        self._receipts.lookups.append(Lookup(name, at, is_blocked))

    def crawl(self) -> None:
        url = f"{self._scene.shop.url_of(2)}?copy={uuid.uuid4().hex}"
        task = call(self._staff, "POST", "/api/admin/tasks", {"url": url, "is_recurring": False})
        self._receipts.task_urls.append(url)

        def is_completed() -> bool:
            time.sleep(POLL_SECONDS)
            return call(self._staff, "GET", f"/api/admin/tasks/{task['id']}")["status"] == "completed"

        eventually(is_completed)

    def discover(self) -> None:
        """One step, of a discovery that takes many. Once it has finished, the shop gains a product."""
        shop, discoveries = self._scene.catalogue, self._receipts.discoveries

        def progress() -> int | None:
            time.sleep(POLL_SECONDS)
            batch = call(self._staff, "GET", f"/api/admin/batches/{discoveries[-1]}")
            return None if batch["state"] == "finished" else batch["done"]

        if not discoveries or (before := progress()) is None:
            number = len(shop.items) + 1
            shop.items = shop.items | {number: replace(shop.items[1], sku=f"NEW-{number}")}
            path = f"/api/admin/domains/{self._scene.catalogue_domain['id']}/discover"
            discoveries.append(call(self._staff, "POST", path, {})["id"])
            self._receipts.on_sale |= {item.sku for item in shop.items.values()}
            before = 0
        eventually(lambda: progress() != before)

    def lower_a_price(self) -> None:
        """Only a periodic sweep starts a recrawl, so this is the work that needs beat."""
        shop, falls = self._scene.shop, self._receipts.falls

        def is_told() -> bool:
            time.sleep(POLL_SECONDS)
            newest = call(self._customer, "GET", "/api/notifications")["results"][:1]
            return [Decimal(str(it["price"])) for it in newest] == falls[-1:]

        eventually(is_told)  # Two falls between two crawls would rightly be told as one.
        falls.append(shop.items[WATCHED].price - Decimal("0.01"))
        shop.change(WATCHED, price=falls[-1])
        eventually(is_told)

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
        self._receipts.published[name] = time.monotonic()
        self._scene.names_to_look_up.append(name)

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
