"""A tag list for one device of Kepware's Modbus TCP/IP Ethernet driver or OPC UA Client driver."""

import csv
import io

from twin.core.errors import InputError
from twin.core.tags import Side
from twin.links.addresses import AddressMap
from twin.links.config import MODICON_DIGITS
from twin.links.exports.listing import site_type
from twin.links.places import Address, Register

TYPES = {
    "BOOL": "Boolean",
    "INT": "Short",
    "UINT": "Word",
    "DINT": "Long",
    "UDINT": "DWord",
    "REAL": "Float",
    "STRING": "String",
}

_HEADER = (
    *("Tag Name", "Address", "Data Type", "Respect Data Type", "Client Access", "Scan Rate", "Scaling"),
    *("Raw Low", "Raw High", "Scaled Low", "Scaled High", "Scaled Data Type", "Clamp Low", "Clamp High"),
    *("Eng Units", "Description", "Negate Value"),
)
_FASTEST_SCAN_MS = 10


def kepware_csv(addresses: AddressMap[Address]) -> tuple[str, list[str]]:
    """The file, and what it cannot say. The dots in our names become Kepware's tag groups."""
    remarks = _device_settings([each for _, _, each in addresses.items() if isinstance(each, Register)])
    scan_ms = max(_FASTEST_SCAN_MS, round(1000 * addresses.config.interval_seconds))
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, _HEADER)
    writer.writeheader()
    for block, tag, address in addresses.items():
        scale = "" if address.scale == 1 else f" (in units of {address.scale:g})"
        writer.writerow(
            {
                "Tag Name": tag.name,
                "Address": _modicon(address) if isinstance(address, Register) else str(address),
                "Data Type": TYPES[site_type(tag, address)],
                "Respect Data Type": 1,
                "Client Access": "R/W" if block.writer is Side.CONTROLLER else "RO",
                "Scan Rate": scan_ms,
                "Description": tag.meaning + scale,
            }
        )
    return buffer.getvalue(), remarks


def _modicon(register: Register) -> str:
    address = f"{MODICON_DIGITS[register.table]}{register.offset + 1:05}"
    if register.type == "STRING":
        return f"{address}.{2 * register.width}{'H' if register.byte_order == 'big' else 'L'}"
    return address if register.bit is None else f"{address}.{register.bit}"


def _device_settings(registers: list[Register]) -> list[str]:
    """Kepware keeps these with the device, so the whole file must agree on them."""
    numbers = [each for each in registers if each.type != "STRING" and each.table in ("holding", "input")]
    settings = {
        "device id": {str(each.device_id) for each in registers},
        "First Word Low": {_switch(each.word_order == "little") for each in numbers if each.width > 1},
        "Modbus Byte Order": {_switch(each.byte_order == "big") for each in numbers},
    }
    for name, values in settings.items():
        if len(values) > 1:
            raise InputError(f"a Kepware file holds one device, but these tags differ in its {name}")
    wanted = ", ".join(f"{name} {value}" for name, values in settings.items() for value in values)
    return [f"set up the Kepware device with {wanted}, and zero-based addressing"] if registers else []


def _switch(on: bool) -> str:
    return "enabled" if on else "disabled"
