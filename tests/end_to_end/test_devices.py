import email
import re
import subprocess

import dns.rcode

from tests.support.resolver import ADDRESS, look_up, resolver
from tests.support.stack import Api, Stack, free_ports
from tests.support.waiting import eventually

SITE = "casino.example"
PARTNER = "partner@example.com"
PASSWORD = "the partner's own phrase"


def mail_about(folder, words):
    """The bodies of the partner's emails that hold these words."""
    files = [path.read_text().removesuffix("-" * 79 + "\n") for path in folder.glob("*")]
    messages = [email.message_from_string(text) for text in files if f"To: {PARTNER}" in text]
    bodies = [message.get_payload(decode=True).decode() for message in messages]
    return [body for body in bodies if words in body]


def link(folder, page):
    return re.search(rf"{page}\w+", eventually(lambda: mail_about(folder, page))[0])[0]


def test_a_device_is_blocked_watched_and_let_go_by_its_partner(stack):
    mail = stack.folder / "mail"
    stack.env.update(OUTGATE_EMAIL_URL=f"filemail:///{mail}", OUTGATE_AGENT_STOP_GRACE_SECONDS="1")
    stack.serve()
    stack.manage("import_blocklist", "-", "--category", "casino", stdin=SITE)
    stack.manage("publish_blocklist")
    owner, browser = stack.api("owner@example.com"), Api(stack.url)

    owner.post("/api/partners", json={"email": PARTNER})
    form = {"answer": "accept", "password": PASSWORD, "again": PASSWORD}
    assert browser.post(link(mail, "/devices/invitation/"), data=form).ok
    login = browser.post("/api/auth/login", json={"email": PARTNER, "password": PASSWORD})
    partner = Api(stack.url, login.json()["access_token"])
    device = owner.post("/api/devices", json={"platform": "linux", "hostname": "laptop"}).json()
    enrolled = owner.post("/api/enrollments", json={"device": device["id"], "tier": "partner"}).json()
    url = f"/api/enrollments/{enrolled['id']}"

    (port,) = free_ports(1)
    with resolver() as (upstream, _), Stack(OUTGATE_DEVICE_TOKEN=device["token"]) as laptop:

        def start_agent(until):
            options = ["--server", stack.url, "--listen", f"127.0.0.1:{port}"]
            agent = laptop.spawn(
                "agent", *options, "--resolver", f"127.0.0.1:{upstream}", stderr=subprocess.PIPE, text=True
            )
            assert any(until in line for line in agent.stderr)
            return agent

        agent = start_agent("Answering DNS")
        assert look_up(f"www.{SITE}", port).rcode() == dns.rcode.NXDOMAIN
        assert look_up("news.example", port).answer[0][0].address == ADDRESS
        eventually(lambda: partner.get(f"{url}/summary").json()["blocks_by_category"] == {"casino": 1})
        assert SITE not in partner.get(f"{url}/summary").text
        assert [path.name for path in laptop.data_dir.iterdir()] == ["agent"]

        agent.terminate()
        assert agent.wait() == 0
        eventually(lambda: mail_about(mail, "stopped sending heartbeats"), 120)

        assert owner.post(f"{url}/unenroll").status_code == 202
        agent = start_agent("Answering DNS")
        eventually(lambda: partner.get(url).json()["device_status"] == "active")
        assert look_up(SITE, port).rcode() == dns.rcode.NXDOMAIN
        assert len(mail_about(mail, "stopped sending heartbeats")) == 1
        assert browser.post(link(mail, "/devices/approval/"), data={"answer": "approve"}).ok
        assert owner.get(url).json()["status"] == "unenrolled"

        agent.terminate()
        agent.wait()
        start_agent("not blocking")
        assert look_up(SITE, port).answer[0][0].address == ADDRESS
    assert mail_about(mail, SITE) == []
