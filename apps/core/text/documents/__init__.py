"""JSON, JSON Lines, YAML and XML, loaded within limits into one kind of tree that knows its lines."""

from apps.core.text.documents.from_json import load_json, load_json_lines
from apps.core.text.documents.from_xml import TEXT_KEY, load_xml
from apps.core.text.documents.from_yaml import load_yaml
from apps.core.text.documents.tree import MAX_DEPTH, MAX_VALUES, Node, children

__all__ = [
    "MAX_DEPTH",
    "MAX_VALUES",
    "TEXT_KEY",
    "Node",
    "children",
    "load_json",
    "load_json_lines",
    "load_xml",
    "load_yaml",
]
