"""The members of Siemens data blocks, from their source, at the offsets that a standard block gives them.

Bits fill a byte, and bytes a word. Anything longer starts on an even byte, as does whatever follows an
array, a structure or a string. An optimized block has no offsets.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path

from twin.core.errors import InputError
from twin.files.taglists.tag import MAX_TAGS, Remark, SiteTag

SOURCE = re.compile(r"^[ \t]*DATA_BLOCK\s", re.IGNORECASE | re.MULTILINE)

_BITS = {
    name: bits
    for bits, names in {
        1: "bool",
        8: "byte char sint usint",
        16: "word int uint wchar date s5time",
        32: "dword dint udint real time tod time_of_day",
        64: "lword lint ulint lreal ltime ltod ldt dt date_and_time",
        96: "dtl",
    }.items()
    for name in names.split()
}
_TOKEN = re.compile(r"""//[^\n]*|\(\*.*?\*\)|\{[^}]*\}|"[^"\n]*"|'[^'\n]*'|:=|\.\.|-?\w+|\S""", re.DOTALL)
_OPTIMIZED = re.compile(r"S7_Optimized_Access\s*:=\s*'TRUE'", re.IGNORECASE)
_DEEPEST = 26  # as the S7-1500 has it


@dataclass(frozen=True, slots=True)
class _Type:
    """``bits`` is 0 for a structure, and None for a type that the source does not declare."""

    name: str
    bits: int | None
    members: tuple[tuple[str, "_Type", str], ...] = ()
    element: "_Type | None" = None
    indexes: tuple[range, ...] = ()


def block_tags(path: Path, text: str, number: int | None, remark: Remark) -> list[SiteTag]:
    """``number`` is that of a block that the source knows by name alone."""
    tags: list[SiteTag] = []
    blocks = list(_Parser(path, text).blocks())
    for name, optimized, structure in blocks:
        numbered = re.fullmatch(r"DB ?(\d{1,5})", name)
        block = int(numbered[1]) if numbered else number or 1
        layout = _Layout(name, None if optimized or (len(blocks) > 1 and not numbered) else block)
        if optimized:
            remark(f'{name} is optimized, so it has no addresses; for S7, clear "Optimized block access"')
        elif layout.number is None:
            remark(f"{name} has no number here, so its members have no addresses; export one block at a time")
        elif not numbered and number is None:
            remark(f"the source does not give the number of {name}, so DB1 is assumed; add --db NUMBER")
        for tag in layout.place("", structure, ""):
            tags.append(tag)
            if len(tags) > MAX_TAGS:
                raise InputError(f"has more than the limit of {MAX_TAGS:,} tags", path)
        if layout.unknown:
            remark(
                f"{layout.unknown} is not declared, so no address follows it; export the dependent blocks too"
            )
    return tags


class _Layout:
    def __init__(self, block: str, number: int | None) -> None:
        self.number, self.unknown = number, ""
        self._block, self._bit = block, 0

    def place(self, name: str, kind: _Type, comment: str) -> Iterator[SiteTag]:
        self._align(min(kind.bits or 16, 16))
        if kind.element is not None and not kind.bits:
            for indexes in product(*kind.indexes):
                yield from self.place(f"{name}[{','.join(map(str, indexes))}]", kind.element, comment)
        elif kind.bits == 0:
            for member, its_kind, its_comment in kind.members:
                yield from self.place(f"{name}.{member}" if name else member, its_kind, its_comment)
        else:
            self.unknown = self.unknown or ("" if kind.bits else kind.name)
            yield SiteTag(name, kind.name, self._address(kind), comment, "tia-block", self._block)
            self._bit += kind.bits or 0
        if kind.bits not in (1, 8):
            self._align(16)

    def _align(self, bits: int) -> None:
        self._bit += -self._bit % bits

    def _address(self, kind: _Type) -> str:
        if self.number is None or self.unknown:
            return ""
        byte, bit = divmod(self._bit, 8)
        size = {1: "X", 16: "W", 32: "D"}.get(_BITS.get(kind.name.lower(), 0), "B")
        return f"DB{self.number}.DB{size}{byte}" + f".{bit}" * (size == "X")


