"""Lists of one rule a line. Each line is judged alone, so a file may mix syntaxes."""

import re

from apps.blocklist import names
from apps.blocklist.lists import adblock, resolvers
from apps.blocklist.lists.records import Findings, Skip
from apps.core.text.decoding import iter_lines

COMMENT_MARKS = ("#", "!", ";", "//")

_PLAIN_NAME = re.compile(r"[a-zA-Z0-9][\w.-]*+")
_TRAILING_COMMENT = re.compile(r"\s(?:[#;!]|//)")
_ADBLOCK_HEADER = re.compile(r'\s*+"?(?:\[(?:adblock|ublock|adguard)|!)', re.IGNORECASE)
_ADBLOCK_RULE = re.compile(r"^[ \t]*+(?:\|\||@@|[\w.,-]++##)", re.MULTILINE)
_HOSTS_LINE = re.compile(r"(0|\d++(?:\.\d++){3}|[0-9a-fA-F]*+:[0-9a-fA-F:]++(?:%\w++)?)\s++([^\s#][^#]*+).*")
_BULLET = re.compile(r"(?:[-*•–]|\d{1,7}[.)])\s+")
_SEPARATORS = re.compile(r"[\s,;]+")
_NOTE = re.compile(r"\s(?:\(|[-–] )")
_HOST_LIKE = re.compile(r"\.[^\W\d]")
_QUOTES = "\"'“”‘’<>"


class LineReader:
    def __init__(self, text: str) -> None:
        self._zone = resolvers.Zone()
        # To an ad blocker, a bare line is a piece of a URL: `site.example/ads` does not block the site.
        self._has_rules = bool(_ADBLOCK_RULE.search(text))
        self._is_filter_list = self._has_rules and bool(_ADBLOCK_HEADER.match(text))

    def hosts(self, line: str) -> list[str]:
        """What a stripped line blocks. A comment gives nothing, and any other line without a block `Skip`."""
        if _PLAIN_NAME.fullmatch(line) and not self._is_filter_list:
            return [line]
        line = _unwrapped(line)
        if not line or line.startswith(COMMENT_MARKS) or _ADBLOCK_HEADER.match(line):
            return []
        if adblock.COSMETIC.match(line):
            raise Skip("a cosmetic rule")
        if comment := _TRAILING_COMMENT.search(line):
            line = line[: comment.start()].rstrip()
        if entry := _HOSTS_LINE.fullmatch(line):
            return resolvers.read_hosts(entry[1], _SEPARATORS.split(entry[2].strip()))
        for read in (resolvers.read_dnsmasq, resolvers.read_unbound, self._zone.read):
            if found := read(line):
                return found
        if bullet := _BULLET.match(line):
            line = _unwrapped(line[bullet.end() :])
        return adblock.read_rule(line) if adblock.is_rule(line) else self._plain(line)

    def _plain(self, line: str) -> list[str]:
        """Names, wildcards and URLs. Prose that mentions a name does not block it."""
        line = _NOTE.split(line, maxsplit=1)[0]
        words = _SEPARATORS.split(line.partition("#")[0])
        if "://" in words[0]:  # Commas are part of a URL, unless another follows.
            words = re.split(r"[,;]?\s+|[,;](?=\w+://)", line)
        words = [word.strip(_QUOTES) for word in words if word]
        if not words or (len(words) > 1 and not all(map(_HOST_LIKE.search, words))):
            raise Skip(names.NOT_A_NAME)
        return [self._host(word) for word in words]

    def _host(self, word: str) -> str:
        host, _, path = word.split("://", 1)[-1].partition("/")
        is_url = "://" in word
        if path not in {"", "*"} and (
            self._is_filter_list or "*" in path or (self._has_rules and not is_url)
        ):
            raise Skip(adblock.PATH)
        if "*" in host.removeprefix("*."):
            raise Skip(adblock.PATTERN)
        if self._is_filter_list and not (host[:1].isalnum() and names.has_known_ending(host.lower())):
            raise Skip(adblock.PATTERN)
        return names.host_of(word)


def read_lines(text: str, findings: Findings) -> None:
    reader = LineReader(text)
    for number, line in enumerate(iter_lines(text), 1):
        read_line(reader, line.strip(), number, findings)


def read_line(reader: LineReader, line: str, number: int, findings: Findings) -> None:
    try:
        for host in reader.hosts(line):
            findings.block(host, number, line)
    except names.BadName as error:
        findings.skip(error.reason, number, line)
    except Skip as skip:
        findings.skip(skip.reason, number, line)
        if skip.cancels:
            findings.cancel(skip.cancels)


def _unwrapped(line: str) -> str:
    """Without the empty cells and the quotes that a spreadsheet adds."""
    line = line.rstrip(",;\t ")
    if (
        len(line) > 1
        and line[0] == line[-1]
        and line[0] in "\"'"
        and line[0] not in line[1:-1].replace('""', "")
    ):
        return line[1:-1].replace('""', '"').strip()
    return line
