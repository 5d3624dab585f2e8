"""One step of a discovery: take in what has ended, and send the links that are worth a request now."""

import time
from dataclasses import dataclass

import msgspec
from django.utils import timezone

from apps.core.outbound.urls import Target
from apps.crawling.addresses import Address, is_home_page
from apps.crawling.discovery import earlier, frontier
from apps.crawling.discovery.addresses import key_of, language_of, true_address
from apps.crawling.discovery.earlier import EarlierCrawls
from apps.crawling.discovery.frontier import Request
from apps.crawling.discovery.intake import Intake
from apps.crawling.discovery.links import FILES, Role
from apps.crawling.discovery.patterns import Patterns
from apps.crawling.fetching.robots import Rules
from apps.crawling.models import Domain, Link, LinkState, TaskBatch, TaskKind

# So many seconds' worth of links are tasks. What is learned meanwhile still applies to those that wait.
WINDOW_SECONDS, MIN_WINDOW, MAX_WINDOW = 10, 10, 500
# Links that need no request are passed this many at a time.
LOOK_AHEAD = 200
STEP_SECONDS = 5
GUESSES = ["/sitemap.xml", "/sitemap_index.xml"]
NO_PRODUCTS = "No product was found. See the tasks: the shop may refuse crawlers, or need a browser."


def patterns_of(batch: TaskBatch) -> Patterns:
    return msgspec.convert(batch.learned, Patterns)


@dataclass(frozen=True, slots=True)
class PatternRow:
    pattern: str
    met_as: str
    fetched: int
    products: int
    led_to: int
    not_fetched: int
    verdict: str


def pattern_rows(batch: TaskBatch) -> list[PatternRow]:
    """For staff, the most telling first."""
    patterns = patterns_of(batch)
    rows = [
        PatternRow(it.shape, it.role, it.fetched, it.products, it.led_to, it.waiting, patterns.verdict_on(it))
        for it in patterns.by_key.values()
        if it.role not in FILES and it.fetched + it.products + it.waiting
    ]
    return sorted(rows, key=lambda row: (-row.products, -row.led_to, -row.not_fetched))


