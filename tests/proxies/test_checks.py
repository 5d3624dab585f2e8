import errno
from datetime import timedelta

import pytest
import uvloop
from aiohttp import web
from django.core.management import call_command
from django.utils import timezone

from apps.core.outbound.handshakes import HANDSHAKES
from apps.core.outbound.policy import NetworkPolicy
from apps.ops.lab import Behaviour
from apps.proxies import check_runs, pool, tasks, verdicts
from apps.proxies.checking.pipeline import Attempt, Findings
from apps.proxies.models import Check, DailyStat, Proxy
from tests.support.pool import active_proxy, check_due, checked, imported

pytestmark = pytest.mark.usefixtures("db", "judge")
PROTOCOLS = ["http", "socks4", "socks5"]


@pytest.fixture(autouse=True)
def _patient(settings):
    settings.CHECK_TIMEOUT = 30


@pytest.fixture
def tls_judge(lab, settings, judge):
    tls_judge = lab.judge(tls=True)
    settings.JUDGE_URLS = [judge.url, tls_judge.url]
    return tls_judge


def stages(proxy):
    return list(proxy.checks.order_by("pk").values_list("checker_name", "verdict"))


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    "options", [{}, {"username": "me", "password": "p@ss:%"}, {"tls": True}, {"host": "::1"}], ids=str
)
def test_a_working_proxy_passes_every_stage(lab, tls_judge, protocol, options):
    server = lab.proxy(protocol, **options)
    proxy = checked(imported(server))
    assert stages(proxy) == [("connect", "passed"), ("judge", "passed"), ("tls", "passed")]
    assert (proxy.status, proxy.anonymity, proxy.supports_tls, proxy.uptime_pct) == (
        "active",
        "elite",
        True,
        100,
    )
    assert proxy.exit_ip in {server.exit_ip, "127.0.0.1"}
    assert 0.7 < proxy.score <= 1


def test_without_an_https_judge_the_tls_stage_is_skipped(lab):
    proxy = checked(imported(lab.proxy()))
    assert (len(stages(proxy)), proxy.supports_tls) == (2, None)


def test_an_https_judge_alone_is_enough(lab, settings):
    settings.JUDGE_URLS = [lab.judge(tls=True).url]
    assert checked(imported(lab.proxy())).status == "active"


@pytest.mark.parametrize("behaviour", [Behaviour.ANONYMOUS, Behaviour.TRANSPARENT])
def test_anonymity_is_graded_by_what_the_judge_saw(lab, behaviour):
    assert checked(imported(lab.proxy("http", behaviour))).anonymity == behaviour.value


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_proxies_that_do_not_work_are_dead_and_say_why(lab, settings, protocol):
    settings.CHECK_TIMEOUT = 2
    reasons = {
        Behaviour.DEAD: "connection refused",
        Behaviour.SILENT: "timed out",
        Behaviour.DRIPPING: "timed out",
        Behaviour.RESETTING: "closed",
        Behaviour.ENDLESS: "is over",
        Behaviour.LYING: "not a judge's answer",
        Behaviour.REPLAYING: "not a judge's answer",
    }
    proxies = {behaviour: imported(lab.proxy(protocol, behaviour)) for behaviour in reasons}
    assert check_due() == {"failed": len(reasons)}
    for behaviour, proxy in proxies.items():
        proxy.refresh_from_db()
        assert (proxy.status, proxy.score) == ("dead", 0)
        assert reasons[behaviour] in proxy.last_error


@pytest.mark.parametrize("status", [200, 429])
def test_a_web_server_is_not_a_proxy(lab, status):
    async def page(request):
        return web.Response(text="Welcome", status=status)

    site = lab.site(page)
    assert checked(active_proxy(host=site.host, port=site.port)).status == "dead"


@pytest.mark.parametrize("protocol", ["http", "socks5"])
def test_wrong_credentials_fail_without_being_logged(lab, protocol):
    server = lab.proxy(protocol, username="me", password="right")
    proxy = checked(
        active_proxy(host=server.host, port=server.port, protocol=protocol, username="me", password="wrong")
    )
    assert (proxy.status, proxy.last_error) == ("dead", "The proxy wants other credentials")


def test_a_proxy_without_tunnels_stays_usable_for_plain_http(lab, tls_judge):
    proxy = checked(imported(lab.proxy("http", Behaviour.NO_CONNECT)))
    assert (proxy.status, proxy.supports_tls) == ("active", False)


def test_a_proxy_that_forges_certificates_is_dead(lab, tls_judge):
    proxy = checked(imported(lab.proxy("http", Behaviour.INTERCEPTING)))
    assert (proxy.status, stages(proxy)[-1]) == ("dead", ("tls", "failed"))


def test_when_the_judge_is_down_no_score_moves_and_the_admin_says_why(lab, judge, admin_client):
    proxy = checked(imported(lab.proxy()))
    score = proxy.score
    judge.stop()
    checked(proxy)
    assert (proxy.status, proxy.last_verdict, proxy.score) == ("active", "inconclusive", score)
    assert "No judge answers" in admin_client.get("/admin/proxies/proxy/").text

    judge.start()
    assert checked(proxy).last_verdict == "passed"
    assert "No judge answers" not in admin_client.get("/admin/proxies/proxy/").text


