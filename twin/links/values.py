"""How a value is converted on its way to and from the site, on every protocol.

A protocol hands over what the site holds as plain Python: a bool, a number, text, bytes or a list of bytes.
A tag's role says how strict to be. Data must fit exactly. A counter may have any width and sign, since
only its steps matter. A tracking number may too, since it only has to find its way back.
"""

import enum
import math
import re
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from twin.core.tags import PADDING, TEXT_BYTES, Tag, TagType, Value
from twin.links.tracking import TrackingNumbers

WHOLE_RANGES = {
    "BOOL": (0, 1),
    "SINT": (-(2**7), 2**7 - 1),
    "USINT": (0, 2**8 - 1),
    "BYTE": (0, 2**8 - 1),
    "INT": (-(2**15), 2**15 - 1),
    "UINT": (0, 2**16 - 1),
    "DINT": (-(2**31), 2**31 - 1),
    "UDINT": (0, 2**32 - 1),
    "LINT": (-(2**63), 2**63 - 1),
    "ULINT": (0, 2**64 - 1),
}
TEXT_TYPES = ("STRING", "S7STRING")

_EXACTLY: dict[str | None, range] = {None: range(2**32)} | {
    kind: range(low, high + 1) for kind, (low, high) in WHOLE_RANGES.items() if kind != "BOOL"
}
_EXACT_IN = {"REAL": 2**24, "LREAL": 2**53}
_WHOLE = re.compile(r"[+-]?[0-9]{1,40}")
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_SURROGATE = re.compile("[\ud800-\udfff]")
_LONGEST_HELD = 1024  # bounds the work of a site's pattern
_WRAPS = {TagType.UINT16: 2**16, TagType.UINT32: 2**32}
_HEARTBEAT_WRAP = 65521  # a prime, so that a step in the high word alone still shows


class Role(enum.Enum):
    DATA = enum.auto()
    TRACKING = enum.auto()
    TRACKING_OR_NONE = enum.auto()
    """Here 0 is no number, but says that there is none."""
    COUNTER = enum.auto()
    """Of the handshake or a plain trigger. Nothing can be taken without it."""
    NOTE = enum.auto()
    """A counter that may be 0 for "not kept"."""
    HEARTBEAT = enum.auto()
    """Anything that keeps changing."""


