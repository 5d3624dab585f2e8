import pytest

from apps.core.errors import BadInput, TooLarge
from apps.core.text.documents import (
    MAX_DEPTH,
    MAX_VALUES,
    children,
    load_json,
    load_json_lines,
    load_xml,
    load_yaml,
)


@pytest.mark.parametrize(
    ("load", "text"),
    [
        (load_json, '{"all": {"row": [\n{"pin": 1.10},\n\n{"pin": "NO"},\n]}}'),
        (load_yaml, "all:\n  row: [{pin: 1.10},\n\n    {pin: NO}]"),
        (load_xml, '<all xmlns:x="urn:x">\n<row pin="1.10"/>\n\n<row><x:pin>NO</x:pin></row></all>'),
    ],
)
def test_every_format_gives_the_same_tree_with_lines_and_values_as_written(load, text):
    rows = load(text)["all"]["row"]
    assert list(children(rows, 1)) == [("", {"pin": "1.10"}, 2), ("", {"pin": "NO"}, 4)]


@pytest.mark.parametrize(
    ("load", "text"), [(load_json, '{"a": 1}\n{"a": 2}'), (load_yaml, "a: 1\n---\na: 2")]
)
def test_several_documents_form_a_list(load, text):
    assert load(text) == [{"a": "1"}, {"a": "2"}]


@pytest.mark.parametrize(
    ("load", "nest"),
    [
        (load_json, lambda depth: "[" * depth + "]" * depth),
        (load_json, lambda depth: "[" + '{"a":' * (depth - 1) + "1" + "}" * (depth - 1) + "]"),
        (load_yaml, lambda depth: "[" * depth + "]" * depth),
        (load_xml, lambda depth: "<a>" * depth + "</a>" * depth),
    ],
)
def test_nesting_is_limited(load, nest):
    assert load(nest(MAX_DEPTH))
    for depth in (MAX_DEPTH + 1, 100_000):
        with pytest.raises(TooLarge, match="nested"):
            load(nest(depth))


@pytest.mark.parametrize(
    ("load", "text"),
    [
        (load_json, '[\n{"password": hunter2}]'),
        (load_json, '["hunter2",\n"a"'),
        (load_yaml, "a: b\npassword: hunter2: c"),
        (load_yaml, "a: b\npassword: *hunter2"),
        (load_yaml, "hunter2: a\nhunter2: b"),
        (load_xml, "\n<a>hunter2</b>"),
    ],
)
def test_a_broken_document_is_refused_with_its_line_and_without_its_content(load, text):
    with pytest.raises(BadInput, match="broken at line 2") as refusal:
        load(text)
    assert "hunter2" not in str(refusal.value)


def test_too_many_json_values_are_refused():
    with pytest.raises(TooLarge, match="values"):
        load_json("[" + "1," * (MAX_VALUES + 1) + "1]")


def test_a_broken_json_line_does_not_stop_the_others():
    first, (line, error), last = load_json_lines('{"a": 1}\n\n{"a": \n[2]\n')
    assert (first, line, last) == ((1, {"a": "1"}), 3, (4, ["2"]))
    assert isinstance(error, BadInput)


def test_yaml_merges_fill_in_what_a_mapping_lacks():
    assert load_yaml("base: &base {a: 1, b: 2}\nrow: {b: 3, <<: *base}")["row"] == {"a": "1", "b": "3"}


def test_yaml_aliases_count_at_their_expanded_size():
    levels = [f"a{level + 1}: &a{level + 1} [{f'*a{level}, ' * 9}]" for level in range(12)]
    with pytest.raises(TooLarge, match="expands"):
        load_yaml("\n".join(["a0: &a0 x", *levels]))


def test_yaml_aliases_count_at_their_expanded_depth():
    levels = [f"a{level + 1}: &a{level + 1} [*a{level}]" for level in range(MAX_DEPTH)]
    with pytest.raises(TooLarge, match="nested"):
        load_yaml("\n".join(["a0: &a0 x", *levels]))


def test_yaml_tags_run_no_code():
    assert load_yaml("!!python/object/apply:len [abc]") == ["abc"]


def test_xml_entities_are_refused():
    with pytest.raises(BadInput, match="entities"):
        load_xml('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')


def test_an_external_dtd_is_not_read(tmp_path):
    dtd = tmp_path / "a.dtd"
    dtd.write_text('<!ATTLIST a leaked CDATA "yes">')
    assert load_xml(f'<!DOCTYPE a SYSTEM "{dtd.as_uri()}"><a>b</a>') == {"a": "b"}


def test_xml_that_was_decoded_ignores_its_declared_encoding():
    assert load_xml('<?xml version="1.0" encoding="UTF-16"?><a>é</a>') == {"a": "é"}
