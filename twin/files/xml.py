"""Reads XML that anyone may have written. No format of ours has a DTD, so no entity is ever expanded."""

from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

_MAX_DEPTH = 200
_MAX_ELEMENTS = 2_000_000
_BLOCK_BYTES = 1 << 16


class _Builder(TreeBuilder):
    """Drops the namespaces of elements and attributes, in which the versions of a format differ."""

    def __init__(self, wanted: str | None) -> None:
        super().__init__()
        self.finished: list[Element] = []
        self._wanted = wanted
        self._open: list[Element] = []
        self._held = 0

    def doctype(self, name: str, public: str | None, system: str | None) -> None:
        raise ParseError("it declares a document type, which is not safe to read")

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self._held += 1
        if len(self._open) >= _MAX_DEPTH or self._held > _MAX_ELEMENTS:
            raise ParseError(f"the limits are {_MAX_ELEMENTS:,} elements, nested {_MAX_DEPTH} deep")
        named = {name.rpartition("}")[2]: value for name, value in attributes.items()}
        self._open.append(super().start(tag.rpartition("}")[2], named))
        return self._open[-1]

    def end(self, tag: str, /) -> Element:
        element = super().end(self._open.pop().tag)
        if element.tag == self._wanted and self._open:
            self.finished.append(element)
            self._open[-1].remove(element)
            self._held -= sum(1 for _ in element.iter())
        return element


def parse(source: IO[bytes]) -> Element:
    """The whole document. Raises ParseError."""
    parser = XMLParser(target=_Builder(None))
    while block := source.read(_BLOCK_BYTES):
        parser.feed(block)
    root: Element = parser.close()
    return root


def elements(source: IO[bytes], tag: str) -> Iterator[Element]:
    """Each element of one name in turn, without holding the document. Raises ParseError."""
    builder = _Builder(tag)
    parser = XMLParser(target=builder)
    while block := source.read(_BLOCK_BYTES):
        parser.feed(block)
        yield from builder.finished
        builder.finished.clear()
    parser.close()
