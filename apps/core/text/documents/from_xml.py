import sys
from dataclasses import dataclass, field
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl, Locator

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from apps.core.errors import BadInput
from apps.core.text.documents.tree import (
    MAX_DEPTH,
    MAX_VALUES,
    Fields,
    Items,
    Node,
    too_deep,
    too_many_values,
)

TEXT_KEY = "#text"


def load_xml(text: str) -> Node:
    """Load a document as `{root name: content}`, without namespace prefixes.

    An element with text alone is that text, unpadded. Any other is a mapping of its attributes and children,
    with its text under `TEXT_KEY`; children that share a name form a list. Entity declarations are refused.
    """
    body = text.lstrip()
    lines_before = text.count("\n", 0, len(text) - len(body))
    # With externals allowed, a DOCTYPE may name a DTD. The standard reader still never fetches it.
    parser = DefusedExpatParser(forbid_entities=True, forbid_external=False)
    builder = _Builder(parser, lines_before)
    parser.setContentHandler(builder)
    try:
        parser.feed(body)
        parser.close()
    except DefusedXmlException:
        raise BadInput("The XML declares entities, which are not accepted.") from None
    except SAXParseException as error:
        line = (error.getLineNumber() or 1) + lines_before
        raise BadInput(f"The XML is broken at line {line}: {error.getMessage()}.") from None
    return builder.open[0].fields


@dataclass(slots=True)
class _Element:
    line: int
    fields: Fields = field(default_factory=Fields)
    first_lines: dict[str, int] = field(default_factory=dict)
    text: list[str] = field(default_factory=list)

    def add(self, name: str, value: Node, line: int) -> None:
        key = sys.intern(name.rpartition(":")[2])
        if key not in self.fields:
            self.fields.add(key, value, line)
            self.first_lines[key] = line
            return
        siblings = self.fields[key]
        if not isinstance(siblings, Items):
            first, siblings = siblings, Items()
            siblings.add(first, self.first_lines[key])
            self.fields[key] = siblings
        siblings.add(value, line)


class _Builder(ContentHandler):
    def __init__(self, locator: Locator, lines_before: int) -> None:
        super().__init__()
        self.locator = locator
        self.lines_before = lines_before
        self.open = [_Element(line=1)]
        self.size = 0

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self.size += 1 + len(attrs)
        if self.size > MAX_VALUES:
            raise too_many_values()
        if len(self.open) > MAX_DEPTH:
            raise too_deep()
        element = _Element((self.locator.getLineNumber() or 1) + self.lines_before)
        for key, value in attrs.items():
            if not key.startswith("xmlns"):
                element.add(key, value, element.line)
        self.open.append(element)

    def characters(self, content: str) -> None:
        self.open[-1].text.append(content)

    def endElement(self, name: str) -> None:
        element = self.open.pop()
        text = "".join(element.text).strip()
        if element.fields and text:
            element.add(TEXT_KEY, text, element.line)
        self.open[-1].add(name, element.fields or text, element.line)
