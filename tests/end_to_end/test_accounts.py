import re

import psycopg
import pytest

from tests.support import fake_stripe
from tests.support.stack import Api
from tests.support.waiting import eventually

EMAIL = "new@example.com"
PASSWORD = "a horse, a stable"


@pytest.fixture
def owned_database(embedded_servers, settings):
    """The URL of a database whose user owns it and has no other right, as at a hosting company."""
    host = settings.DATABASES["default"]["HOST"]
    with psycopg.connect(host=host, user="outgate", dbname="postgres", autocommit=True) as server:
        server.execute("CREATE ROLE renter LOGIN")
        server.execute("CREATE DATABASE rented OWNER renter")
        yield f"postgres://renter@/rented?host={host}"
        server.execute("DROP DATABASE rented WITH (FORCE)")
        server.execute("DROP ROLE renter")


def test_someone_signs_up_logs_in_and_buys_credits_on_a_database_that_we_only_own(owned_database, stack, lab):
    stripe, mailbox = fake_stripe.FakeStripe(), stack.folder / "mail"
    stack.env |= {
        "DATABASE_URL": owned_database,
        "OUTGATE_EMAIL_URL": f"filemail:///{mailbox}",
        "OUTGATE_SIGNUP_ENABLED": "on",
        "OUTGATE_BILLING_ENABLED": "on",
        "OUTGATE_STRIPE_API_URL": lab.site(stripe.app).url,
        "OUTGATE_STRIPE_SECRET_KEY": fake_stripe.SECRET_KEY,
        "OUTGATE_STRIPE_WEBHOOK_SECRET": fake_stripe.WEBHOOK_SECRET,
        "OUTGATE_CREDIT_PACKS": "small=price_1:500",
    }
    stack.serve()
    browser = Api(stack.url)
    assert browser.post("/api/auth/signup", json={"email": EMAIL}).status_code == 202
    link = eventually(
        lambda: re.search(r"/account/welcome/\S+", "".join(path.read_text() for path in mailbox.glob("*")))
    )[0]
    browser.get(link)
    form = {"password": PASSWORD, "again": PASSWORD, "csrfmiddlewaretoken": browser.cookies["csrftoken"]}
    assert "Your account is ready" in browser.post(link, data=form).text

    tokens = browser.post("/api/auth/login", json={"email": EMAIL, "password": PASSWORD}).json()
    customer = Api(stack.url, tokens["access_token"])
    event = stripe.complete(customer.post("/api/billing/checkouts", json={"pack": "small"}).json()["url"])
    for _ in range(2):
        browser.post(
            "/api/billing/webhook", data=event, headers={"Stripe-Signature": fake_stripe.signed(event)}
        )
    assert customer.get("/api/credits").json()["balance"] == 500

    with psycopg.connect(owned_database, autocommit=True) as database:
        # As after restoring a dump without privileges. The next command must put them back.
        database.execute("REVOKE ALL ON ALL TABLES IN SCHEMA public FROM pg_database_owner")
        assert stack.api("other@example.com").get("/api/credits").json()["balance"] == 0
        added = "SELECT origin, actor_email, host(client_ip) FROM accounts_auditentry WHERE action = 'INSERT'"
        assert set(database.execute(added)) >= {
            ("command serve", "", None),
            ("POST account-welcome", EMAIL, "127.0.0.1"),
            ("command create_api_key", "", None),
        }
    unfiltered = (
        "from apps.accounts import tenancy\n"
        f"with tenancy.as_user(User.objects.get(email={EMAIL!r}).pk): print('sees', *User.objects.all())"
    )
    assert stack.manage("shell", "-c", unfiltered).endswith(f"sees {EMAIL}")
