from decimal import Decimal

import pytest
from django.utils import timezone

from apps.accounts.models import DailyUsage, Hold


@pytest.fixture
def usage(user, operator):
    rows = [
        (user, "2026-01-01", "rotator"),
        (user, "2026-01-02", "gateway"),
        (operator, "2026-01-02", "rotator"),
    ]
    for owner, day, service in rows:
        DailyUsage.objects.create(
            user=owner,
            date=day,
            service=service,
            requests=1200,
            bytes_received=2_500_000,
            credits=Decimal("1.5"),
        )


def days(response):
    return [(row["date"], row["service"]) for row in response.json()["results"]]


def test_users_see_their_own_days_newest_first(api, usage, operator):
    assert days(api.get("/api/usage")) == [("2026-01-02", "gateway"), ("2026-01-01", "rotator")]
    assert days(api.get("/api/usage?until=2026-01-01")) == [("2026-01-01", "rotator")]
    assert days(api.get(f"/api/usage?user={operator.pk}")) == []
    assert api.get("/api/usage").json()["results"][0]["credits"] == 1.5
    assert api.get("/api/usage?since=yesterday").status_code == 400


def test_only_staff_see_everyones(api, staff_api, usage, operator):
    assert api.get("/api/admin/usage").status_code == 403
    assert len(days(staff_api.get("/api/admin/usage?since=2026-01-02"))) == 2
    assert days(staff_api.get(f"/api/admin/usage?user={operator.pk}")) == [("2026-01-02", "rotator")]


def test_the_admin_shows_usage_and_open_holds(admin_client, usage, user, operator):
    assert admin_client.get("/admin/accounts/dailyusage/?q=customer").text.count("2.50 MB") == 2
    for owner, amount in ((user, "7.25"), (operator, 0)):
        Hold.objects.create(user=owner, service="rotator", amount=amount, expires_at=timezone.now())
    page = admin_client.get("/admin/accounts/hold/").text
    assert "7.25" in page
    assert operator.email not in page
