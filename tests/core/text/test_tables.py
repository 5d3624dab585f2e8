import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apps.core.text.tables import find_delimiter, header_key, read_rows, restore_cell, safe_cell


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|"])
def test_rows_come_unpadded_with_their_lines(delimiter):
    text = 'Weekly report\n\nname~note\n~\n one ~ "a, b; ""c"""\n'.replace("~", delimiter)
    assert list(read_rows(text)) == [(1, ["Weekly report"]), (3, ["name", "note"]), (5, ["one", 'a, b; "c"'])]


def test_a_sep_line_names_the_delimiter():
    assert list(read_rows("sep=;\na,b,c;d\n")) == [(2, ["a,b,c", "d"])]


def test_decimal_commas_do_not_outvote_semicolons():
    assert find_delimiter("a;b\n1,5;2,5\n3,5;4,5\n") == ";"


def test_one_column_has_no_delimiter():
    assert find_delimiter("# a, b\none\ntwo\n") is None


def test_a_quoted_cell_may_span_lines():
    assert list(read_rows('a,"one\n\ntwo"\nb,c')) == [(1, ["a", "one\n\ntwo"]), (4, ["b", "c"])]


@pytest.mark.parametrize("first", ['a,"open', 'a,mid"dle'])
@pytest.mark.parametrize("last", ["d,e", 'd,"e"', 'd,e"f'])
def test_a_stray_quote_does_not_swallow_later_rows(first, last):
    assert [row.cells[0] for row in read_rows(f"{first}\nb,c\n{last}\n")] == ["a", "b", "d"]


def test_a_huge_cell_does_not_cost_the_other_rows():
    assert [row.cells[0] for row in read_rows(f'a,"{"x" * 200_000}"\nb,c\n')] == ["a", "b"]


@pytest.mark.parametrize(
    "name", ["IP Address", "ip_address", " IP-ADDRESS: ", "ipAddress (v4)", "ÍP address"]
)
def test_spellings_of_a_header_share_a_key(name):
    assert header_key(name) == "ipaddress"


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1"])
def test_no_cell_starts_a_formula(text):
    assert safe_cell(text) == "'" + text


@pytest.mark.parametrize("text", ["", "plain", "'tis", "users'", "a=b"])
def test_harmless_cells_are_left_alone_both_ways(text):
    assert safe_cell(text) == restore_cell(text) == text


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.text("'=-@ \ta", max_size=6))
def test_a_guarded_cell_is_restored_exactly_even_after_trimming(text):
    assert restore_cell(safe_cell(text).strip()) == text
