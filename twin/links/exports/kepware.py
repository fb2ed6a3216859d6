"""A tag list for one device of a Kepware driver."""

import csv
import io
from collections.abc import Callable
from typing import Any

from twin.core.tags import Side
from twin.links.addresses import AddressMap, AddressT
from twin.links.exports.listing import site_type

TYPES = {
    "BOOL": "Boolean",
    "INT": "Short",
    "UINT": "Word",
    "DINT": "Long",
    "UDINT": "DWord",
    "REAL": "Float",
    "STRING": "String",
    "LINT": "LLong",
    "ULINT": "QWord",
    "LREAL": "Double",
}

_NEAREST = {"BYTE": "UINT", "USINT": "UINT", "SINT": "INT", "S7STRING": "STRING"}
_HEADER = (
    *("Tag Name", "Address", "Data Type", "Respect Data Type", "Client Access", "Scan Rate", "Scaling"),
    *("Raw Low", "Raw High", "Scaled Low", "Scaled High", "Scaled Data Type", "Clamp Low", "Clamp High"),
    *("Eng Units", "Description", "Negate Value"),
)
_FASTEST_SCAN_MS = 10


def kepware_csv(addresses: AddressMap[Any, AddressT], spell: Callable[[AddressT], str]) -> str:
    """The dots in our names become Kepware's tag groups."""
    scan_ms = max(_FASTEST_SCAN_MS, round(1000 * addresses.config.interval_seconds))
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, _HEADER)
    writer.writeheader()
    for block, tag, address in addresses.items():
        scale = "" if address.scale == 1 else f" (in units of {address.scale:g})"
        kind = site_type(tag, address)
        writer.writerow(
            {
                "Tag Name": tag.name,
                "Address": spell(address),
                "Data Type": TYPES[_NEAREST.get(kind, kind)],
                "Respect Data Type": 1,
                "Client Access": "R/W" if block.writer is Side.CONTROLLER else "RO",
                "Scan Rate": scan_ms,
                "Description": tag.meaning + scale,
            }
        )
    return buffer.getvalue()
