"""Bindings for the Siemens addresses in a site's tag list."""

import re
from collections.abc import Sequence
from typing import Any, get_args

from twin.files.taglists import SiteTag
from twin.links.binary import size_of
from twin.links.config import WireType
from twin.links.drafts import Draft, Drafter
from twin.links.exports import kepware
from twin.links.s7.notation import WIDTH_LETTERS, Location, parse
from twin.links.values import TEXT_TYPES

_WIRE_TYPES = {
    **{theirs.lower(): name for name, theirs in kepware.TYPES.items()},
    **{name.lower(): name for name in get_args(WireType)},
    **{"word": "UINT", "dword": "UDINT", "lword": "ULINT", "time": "DINT", "string": "S7STRING"},
}
_STRING = re.compile(r"string *\[ *(\d{1,3}) *\]", re.ASCII)
_LETTERS = re.compile(r"array *\[ *(-?\d{1,5}) *\.\. *(-?\d{1,5}) *\] *of +char", re.ASCII)
_LONGEST_TEXT = 254


class S7Drafter(Drafter):
    @staticmethod
    def recognises(tag: SiteTag) -> bool:
        """Any other list with such addresses may as well be meant for OPC UA."""
        return str(tag.source) in ("step7", "tia-block") and _location(tag) is not None

    def assumptions(self, drafts: Sequence[Draft]) -> list[str]:
        in_blocks = any(each.binding.get("address", "").startswith("DB") for each in drafts)
        return ["The addresses in data blocks hold only while the blocks are not optimized."] * in_blocks

    def binding(self, tag: SiteTag) -> dict[str, Any]:
        if (at := _location(tag)) is None:
            return {}
        if not tag.type:
            return {"address": str(at)}
        kind, length = _type_of(tag)
        if kind is None or (length is not None and not 1 <= length <= _LONGEST_TEXT):
            return {}
        if kind in TEXT_TYPES or size_of(kind) not in WIDTH_LETTERS:
            start = {"address": str(at._replace(width=1, bit=None)), "type": kind}
            return {} if at.bit else start | ({"length": length} if length else {})
        fits = (kind == "BOOL") == (at.bit is not None) and size_of(kind) == at.width
        return {"address": str(at), "type": kind} if fits else {}


def _location(tag: SiteTag) -> Location | None:
    try:
        return parse(tag.address)
    except ValueError:
        return None


def _type_of(tag: SiteTag) -> tuple[str | None, int | None]:
    """With a text's length, if the list tells it."""
    spelled = tag.type.strip().lower()
    if found := _STRING.fullmatch(spelled):
        return "S7STRING", int(found[1])
    if found := _LETTERS.fullmatch(spelled):
        return "STRING", int(found[2]) - int(found[1]) + 1
    return _WIRE_TYPES.get(spelled), _LONGEST_TEXT if spelled == "string" else None