@dataclass(slots=True, eq=False)
class Conversion:
    """One tag's. ``kind`` is the site's IEC 61131-3 type and ``length`` its room for text, where known."""

    tag: Tag
    role: Role = Role.DATA
    kind: str | None = None
    length: int | None = None
    scale: float = 1.0
    encoding: str = "utf-8"
    pattern: re.Pattern[str] | None = None
    no_read: re.Pattern[str] | None = None
    codes: Mapping[int, int | str] = field(default_factory=dict)
    numbers: TrackingNumbers | None = None
    _as_it_is: range = range(0)  # worked out from the others
    _is_a_bit: bool = False

    def __post_init__(self) -> None:
        unchanged = self.scale == 1 and not self.codes and self.numbers is None
        self._as_it_is = range(_WRAPS.get(self.tag.type, 0) * unchanged)
        self._is_a_bit = unchanged and self.tag.type is TagType.BOOL and self.role is Role.DATA

    def read(self, held: object) -> Value:
        """Our value for what the site holds. Raises ValueError if there is none."""
        ours = self.tag.type
        if type(held) is int and held in self._as_it_is:
            return held  # nearly every value on a link, so it goes first
        if self._is_a_bit and type(held) is bool:
            return held
        if ours is TagType.TEXT:
            return self._label(held)
        if self.role is Role.HEARTBEAT and not (type(held) is int and 0 <= held < 2**16):
            return _pulse(held)
        if self.codes and (code := self._our_code(held)) is not None:
            return ours.cast(code)
        number = held if type(held) is int else self._number(held)
        if self.scale != 1:
            number = _finite(number) * self.scale
            number = number if ours is TagType.FLOAT32 else round(_finite(number))
        if self.role is Role.DATA or ours is TagType.BOOL:
            return ours.cast(number)
        if self.numbers is not None:
            return self.numbers.ours(_whole(number)) if number or self.role is Role.TRACKING else 0
        wrap = _WRAPS.get(ours)  # a plain trigger is a DINT, and stays as it is for its ack
        return round(number) % wrap if wrap else round(number)

    def write(self, value: Value) -> Value:
        """What the site is to hold: text for a text type, else a number. Raises ValueError if it cannot."""
        if type(value) is int and value in self._as_it_is and value in _EXACTLY.get(self.kind, ()):
            return value
        if self._is_a_bit and type(value) is bool and self.kind == "BOOL":
            return value
        if isinstance(value, str):
            return self._write_text(value)
        number: Value = value
        if self.codes:
            number = self._site_code(int(value))
        elif self.numbers is not None:
            number = self.numbers.theirs(int(value))
        if isinstance(number, str):
            return self._write_text(number)
        if self.scale != 1 and not (self.codes and int(value) in self.codes):
            number = float(f"{number / self.scale:.12g}")
            number = int(number) if number.is_integer() else number
        if self.kind in TEXT_TYPES:
            return self._write_text(str(int(number) if isinstance(number, bool) else number))
        return self._as_kind(number)

    def text_of(self, held: object) -> str:
        """The site's text as it stands, with its padding."""
        if isinstance(held, list | tuple) and all(type(each) is int and -128 <= each < 256 for each in held):
            held = bytes(each % 256 for each in held)
        in_block = self.kind == "S7STRING" and not isinstance(held, str)
        if isinstance(held, str) and not held.isascii() and _SURROGATE.search(held):
            held = held.encode(errors="surrogateescape")  # how libraries pass on bytes that are not UTF-8
        if isinstance(held, bytes | bytearray):
            letters = _s7_letters(held) if in_block else held.partition(b"\0")[0]
            try:
                held = letters.decode(self.encoding)
            except UnicodeDecodeError:
                raise ValueError(f"it is not {self.encoding.upper()} text; set the key encoding") from None
        if isinstance(held, str):
            if len(held) > _LONGEST_HELD:
                raise ValueError(f"it has {len(held):,} letters")
            return held
        if type(held) is int or (type(held) is float and held.is_integer()):
            return str(int(held)) if held else ""  # a reader of numbers shows 0 while it has none
        raise ValueError("it is neither text nor a whole number")

    def shown(self, held: object, limit: int = 300) -> str:
        """Of a sound S7STRING, only its letters."""
        if self.kind == "S7STRING" and isinstance(held, bytes):
            with suppress(ValueError):
                held = _s7_letters(held)
        return shown(held, limit)

    def _label(self, held: object) -> str:
        raw = self.text_of(held)
        text = trimmed(raw)
        if text and self.pattern is not None and not self._means_no_read(text):
            if (match := self.pattern.search(text) or self.pattern.search(raw)) is None:
                raise ValueError(f"it does not match the pattern {self.pattern.pattern!r}")
            text = trimmed(match[min(1, self.pattern.groups)] or "")
        if self._means_no_read(text):
            return ""
        if (size := len(text.encode())) > TEXT_BYTES:
            raise ValueError(
                f"it has {size} bytes, and a label has at most {TEXT_BYTES}; set the key pattern"
            )
        return text

    def _means_no_read(self, text: str) -> bool:
        return self.no_read is not None and self.no_read.fullmatch(text) is not None

    def _number(self, held: object) -> int | float:
        if isinstance(held, int | float):
            return held if isinstance(held, int) else _finite(held)
        text = self._label(held) if isinstance(held, str | bytes | bytearray) else "?"
        if _WHOLE.fullmatch(text):
            return int(text)
        if _DECIMAL.fullmatch(text):
            return _finite(float(text))
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
        raise ValueError("it is not a number")

    def _our_code(self, held: object) -> int | None:
        text = self._label(held) if isinstance(held, str | bytes | bytearray) else None
        number = held if text is None else int(text) if _WHOLE.fullmatch(text) else None
        return next((ours for ours, theirs in self.codes.items() if theirs in (text, number)), None)

    def _site_code(self, ours: int) -> int | str:
        if ours in self.codes:
            return self.codes[ours]
        if (other := self._our_code(ours)) is not None:
            raise ValueError(f"the site's {ours} means our {other}; add a number for {ours} to codes")
        return ours

    def _write_text(self, text: str) -> Value:
        if self.kind is not None and self.kind not in TEXT_TYPES:
            if text and not (_WHOLE.fullmatch(text) and str(int(text)) == text):
                raise ValueError(f"{text!r} is not a number, and the site keeps a {self.kind}")
            return self._as_kind(int(text or 0))
        try:
            size = len(text.encode(self.encoding, "surrogateescape"))
        except UnicodeEncodeError:
            raise ValueError(f"{text!r} has letters that {self.encoding.upper()} lacks") from None
        if self.length is not None and size > self.length:
            raise ValueError(f"{text!r} has {size} bytes, and the site's field holds {self.length}")
        return text

    def _as_kind(self, number: float) -> Value:
        if (kind := self.kind) is None:
            return number
        counts = self.role in (Role.COUNTER, Role.NOTE, Role.HEARTBEAT)
        if kind in _EXACT_IN:
            if isinstance(number, int) and abs(number) > _EXACT_IN[kind] and not counts:
                raise ValueError(f"{number} is too large for a {kind} to hold exactly")
            return TagType.FLOAT32.cast(number)
        low, high = WHOLE_RANGES[kind]
        whole = round(number)
        if counts:
            whole = (whole - low) % (high - low + 1) + low
        elif not low <= whole <= high:
            raise ValueError(f"{number} is outside the range of {kind}, {low} to {high}")
        return bool(whole) if kind == "BOOL" else whole


def trimmed(text: str) -> str:
    """Without the padding and control characters around it. A zero ends a text, as in C."""
    return text.strip(PADDING).partition("\0")[0].rstrip(PADDING)


def wildcards(patterns: tuple[str, ...]) -> re.Pattern[str] | None:
    """Only ``*`` is special: scanners send question marks for a label that they could not read."""
    choices = (".*".join(map(re.escape, each.split("*"))) for each in patterns)
    return re.compile("|".join(choices), re.DOTALL) if patterns else None


def shown(held: object, limit: int = 300) -> str:
    """What the site holds, with its hidden characters, for an alarm or the journal."""
    text = repr(bytes(held).rstrip(b"\0") if isinstance(held, bytes | bytearray) else held)
    return text if len(text) <= limit else f"{text[:limit]}..."


def _s7_letters(data: bytes | bytearray) -> bytes | bytearray:
    """The first byte is the room, the second the length. Old letters may lie behind that."""
    if len(data) < 2 or data[1] > len(data) - 2:
        raise ValueError("its header is not that of an S7STRING of this length; check the address and length")
    return data[2 : 2 + data[1]]


def _pulse(held: object) -> int:
    if isinstance(held, int):
        return held % _HEARTBEAT_WRAP
    return zlib.crc32(repr(held).encode()) % _HEARTBEAT_WRAP


def _finite(number: float) -> float:
    if abs(number) < 1e300 and not math.isnan(number):
        return number
    raise ValueError("it is not a finite number")


def _whole(number: float) -> int:
    if number != int(number):
        raise ValueError("it is not a whole number")
    return int(number)
