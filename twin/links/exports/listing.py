"""The plain tag list: one row for each tag."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from twin.core.tags import Tag
from twin.links.addresses import Address, AddressMap
from twin.links.exports.identifiers import variable_of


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


def rows(link: str, addresses: AddressMap[Any, Any]) -> Iterator[Row]:
    with_handshake = {block for layout in addresses.layouts for block in layout.blocks}
    for block, tag, address in addresses.items():
        variable = variable_of(tag.name) if block in with_handshake else ""
        scale = [f"scale {address.scale:g}"] * (address.scale != 1)
        place = (site_type(tag, address), str(address), ", ".join(addresses.encoding(address) + scale))
        yield Row(tag.name, *place, link, addresses.writer_of(block), variable, tag.meaning)


def site_type(tag: Tag, address: Address) -> str:
    return address.type or tag.type.value
