import gzip
import io
import random
import tracemalloc

import pytest

from apps.core.errors import BadInput, TooLarge
from apps.core.text.decoding import MAX_GZIP_MEMBERS, decode, decode_unicode, iter_lines, read_limited, unpack

LIMIT = 2**20
TEXT = "192.0.2.1:80 Zürich\n192.0.2.2:80 Москва\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["unmarked", "marked"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_encoding_gives_the_same_text(encoding, mark):
    assert decode((mark + TEXT).encode(encoding), limit=LIMIT) == TEXT


@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
def test_line_ends_become_lf(ending):
    assert decode(TEXT.replace("\n", ending).encode(), limit=LIMIT) == TEXT


def test_marks_of_joined_files_and_a_dos_end_mark_are_dropped():
    assert decode(TEXT.encode("utf-8-sig") * 2 + b"\x1a", limit=LIMIT) == TEXT * 2


def test_a_stray_byte_does_not_spoil_the_rest_of_utf8():
    assert decode(TEXT.encode() + b"\xff\n", limit=LIMIT) == TEXT + "\ufffd\n"


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", "Türkiye"),
        ("cp1252", "pässwörd"),
        ("cp1252", "Côte d’Ivoire, São Tomé, Genève"),
        ("cp1250", "Zveřejňované údaje ze seznamu nepovolených internetových her, příliš žluťoučký kůň"),
        ("cp1251", "Список рабочих прокси серверов, страна и город, обновляется каждый час"),
        ("cp932", "プロキシサーバーの一覧です。毎時間更新されます"),
        ("gb18030", "免费代理服务器列表，每小时更新一次，中国的地址和端口"),
    ],
)
def test_legacy_code_pages_are_told_from_a_few_words(encoding, words):
    text = "192.0.2.1:80\n" * 500 + words
    assert decode(text.encode(encoding), limit=LIMIT) == text


def test_a_declared_code_page_beats_the_guess():
    text = '<?xml version="1.0" encoding="windows-1251"?><a>я</a>'
    assert decode(text.encode("cp1251"), limit=LIMIT) == text


@pytest.mark.parametrize("name", ["utf-16", "utf-8", "hex", "idna", "no-such-page"])
def test_a_declaration_that_cannot_be_true_is_ignored(name):
    text = f'<meta charset="{name}">Zürich'
    assert decode(text.encode("cp1252"), limit=LIMIT) == text


def test_gzip_is_unpacked_with_all_its_members_even_when_packed_twice():
    packed = gzip.compress(TEXT.encode()) * 2
    assert decode(packed, limit=LIMIT) == decode(gzip.compress(packed), limit=LIMIT) == TEXT * 2


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_is_exact(pack):
    assert len(decode(pack(b"a" * 1000), limit=1000)) == 1000
    with pytest.raises(TooLarge, match="1,000 bytes"):
        decode(pack(b"a" * 1001), limit=1000)


def test_a_gzip_bomb_is_refused_without_being_inflated():
    bomb = gzip.compress(b"a" * 20 * LIMIT) * 10
    tracemalloc.start()
    try:
        with pytest.raises(TooLarge, match=r"unpacked file .* 1 MiB"):
            decode(bomb, limit=LIMIT)
        assert tracemalloc.get_traced_memory()[1] < 4 * LIMIT
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(TEXT.encode())[:-9], "cut short"),
        (gzip.compress(TEXT.encode())[:-8] + b"12345678", "corrupt"),
        (gzip.compress(TEXT.encode()) + b"more", "other data follows"),
        (gzip.compress(b"") * (MAX_GZIP_MEMBERS + 1), "members"),
        (b"PK\x03\x04 sheet", "xlsx"),
        (gzip.compress(b"%PDF-1.7"), "PDF"),
        (b"{\\rtf1 192.0.2.1:80}", "RTF"),
        (random.Random(1).randbytes(4000), "binary data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_text_is_refused_with_the_cause(data, cause):
    with pytest.raises(BadInput, match=cause):
        decode(data, limit=LIMIT)


def test_a_stream_is_read_no_further_than_one_byte_past_the_limit():
    assert read_limited(io.BytesIO(b"a" * 100_000), limit=100_000) == b"a" * 100_000
    stream = io.BytesIO(b"a" * 200_000)
    with pytest.raises(TooLarge):
        read_limited(stream, limit=100_000)
    assert stream.tell() == 100_001


@pytest.mark.parametrize("ending", ["", "\n"])
def test_lines_survive_the_seams_between_chunks(ending):
    lines = [str(number) * (number % 3) for number in range(50_000)]
    assert list(iter_lines("\n".join(lines) + ending)) == lines


def test_the_steps_of_decoding_serve_readers_that_know_their_own_charset():
    legacy = "Чайник".encode("cp1251")
    assert unpack(gzip.compress(legacy), limit=100) == legacy
    assert decode_unicode(legacy) is None
    assert decode_unicode("Чайник".encode()) == "Чайник"
