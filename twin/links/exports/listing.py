"""The plain tag list: one row for each tag."""

from collections.abc import Iterator
from typing import NamedTuple

from twin.core.tags import Tag
from twin.links.addresses import AddressMap
from twin.links.exports.identifiers import variable_of
from twin.links.places import Address, JsonField, Register


class Row(NamedTuple):
    """``type`` is the site's, where a binding names it. ``variable`` is the name in the Structured Text."""

    name: str
    type: str
    address: str
    encoding: str
    link: str
    writer: str
    variable: str
    description: str


def rows(link: str, addresses: AddressMap[Address]) -> Iterator[Row]:
    with_handshake = {block for layout in addresses.layouts for block in layout.blocks}
    for block, tag, address in addresses.items():
        variable = variable_of(tag.name) if block in with_handshake else ""
        place = (site_type(tag, address), str(address), _encoding(address))
        yield Row(tag.name, *place, link, block.writer.value, variable, tag.meaning)


def site_type(tag: Tag, address: Address) -> str:
    return (None if isinstance(address, JsonField) else address.type) or tag.type.value


def _encoding(address: Address) -> str:
    parts = []
    if isinstance(address, Register):
        if address.width > 1:
            parts.append(f"{address.width} registers")
        if address.width > 1 and address.type != "STRING":
            parts.append(f"{'high' if address.word_order == 'big' else 'low'} word first")
        if address.byte_order == "little" and address.table in ("holding", "input"):
            parts.append("bytes swapped")
    if address.scale != 1:
        parts.append(f"scale {address.scale:g}")
    return ", ".join(parts)