class _Parser:
    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text = path, text
        self._tokens = [each for each in _TOKEN.finditer(text) if not each[0].startswith("(*")]
        self._at = 0
        self._declared: dict[str, _Type] = {}

    def blocks(self) -> Iterator[tuple[str, bool, _Type]]:
        while self._at < len(self._tokens):
            if (keyword := self._take(or_end=True).upper()) not in ("TYPE", "DATA_BLOCK"):
                continue
            name, start = self._name(), self._at
            while (
                self._peek().upper() not in ("STRUCT", "VAR", "BEGIN")
                and self._peek().lower() not in self._declared
            ):
                self._take()
            optimized = any(_OPTIMIZED.search(each[0]) for each in self._tokens[start : self._at + 1])
            if self._peek().upper() == "BEGIN":
                raise self._error(
                    f"{name} takes its members from elsewhere; export it with its dependent blocks"
                )
            members: list[tuple[str, _Type, str]] = []
            while not members or self._peek().upper() == "VAR":  # retained members have sections of their own
                members += self._type(0).members or [("", _Type("", 0), "")]
            self._declared[f'"{name.lower()}"'] = structure = _Type(name, 0, tuple(members))
            if keyword == "DATA_BLOCK":
                yield name, optimized, structure

    def _type(self, depth: int) -> _Type:
        if depth > _DEEPEST:
            raise self._error(f"types are nested more than {_DEEPEST} deep")
        name = self._name()
        if (word := name.lower()) in ("struct", "var"):
            return _Type("Struct", 0, tuple(self._members(depth)))
        if word == "array":
            indexes = [self._range("[")]
            while self._peek() == ",":
                indexes.append(self._range(","))
            self._expect("]")
            self._expect("OF")
            element, count = self._type(depth + 1), prod(map(len, indexes))
            if not 0 < count <= MAX_TAGS:
                raise self._error(f"an array must have 1 to {MAX_TAGS:,} elements")
            if element.name.lower() == "char" and len(indexes) == 1:  # a text, more often than not
                return _Type(f"Array[{indexes[0][0]}..{indexes[0][-1]}] of Char", 8 * (count + count % 2))
            return _Type("Array", 0, element=element, indexes=tuple(indexes))
        if word in ("string", "wstring"):
            length = 254
            if self._peek() == "[":
                self._take()
                name = f"{name}[{(length := self._number())}]"
                self._expect("]")
            return _Type(name, (length + 2) * (8 if word == "string" else 16))
        return self._declared.get(f'"{word}"') or _Type(name, _BITS.get(word))

    def _members(self, depth: int) -> Iterator[tuple[str, _Type, str]]:
        while self._peek().upper() in ("RETAIN", "NON_RETAIN"):
            self._take()
        while (name := self._take()).upper() not in ("END_STRUCT", "END_VAR"):
            self._expect(":")
            kind = self._type(depth + 1)
            while self._take() != ";":  # past the initial value
                pass
            following = self._tokens[self._at][0] if self._at < len(self._tokens) else ""
            yield name.strip('"'), kind, following[2:].strip() if following.startswith("//") else ""

    def _range(self, opening: str) -> range:
        self._expect(opening)
        first = self._number()
        self._expect("..")
        return range(first, self._number() + 1)

    def _name(self) -> str:
        name = self._take()
        return f"{name.upper()} {self._take()}" if name.upper() in ("DB", "UDT") else name.strip('"')

    def _number(self) -> int:
        if not re.fullmatch(r"-?[0-9]{1,9}", token := self._take()):
            raise self._error(f"expected a number, not {token!r:.40}")
        return int(token)

    def _expect(self, wanted: str) -> None:
        if (token := self._take()).upper() != wanted:
            raise self._error(f"expected {wanted}, not {token!r:.40}")

    def _peek(self) -> str:
        at, token = self._at, self._take(or_end=True)
        self._at = at
        return token

    def _take(self, or_end: bool = False) -> str:
        """The next token that is neither a comment nor a list of attributes."""
        while self._at < len(self._tokens):
            token, self._at = self._tokens[self._at][0], self._at + 1
            if not token.startswith(("//", "{")):
                return token
        if or_end:
            return ""
        raise self._error("the source ends in the middle of a block")

    def _error(self, cause: str) -> InputError:
        line = self._text.count("\n", 0, self._tokens[self._at - 1].start()) + 1
        return InputError(cause, self._path, f"line {line}")
