"""One fixed-width field: how text is padded into it, and taken out again unchanged."""

import re
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import unquote

MAX_LETTERS = 4096
CONTROLS = {"NUL": "\0", "STX": "\x02", "ETX": "\x03", "EOT": "\x04", "LF": "\n", "CR": "\r"}
UNPRINTABLE = re.compile("[^ -~]")

_NAMES = {letter: name for name, letter in CONTROLS.items()}


class Fault(ValueError):
    """Why one telegram cannot be read or written. Reads as ``field label: cause``."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"field {field}: {cause}" if field else cause)
        self.field, self.cause = field, cause


def legible(raw: str) -> str:
    """With each byte that is not printable spelt out: ``<LF>``, ``<xE4>``."""
    return UNPRINTABLE.sub(lambda found: f"<{_NAMES.get(found[0]) or f'x{ord(found[0]):02X}'}>", raw)


@dataclass(frozen=True)
class Spelling:
    """What holds for the text of every field. ``marks`` are the frame's start and end."""

    marks: tuple[str, ...] = ()
    absent: str = ""
    escaped: bool = False

    @cached_property
    def special(self) -> re.Pattern[str]:
        """Finds a character that may not be able to travel as it is."""
        return re.compile(f"[^ -~]|[{re.escape('%' + self.absent + ''.join(self.marks))}]")


@dataclass(frozen=True, slots=True)
class Field:
    """A field at its place in a telegram. ``start`` counts from 0, the start mark included."""

    name: str
    start: int
    width: int
    fill: str
    right: bool
    spelling: Spelling
    date: str = ""
    decimals: int | None = None

    @property
    def stop(self) -> int:
        return self.start + self.width

    @property
    def zero_filled(self) -> bool:
        return self.right and self.fill == "0"

    def read(self, raw: str) -> str:
        """This field of a whole telegram, without its fill."""
        padded = raw[self.start : self.start + self.width]
        if self.spelling.absent and padded.startswith(self.spelling.absent):
            return ""
        text = padded.lstrip(self.fill) if self.right else padded.rstrip(self.fill)
        return unquote(text) if self.spelling.escaped and "%" in text else text

    def write(self, text: str, as_read: bool = False) -> str:
        """Raises Fault unless ``read`` would give the same text back, and the frame stays whole.

        A label that is given back ``as_read`` may hold any byte but the frame's marks, which are left out.
        """
        if not text:
            return self.fill * self.width
        if self._is_plain(text):
            return self.pad(text)
        spelt = self._escape(text) if self.spelling.escaped else text
        if as_read and UNPRINTABLE.search(spelt):
            marks = {*"".join(self.spelling.marks)}
            spelt = UNPRINTABLE.sub(lambda byte: byte[0] * (byte[0] not in marks), spelt)
            if not spelt:
                return self.fill * self.width
        elif found := UNPRINTABLE.search(spelt):
            raise Fault(self.name, f"{text!r} holds {found[0]!r}, and a telegram takes only printable ASCII")
        if len(spelt) > self.width:
            raise Fault(self.name, f"{text!r} has {len(spelt)} characters, and the field takes {self.width}")
        if spelt[0 if self.right else -1] == self.fill:
            edge = "starts" if self.right else "ends"
            raise Fault(self.name, f"{text!r} {edge} with the fill character, which would be lost")
        padded = self.pad(spelt)
        if self.spelling.absent and padded.startswith(self.spelling.absent):
            raise Fault(self.name, f"{text!r} would start with {self.spelling.absent!r}, which means absent")
        for mark in self.spelling.marks:
            if mark in spelt:
                raise Fault(self.name, f"{text!r} holds {mark!r}, which marks the start or end of a telegram")
        return padded

    def pad(self, text: str) -> str:
        return text.rjust(self.width, self.fill) if self.right else text.ljust(self.width, self.fill)

    def trimmed(self, constant: str) -> str:
        """A constant of the plant file as ``read`` gives it: ``R.`` and ``R`` are one mark."""
        return constant.lstrip(self.fill) if self.right else constant.rstrip(self.fill)

    def _is_plain(self, text: str) -> bool:
        """True of nearly every value, and quick to tell."""
        edge = text[0 if self.right else -1]
        return len(text) <= self.width and edge != self.fill and not self.spelling.special.search(text)

    def _escape(self, text: str) -> str:
        edge = 0 if self.right else len(text) - 1
        return "".join(
            letter
            if not self.spelling.special.match(letter) and (at != edge or letter != self.fill)
            else "".join(f"%{byte:02X}" for byte in letter.encode(errors="replace"))
            for at, letter in enumerate(text)
        )