class Discovery:
    """The caller holds the batch's lock, in a transaction, and saves the batch."""

    def __init__(self, batch: TaskBatch, domain: Domain) -> None:
        self._batch, self._domain = batch, domain
        self._patterns = patterns_of(batch)
        self._intake = Intake(batch, domain, self._patterns)
        self._rules: dict[str, Rules | None] = {}
        self._end_at = time.monotonic() + STEP_SECONDS
        self._dealt_with: set[str] = set()
        self.expected = 0

    def begin(self, url: str) -> None:
        origin = Target.parse(url).origin
        self._patterns.languages = [language_of(url)]
        self._intake.offer(f"{origin}/robots.txt", Role.ROBOTS)
        self._intake.offer(url, Role.START)
        if not is_home_page(url):
            self._intake.offer(f"{origin}/", Role.START)

    def step(self) -> bool:
        """Returns whether there is more to do."""
        sent = frontier.sent(self._batch)
        ended = [it for it in sent if it.has_ended]
        for group in _in_groups(ended, self._patterns):
            for it, found in zip(group, frontier.collect(group), strict=True):
                self._intake.take(it, found)
            if self._is_late:
                break
        busy = {it.link.pattern for it in sent if not it.has_ended and not it.is_held_up}
        is_more = self._is_late or self._send_more(busy)
        if not is_more and not self._is_at_cap():
            self._note_shortfall()
        self._batch.learned = msgspec.to_builtins(self._patterns)
        return is_more

    def _note_shortfall(self) -> None:
        if not self._patterns.products:
            self._batch.note(NO_PRODUCTS)
        # As when the shop has gone down halfway.
        elif left := sum(it.waiting for it in self._patterns.by_key.values() if it.products):
            self._batch.note(
                f"{left:,} addresses like products' were not fetched, as those before them gave none."
            )

    @property
    def _is_late(self) -> bool:
        return time.monotonic() > self._end_at

    @property
    def _in_flight(self) -> int:
        return sum(it.queued for it in self._patterns.by_key.values())

    @property
    def _cap(self) -> int | None:
        return self._batch.max_products or self._domain.max_products

    def _left_to_cap(self) -> int | None:
        return self._cap and self._cap - self._domain.products.filter(gone_reason="").count()

    def _is_at_cap(self) -> bool:
        return (left := self._left_to_cap()) is not None and left <= 0

    def _send_more(self, busy: set[str]) -> bool:
        patterns, left = self._patterns, self._left_to_cap()
        if left is not None and left <= 0:
            self._batch.note(f"It stopped because the domain has {self._cap:,} products, which is its cap.")
            return self._in_flight > 0
        delay = max(self._domain.effective_delay_seconds, WINDOW_SECONDS / MAX_WINDOW)
        window = max(round(WINDOW_SECONDS / delay), MIN_WINDOW)
        listings_at_once = window // 3
        if left is not None and left < window:
            # Any page may turn out to be a product, so no more are on their way than the cap has room for.
            window, listings_at_once = left, 0
        while not self._is_late and self._in_flight < window:
            if self._guess_a_sitemap():
                continue
            if not (chosen := patterns.choose(busy, window - self._in_flight, listings_at_once)):
                if self._in_flight or not patterns.widen():
                    break
                continue
            busy |= {key for key, count in chosen.items() if self._send(key, count)}
        expected = patterns.expected()
        self.expected = expected if left is None else min(expected, max(left - self._in_flight, 0))
        return self._is_late or self._in_flight > 0

    def _guess_a_sitemap(self) -> bool:
        """Once those that robots.txt names have listed nothing."""
        patterns = self._patterns
        is_awaited = any(
            it.role is Role.LISTED or (it.role in {Role.ROBOTS, Role.SITEMAP} and it.waiting + it.queued)
            for it in patterns.by_key.values()
        )
        if is_awaited or patterns.guesses >= len(GUESSES):
            return False
        self._intake.offer(self._domain.origin + GUESSES[patterns.guesses], Role.SITEMAP)
        patterns.guesses += 1
        return True

    def _send(self, key: str, count: int) -> int:
        """Up to `count` of a pattern's links. The order of their keys makes a trial a fair sample."""
        pattern = self._patterns.by_key[key]
        waiting = self._batch.links.filter(state=LinkState.WAITING, pattern=key)
        waiting = waiting.order_by("key") if pattern.role is Role.LISTED else waiting.order_by("depth", "key")
        links = list(waiting[: count + (LOOK_AHEAD if self._batch.known_products else 0)])
        if not links:
            pattern.waiting = 0
        addresses = {
            link.pk: address for link in links if (address := earlier.parse(pattern.shortcut.apply(link.url)))
        }
        before = EarlierCrawls([] if pattern.role in FILES else links, addresses)
        requests: list[Request] = []
        passed = []
        self._dealt_with.clear()
        for link in links:
            if len(requests) == count:
                break
            if link.key in self._dealt_with:
                continue
            self._dealt_with.add(link.key)
            pattern.waiting -= 1
            address = addresses.get(link.pk)
            if address and self._needs_request(link, address, before):
                requests.append(self._request(link, address, before))
            else:
                passed.append(link)
        frontier.drop(passed)
        before.refresh_changed()
        started = len(requests) - len(frontier.send(self._batch, requests))
        pattern.queued += started
        return started

    def _needs_request(self, link: Link, address: Address, before: EarlierCrawls) -> bool:
        role = self._patterns.by_key[link.pattern].role
        if key_of(address.url) != link.key and self._is_dealt_with(link, address):
            return False
        # A home page may feature a product, and is needed for its links all the same.
        is_home = role is Role.START and is_home_page(link.url)
        if not is_home and (product := before.product_at(link)) is not None:
            # It may be known under an alias, and then its own address has no need of a request either.
            own_url = true_address(product.final_url or product.url, product.canonical_url)
            if key_of(own_url) in {link.key, key_of(address.url)} or self._claim(own_url):
                self._batch.known_products += 1
                self._patterns.count_product(link.pattern, link.route)
            return False
        if role is not Role.ROBOTS and not self._is_allowed(address.url):
            self._batch.note("robots.txt rules out some of the addresses that were met.")
            return False
        return role is Role.START or not before.is_settled(link)

    def _is_dealt_with(self, link: Link, address: Address) -> bool:
        """Its shortcut was learned after it was met, and may lead where another link has led."""
        was_sent_before = link.task_id is not None
        return not was_sent_before and not self._claim(address.url)

    def _claim(self, url: str) -> bool:
        """The links that are being sent are not stored as such yet, and may be the very address."""
        if (key := key_of(url)) in self._dealt_with:
            return False
        self._dealt_with.add(key)
        return self._intake.claim(url)

    def _is_allowed(self, url: str) -> bool:
        """By the stored rules, which saves a task. The fetch asks again, and has the last word."""
        origin = "/".join(url.split("/", 3)[:3])
        if origin not in self._rules:
            stored = self._domain.robots_files.filter(origin=origin, expires_at__gt=timezone.now()).first()
            self._rules[origin] = Rules(stored.content, self._domain.user_agent) if stored else None
        rules = self._rules[origin]
        return rules is None or rules.allow(url)

    def _request(self, link: Link, address: Address, before: EarlierCrawls) -> Request:
        role = self._patterns.by_key[link.pattern].role
        is_a_guess = role is Role.FEED or (role is Role.SITEMAP and link.parent_id is None)
        kind = TaskKind.SITEMAP if role in FILES else TaskKind.PAGE
        retries = 0 if is_a_guess else self._batch.max_retries
        frequency = self._domain.default_crawl_frequency
        return Request(
            link, address, kind, self._domain.pk, frequency, retries, before.last_run_of_product(link)
        )


def _in_groups(ended: list[frontier.Sent], patterns: Patterns) -> list[list[frontier.Sent]]:
    """A sitemap's findings may be large, so each is loaded alone."""
    files = [[it] for it in ended if patterns.by_key[it.link.pattern].role in FILES]
    pages = [it for it in ended if patterns.by_key[it.link.pattern].role not in FILES]
    return [pages[start : start + 100] for start in range(0, len(pages), 100)] + files
