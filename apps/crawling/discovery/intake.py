"""A discovery takes in what its ended tasks have found: it learns from each, and keeps their links."""

from collections import Counter
from datetime import datetime
from functools import lru_cache

import ada_url

from apps.core.db import update_rows
from apps.core.outbound.urls import Target, masked
from apps.crawling import sitemaps, url_lists
from apps.crawling.addresses import Address
from apps.crawling.directory import directory
from apps.crawling.discovery import addresses, frontier
from apps.crawling.discovery.addresses import Scope, digest, key_of, language_of
from apps.crawling.discovery.findings import Findings
from apps.crawling.discovery.frontier import Sent
from apps.crawling.discovery.links import FILES, STRENGTH, Part, Role
from apps.crawling.discovery.patterns import LIKELY_PRODUCTS, Patterns
from apps.crawling.models import Domain, Link, LinkState, TaskBatch
from apps.crawling.sitemaps import Entry
from apps.crawling.submitting import Submitted

MAX_LINKS = 2_000_000
MAX_SITEMAP_DEPTH = 6
ROUTE_LENGTH = 6
# A page that shows this many products is a listing.
LISTING = 6
CHUNK = 5000


class Intake:
    def __init__(self, batch: TaskBatch, domain: Domain, patterns: Patterns) -> None:
        self._batch, self._domain, self._patterns = batch, domain, patterns
        directory.refresh()
        self._scope = Scope.read(domain.include_patterns, domain.exclude_patterns)
        # A menu comes with every page.
        self._passed: set[tuple[str, Role]] = set()
        self._owns = lru_cache(1000)(self._owns_origin)

    def take(self, sent: Sent, found: Findings) -> None:
        pattern = self._patterns.by_key[sent.link.pattern]
        pattern.queued -= 1
        pattern.fetched += 1
        if pattern.role in FILES:
            self._take_sitemap(sent, found, pattern.role)
        elif sent.failure:
            self._take_failure(sent)
        else:
            self._take_page(sent, found)

    def offer(self, url: str, role: Role) -> None:
        """A link that no page has named."""
        if link := self._link(url, role, None):
            self._keep([link])

    def claim(self, url: str) -> bool:
        """Mark an address as dealt with. Returns whether it was not yet."""
        return self._claim_key(key_of(url), url)

    def _claim_key(self, key: str, url: str) -> bool:
        link = frontier.met_before(self._batch, [key]).get(key)
        if link is None:
            frontier.add(
                [Link(task_batch=self._batch, key=key, url=url, state=LinkState.DONE, pattern="", line=0)]
            )
        elif link.state == LinkState.WAITING:
            self._patterns.by_key[link.pattern].waiting -= 1
            frontier.drop([link])
        return link is None or link.state == LinkState.WAITING

    def _take_sitemap(self, sent: Sent, found: Findings, role: Role) -> None:
        result, links = Submitted(), []
        # Neither a missing robots.txt nor a wrong guess is news.
        if sent.failure and role is not Role.ROBOTS and sent.link.parent_id:
            result.skip(Entry(0, sent.link.url), "bad_url", url_lists.unreadable(sent.failure))
        source = addresses.sitemap_name(sent.link.url)
        for entry in found.entries:
            if role is Role.ROBOTS and not entry.is_sitemap:
                continue
            try:
                if entry.problem not in {"", sitemaps.BARE_AMPERSAND}:
                    raise ValueError(entry.problem)
                url = _absolute(entry.text, sent.url)
                if not entry.is_sitemap and not self._is_ours(url):
                    raise ValueError(f"it is outside the domain {self._domain}")
            except ValueError as error:
                result.skip(entry, "bad_url", str(error))
                continue
            listed_as = Role.SITEMAP if entry.is_sitemap else Role.LISTED
            if link := self._link(url, listed_as, sent, source, entry.modified_at):
                links.append(link)
        for start in range(0, len(links), CHUNK):
            self._keep(links[start : start + CHUNK])
        frontier.tally(self._batch, result, {"source": masked(sent.link.url)})

    def _take_failure(self, sent: Sent) -> None:
        link, patterns = sent.link, self._patterns
        pattern = patterns.by_key[link.pattern]
        patterns.count_miss(link.pattern)
        if pattern.role is Role.START:
            self._batch.note(f"{link.url} could not be read: {sent.failure}.")
        is_missing = sent.task and sent.task.http_status_code in {404, 410} and sent.task.url != link.url
        if is_missing and pattern.shortcut.template:
            # The shortcut has led astray, so the address is tried as it was linked.
            key = patterns.key_without_shortcut(link.pattern)
            patterns.by_key[key].waiting += 1
            pattern.shortcut.is_refuted |= patterns.by_key[key].products > 3 + pattern.products // 20
            Link.objects.filter(pk=link.pk).update(state=LinkState.WAITING, pattern=key)

    def _take_page(self, sent: Sent, found: Findings) -> None:
        link, patterns = sent.link, self._patterns
        pattern = patterns.by_key[link.pattern]
        target = addresses.true_address(sent.url, found.canonical_url if found.is_product else "")
        # A duplicate counts as a known product once: when its canonical address is first dealt with.
        asked_for = {link.key, key_of(sent.task.url if sent.task else link.url)}
        is_first = bool(found.canonical_url) and key_of(found.canonical_url) in asked_for
        if self._is_ours(target):
            pattern.shortcut.observe(link.url, target)
            is_first |= key_of(target) != link.key and self.claim(target)
        if found.is_product and (is_first or not found.is_duplicate):
            is_known = found.is_duplicate or found.was_stored
            self._batch.known_products += is_known
            self._batch.new_products += not is_known
            patterns.count_product(link.pattern, link.route)
        else:
            patterns.count_miss(link.pattern)
        if pattern.role is Role.START:
            self._take_home_page(sent, found)
        self._take_links(sent, found.links, pattern.role)

    def _take_home_page(self, sent: Sent, found: Findings) -> None:
        origin = Target.parse(sent.url).origin
        if self._is_ours(sent.url):
            # It may have redirected to a subdomain, which names sitemaps of its own.
            self.offer(f"{origin}/robots.txt", Role.ROBOTS)
        else:
            self._batch.note(f"The home page leads to {origin}, outside this domain. Discover that instead.")
        # The language that it is in, and the one that most of its links are in.
        usual = Counter(language_of(url) for url in found.links if self._is_ours(url)).most_common(1)
        self._patterns.languages = list({language_of(sent.url), *(language for language, _ in usual)})

    def _take_links(self, sent: Sent, parts: dict[str, Part], own_role: Role) -> None:
        """Its products first, since whether they are new says what its other links are worth."""
        patterns = self._patterns
        if own_role is not Role.START:
            parts = {url: part for url, part in parts.items() if part.role is not Role.FEED}
        shown = self._links({url: it for url, it in parts.items() if self._is_a_product(url, it)}, sent)
        new = self._keep(shown)
        if sure := sum(patterns.by_key[link.pattern].gives_products for link in new):
            patterns.credit(_route_from(sent), sure)
        is_stale = not new and patterns.products > 0
        if is_stale and own_role is Role.VIEW:
            return
        demoted: dict[Role, Role] = {}
        if is_stale and len(shown) >= LISTING and own_role not in {Role.START, Role.MENU}:
            demoted[Role.LINK] = Role.VIEW  # What a filter links to is more filters.
        if any(part.role is Role.NEXT_PAGE for part in parts.values()) and self._is_past_end(
            sent, shown, parts
        ):
            demoted[Role.NEXT_PAGE] = Role.SPARE_PAGE
        taken = {link.url for link in shown}
        others = {
            url: Part(demoted.get(it.role, it.role), it.slot) for url, it in parts.items() if url not in taken
        }
        self._keep(self._links(others, sent))

    def _is_a_product(self, url: str, part: Part) -> bool:
        """As far as is known: a card is one until its pattern has shown otherwise."""
        if part.role not in {Role.CARD, Role.LINK}:
            return False
        pattern = self._patterns.find(part.role, url, part.slot, any_language=self._scope.names(url))
        if pattern and pattern.misses + pattern.products:
            return pattern.gives_products
        return part.role is Role.CARD

    def _is_past_end(self, sent: Sent, shown: list[Link], parts: dict[str, Part]) -> bool:
        """There a listing is empty or repeats a page, and often still has a next one."""
        urls = [link.url for link in shown]
        if not urls and (not self._patterns.products or self._has_untried(parts)):
            urls = [url for url, part in parts.items() if part.role is Role.LINK]
        return not urls or not self._claim_key(digest(" ".join(sorted(urls))), sent.url)

    def _has_untried(self, parts: dict[str, Part]) -> bool:
        links = (
            self._patterns.find(it.role, url, it.slot) for url, it in parts.items() if it.role is Role.LINK
        )
        return any(pattern is None or not pattern.fetched + pattern.products for pattern in links)

    def _links(self, parts: dict[str, Part], parent: Sent) -> list[Link]:
        fresh = {url: part for url, part in parts.items() if (url, part.role) not in self._passed}
        self._passed |= {(url, part.role) for url, part in fresh.items() if part.role is Role.MENU}
        return [
            link for url, part in fresh.items() if (link := self._link(url, part.role, parent, part.slot))
        ]

    def _link(
        self, url: str, role: Role, parent: Sent | None, source: str = "", modified_at: datetime | None = None
    ) -> Link | None:
        """None if it is not to be followed."""
        depth = parent.link.depth + (role not in {Role.NEXT_PAGE, Role.SPARE_PAGE}) if parent else 0
        if role is not Role.START and not self._admits(url, role, depth):
            return None
        key = self._patterns.key_for(role, url, source, depth, any_language=self._scope.names(url))
        pattern = self._patterns.by_key[key]
        # What is sure to be a product is credited to the pages before it at once.
        awaits_credit = (
            parent and role is not Role.RELATED and role not in FILES and not pattern.gives_products
        )
        return Link(
            task_batch=self._batch,
            key=key_of(pattern.shortcut.apply(url)),
            url=url,
            state=LinkState.WAITING,
            pattern=key,
            route=_route_from(parent) if parent and awaits_credit else [],
            depth=depth,
            line=0,
            modified_at=modified_at,
            parent_id=parent.link.task_id if parent else None,
        )

    def _admits(self, url: str, role: Role, depth: int) -> bool:
        if role is Role.ROBOTS:
            return True
        if self._scope.excludes(url):
            return False
        if role in FILES:
            # robots.txt may name a sitemap on any host. A page may not.
            return depth <= MAX_SITEMAP_DEPTH and (role is Role.SITEMAP or self._is_ours(url))
        if not self._is_ours(url) or (role in LIKELY_PRODUCTS and not self._scope.may_be_product(url)):
            return False
        return not addresses.is_trap(url, is_listed=role is Role.LISTED or self._scope.names(url))

    def _keep(self, offered: list[Link]) -> list[Link]:
        """Returns those that are new, or that were waiting with a weaker claim."""
        patterns, by_key = self._patterns, self._patterns.by_key
        links = {link.key: link for link in offered}
        before = frontier.met_before(self._batch, links) if links else {}
        new = [link for key, link in links.items() if key not in before and self._has_room_for(link)]
        moved = []
        for key, earlier in before.items():
            if earlier.state != LinkState.WAITING or (was := by_key[earlier.pattern]).gives_products:
                continue
            if STRENGTH[by_key[links[key].pattern].role] > STRENGTH[was.role] or (
                was.role is Role.LISTED
                and was.has_failed_trial
                and by_key[links[key].pattern].role is Role.LINK
            ):
                was.waiting -= 1
                links[key].pk = earlier.pk
                moved.append(links[key])
        for link in (*new, *moved):
            patterns.by_key[link.pattern].waiting += 1
        if new:
            frontier.add(new)
        columns = ("id", "url", "pattern", "route", "depth", "parent_id")
        update_rows(Link, [{name: getattr(link, name) for name in columns} for link in moved])
        return new + moved

    def _has_room_for(self, link: Link) -> bool:
        patterns = self._patterns
        is_sitemap = patterns.by_key[link.pattern].role is Role.SITEMAP
        if is_sitemap and patterns.sitemaps >= url_lists.MAX_SITEMAPS:
            self._batch.note(f"Only the first {url_lists.MAX_SITEMAPS:,} sitemaps were read.")
            return False
        if patterns.links >= MAX_LINKS:
            self._batch.note(f"Only the first {MAX_LINKS:,} addresses were kept.")
            return False
        patterns.links += 1
        patterns.sitemaps += is_sitemap
        return True

    def _is_ours(self, url: str) -> bool:
        return self._owns("/".join(url.split("/", 3)[:3]))

    def _owns_origin(self, origin: str) -> bool:
        try:
            return "@" not in origin and directory.owns(self._domain.pk, Target.parse(origin))
        except ValueError:
            return False


def _absolute(text: str, base_url: str) -> str:
    """The protocol asks for whole URLs, and some shops give paths."""
    return Address.parse(ada_url.join_url(base_url, text) if text.startswith("/") else text).url


def _route_from(parent: Sent) -> list[str]:
    return list(dict.fromkeys([parent.link.pattern, *parent.link.route]))[:ROUTE_LENGTH]
