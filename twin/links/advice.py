"""Which key would mend a label. The probe says so."""

import re

from twin.core.tags import TEXT_BYTES, Value
from twin.links.values import Conversion, trimmed

_NO_READ = re.compile(r"(no[ _-]?read|no[ _-]?code|read[ _-]?error|error|\?\?\?|###|\*\*\*)", re.IGNORECASE)
_SYMBOLOGY = re.compile(
    r"\][A-Za-z][0-9A-Za-z]"
)  # what a scanner puts first if told to name the kind of code
_SSCC = re.compile(r"(\]..)?\(?00\)?[0-9]{18}")


def label_advice(conversion: Conversion, held: object, label: Value | None) -> str:
    """``label`` is what the binding makes of ``held``, or None if it makes nothing. "" if all seems well."""
    if isinstance(held, list) and all(type(each) is int for each in held):
        held = bytes(each % 256 for each in held)
    if isinstance(held, bytes) and conversion.kind != "S7STRING" and (room := _s7_room(held)):
        return f'it starts like a Siemens STRING; try type = "S7STRING", length = {room}'
    try:
        text = trimmed(conversion.text_of(held))
    except ValueError:
        return (
            'try encoding = "cp1252"'
            if isinstance(held, bytes | str) and conversion.kind != "S7STRING"
            else ""
        )
    if label is None:
        if conversion.pattern is not None or len(text.encode()) <= TEXT_BYTES:
            return ""
        if _SSCC.match(text):
            return "it starts like a GS1 shipping code; try pattern = '00\\)?(\\d{18})'"
        return (
            "the pattern must pick the part that tells totes apart, such as a serial at the end: '(.{12})$'"
        )
    if no_read := _NO_READ.match(str(label)):
        return f'{label!r} seems to mean that no label was read; try no_read = ["{no_read[0]}*"]'
    if _SYMBOLOGY.match(str(label)):
        return f"{label!r} starts with the name of its kind of code; try pattern = '^\\]..(.*)'"
    if not str(label).isprintable():
        return f"{label!r} holds control characters; try a pattern, such as '^([ -~]*)'"
    return ""


def _s7_room(data: bytes) -> int:
    """A first byte that is the field's size, give or take its header, and then a length."""
    if len(data) < 4 or not (0 <= data[1] <= data[0] and data[0]):
        return 0
    letters = data[2 : 2 + data[1]]
    fits = -3 <= data[0] - len(data) <= 0 or (data[0] == 254 and data[1] < 0x20)
    return (
        data[0]
        if fits and (data[1] < 0x20 or data[0] < len(data)) and all(each >= 0x20 for each in letters)
        else 0
    )
