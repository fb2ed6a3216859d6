"""Bindings for the registers in a site's tag list."""

import re
from collections.abc import Sequence
from typing import Any, cast

from twin.files.taglists import SiteTag
from twin.links.drafts import Draft, Drafter
from twin.links.exports import kepware
from twin.links.modbus.config import MODICON_DIGITS, MODICON_TABLES, ModbusConfig, Table

_WIRE_TYPES = {
    spelling.lower(): name for name, theirs in kepware.TYPES.items() for spelling in (name, theirs)
}
_MODICON = re.compile(r"([0134])(\d{4,5})(?:\.(\d{1,2})|\.(\d{1,3})([HL]))?", re.ASCII)
_AS_EXPORTED = re.compile(
    r"device (\d{1,3}) (holding|input|coil|discrete) offset (\d{1,5})(?: bit (\d{1,2}))?"
)
_FACTORY_IO: dict[str, Table] = {
    "input": "discrete",
    "coil": "coil",
    "input reg": "input",
    "holding reg": "holding",
}


class ModbusDrafter(Drafter):
    config: ModbusConfig

    @staticmethod
    def recognises(tag: SiteTag) -> bool:
        return tag.source == "factory-io" or bool(
            _MODICON.fullmatch(tag.address) or _AS_EXPORTED.fullmatch(tag.address)
        )

    def assumptions(self, drafts: Sequence[Draft]) -> list[str]:
        wide = any(each.binding.get("type") in ("DINT", "UDINT", "REAL") for each in drafts)
        scaled = any(each.tag.source == "factory-io" and each.tag.type.lower() == "float" for each in drafts)
        return [
            *["The list does not tell the word order of 32-bit values. `twin probe` shows all four."] * wide,
            *["Factory I/O multiplies each Float by its driver's scale. Add scale = 1 / that."] * scaled,
        ]

    def binding(self, tag: SiteTag) -> dict[str, Any]:
        """The address is counted as the link's ``address_base`` says."""
        config = self.config
        extras: dict[str, Any] = {}
        if found := _MODICON.fullmatch(tag.address):
            table, offset, bit = MODICON_TABLES[int(found[1])], int(found[2]) - 1, found[3]
            if found[4]:
                extras = {"length": int(found[4]), "byte_order": "big" if found[5] == "H" else "little"}
        elif found := _AS_EXPORTED.fullmatch(tag.address):
            table, offset, bit = cast(Table, found[2]), int(found[3]), found[4]
            extras = {"device_id": int(found[1])}
        elif tag.source == "factory-io":
            words, _, number = tag.address.lower().rpartition(" ")
            table, offset, bit = _FACTORY_IO[words], int(number), None
        elif tag.source == "plain" and re.fullmatch(r"[0-9]{1,4}", tag.address):
            table, offset, bit = "holding", int(tag.address) - (config.address_base == 1), None
        else:
            return {}
        kind = _WIRE_TYPES.get(tag.type.lower().partition("[")[0])
        if tag.source == "factory-io":  # it scales a Float into one register
            kind = "INT" if table in ("input", "holding") else "BOOL"
        if kind is None or not 0 <= offset < 2**16:
            return {}
        if config.address_base == "modicon":
            binding: dict[str, Any] = {"address": int(f"{MODICON_DIGITS[table]}{offset + 1:04}")}
        else:
            binding = {"address": offset + (config.address_base or 0)}
        binding |= {"table": table}
        extras |= {"type": kind} if bit is None else {"length" if kind == "STRING" else "bit": int(bit)}
        usual = {"table": "holding", "device_id": config.device_id, "byte_order": config.byte_order}
        return {key: value for key, value in (binding | extras).items() if usual.get(key) != value}