def test_a_judge_that_fails_in_mid_run_blames_nobody(lab, settings):
    answers = [200]

    async def fails_after_one(request):
        echo = {"origin": request.remote, "headers": {}, "args": dict(request.query)}
        return web.json_response(echo, status=answers.pop() if answers else 503)

    settings.JUDGE_URLS = [lab.site(fails_after_one).url]
    server = lab.proxy()
    proxy = checked(imported(server))
    assert server.requests == 1
    assert (proxy.status, proxy.last_verdict, proxy.failure_count) == ("unchecked", "inconclusive", 0)


def test_a_second_judge_stands_in_for_the_first(lab, judge, settings):
    settings.JUDGE_URLS = [judge.url, lab.judge().url]
    judge.stop()
    assert checked(imported(lab.proxy())).status == "active"


def test_running_out_of_file_descriptors_is_our_fault(lab, monkeypatch):
    server, connect = lab.proxy(), uvloop.Loop.create_connection

    def exhausted(loop, factory, host, port):
        if host == server.host:
            raise OSError(errno.EMFILE, "Too many open files")
        return connect(loop, factory, host, port)

    monkeypatch.setattr(uvloop.Loop, "create_connection", exhausted)
    proxy = checked(imported(server))
    assert (proxy.status, proxy.last_verdict) == ("unchecked", "inconclusive")


def test_a_check_that_breaks_costs_only_its_own_verdict(lab, monkeypatch):
    monkeypatch.setitem(HANDSHAKES, "socks5", None)
    imported(lab.proxy("socks5")), imported(lab.proxy("http"))
    assert check_due() == {"inconclusive": 1, "passed": 1}


def test_a_proxy_outside_the_allowed_networks_is_never_dialled(lab, settings):
    server, loopback = lab.proxy(host="127.0.0.2"), settings.OUTBOUND_POLICY
    settings.OUTBOUND_POLICY = NetworkPolicy.parse("127.0.0.1")
    proxy = imported(server)
    assert (proxy.status, checked(proxy).status, server.connections) == ("outside", "outside", 0)
    settings.OUTBOUND_POLICY = loopback
    assert checked(proxy).status == "active"


def test_a_dead_proxy_is_checked_ever_more_rarely_then_retired(lab, settings):
    settings.RETIRE_AFTER_CHECKS = 4
    server = lab.proxy("http", Behaviour.DEAD)
    proxy = imported(server)
    waits = [(checked(proxy).next_check_at - proxy.last_checked_at).total_seconds() for _ in range(3)]
    assert waits == pytest.approx([60, 120, 240], rel=0.11)
    assert (checked(proxy).status, proxy.next_check_at) == ("retired", None)

    server.become(Behaviour.ELITE)
    call_command("check_proxies", "--all")
    proxy.refresh_from_db()
    assert (proxy.status, proxy.uptime_pct) == ("active", 20)


def test_a_disabled_proxy_stays_disabled_and_unchecked(lab, capsys):
    server = lab.proxy()
    pool.disable(Proxy.objects.filter(pk=imported(server).pk))
    call_command("check_proxies", "--all")
    assert not imported(server).is_enabled
    assert server.connections == 0
    assert capsys.readouterr().out.startswith("Checked 0 ")


def test_more_proxies_than_may_be_checked_at_once_are_each_checked_once(lab, settings, capsys):
    settings.CHECK_CONCURRENCY = 7
    servers = lab.proxies(30) + lab.proxies(10, "socks5", Behaviour.DEAD)
    for server in servers:
        imported(server)
    call_command("check_proxies")
    assert "30 passed, 10 failed, 0 inconclusive" in capsys.readouterr().out
    assert [server.requests for server in servers[:30]] == [1] * 30


def test_a_claim_runs_out_and_its_late_result_is_dropped():
    active_proxy()
    (stale,) = check_runs.claim(10, timezone.now())
    assert check_runs.claim(10, timezone.now()) == []
    Proxy.objects.update(claimed_until=timezone.now())
    (fresh,) = check_runs.claim(10, timezone.now())
    findings = Findings((Attempt(1, "connect", ""),))
    assert verdicts.store([(stale, findings)]) == {}
    assert verdicts.store([(fresh, findings)]) == {"passed": 1}


def test_old_history_is_pruned(lab):
    proxy = checked(checked(imported(lab.proxy())))
    Check.objects.filter(stage=1).update(created_at=timezone.now() - timedelta(8))
    DailyStat.objects.create(proxy=proxy, date=timezone.now().date() - timedelta(91))
    tasks.prune_history()
    assert stages(proxy) == [("judge", "passed")] * 2
    assert sum(proxy.daily_stats.values_list("requests", flat=True)) == 2
    assert not DailyStat.objects.filter(requests=0).exists()
