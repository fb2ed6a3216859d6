"""Addresses as Siemens engineers write them, with English or German letters."""

import re
from typing import Literal, NamedTuple, cast

Area = Literal["DB", "M", "I", "Q"]

AREA_BYTES = 2**16
WIDTH_LETTERS = {1: "B", 2: "W", 4: "D"}

_AREAS = {"M": "M", "I": "I", "E": "I", "Q": "Q", "A": "Q"}
_WIDTHS = {letter: width for width, letter in WIDTH_LETTERS.items()}
_ADDRESS = re.compile(
    r"(?:%|P#)?(?:DB ?(?P<db>\d{1,9})\.DB(?=[XBWD])|(?P<area>[MIEQA]))"
    r"(?P<width>[XBWD]?) *(?P<offset>\d{1,9})(?:\.(?P<bit>\d{1,9}))?",
    re.ASCII,
)
_OUT_OF_REACH = re.compile(r"%?(?:P[IEQA][BWD] *\d+|[TCZ] *\d+|[IEQA][XBWD]?[\d.]+:P)", re.ASCII)


class Location(NamedTuple):
    """``db`` is 0 outside data blocks. ``width`` is in bytes; a bit has that of the byte that holds it."""

    area: Area
    db: int
    offset: int
    width: int
    bit: int | None = None

    def __str__(self) -> str:
        """A value that no letter measures, such as a text, is named by its first byte."""
        if self.bit is not None:
            start = f"DB{self.db}.DBX" if self.area == "DB" else f"%{self.area}"
            return f"{start}{self.offset}.{self.bit}"
        start = f"DB{self.db}.DB" if self.area == "DB" else f"%{self.area}"
        return f"{start}{WIDTH_LETTERS.get(self.width, 'B')}{self.offset}"


def parse(text: str) -> Location:
    """Raises ValueError with what to write instead."""
    spelled = text.strip().upper()
    if (found := _ADDRESS.fullmatch(spelled)) is None:
        if _OUT_OF_REACH.fullmatch(spelled):
            raise ValueError(f"{text!r} is a timer, a counter or direct I/O; copy it into a data block")
        raise ValueError(
            f"{text!r:.60} is no S7 address; write it like DB10.DBW4, DB10.DBX0.1, %MW20 or %I0.1. "
            "Names cannot be used: TIA Portal shows the offsets of a block that is not optimized"
        )
    bit = None if found["bit"] is None else int(found["bit"])
    if found["width"] in _WIDTHS and bit is not None:
        raise ValueError(f"{text!r} names both a size and a bit; a bit is written DB10.DBX0.1 or %M0.1")
    if found["width"] not in _WIDTHS and (bit is None or bit > 7):
        raise ValueError(f"{text!r} needs a bit from .0 to .7, or one of the sizes B, W and D")
    if found["db"] and not 1 <= int(found["db"]) < 2**16:
        raise ValueError(f"{text!r}: data blocks are numbered from 1 to 65535")
    area = cast(Area, _AREAS.get(found["area"], "DB"))
    return Location(area, int(found["db"] or 0), int(found["offset"]), _WIDTHS.get(found["width"], 1), bit)
