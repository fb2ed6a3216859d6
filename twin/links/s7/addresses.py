"""Where tags lie in a CPU's memory.

By default they fill one data block, and the next if that is full. Each starts with a mark of its layout.
Then come the watched blocks of all cells, so that few requests poll them, and then the slots. Every value
starts on an even byte, as in a block that is not optimized.
"""

import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from twin.core.errors import InputError
from twin.core.signals import Layout
from twin.core.tags import TEXT_BYTES, Block, Side, Tag, TagType, Value, Values
from twin.links.addresses import AddressMap, Claims
from twin.links.binary import pack, size_of, unpack
from twin.links.config import WireType
from twin.links.link import Refused
from twin.links.s7.config import S7Binding, S7Config
from twin.links.s7.notation import AREA_BYTES, WIDTH_LETTERS, Location, parse
from twin.links.values import TEXT_TYPES

MARK_BYTES = 4
_BLOCK_BYTES = 65534  # the most that a data block can hold


class Place(NamedTuple):
    """One tag's bytes. A bit whose ``at.width`` is 2 has that whole word to itself."""

    at: Location
    type: WireType
    scale: float = 1.0

    def __str__(self) -> str:
        return str(self.at._replace(width=1) if self.type in TEXT_TYPES else self.at)

    @property
    def shares_its_byte(self) -> bool:
        return self.at.bit is not None and self.at.width == 1

    @property
    def letters(self) -> int:
        """How long a text may be."""
        return self.at.width - 2 * (self.type == "S7STRING")

    def decode(self, data: bytes) -> int | float | bytes:
        """What the site holds."""
        return unpack(self.type, data) if self.at.bit is None else bool(data[0] >> self.at.bit & 1)

    def encode(self, value: Value, encoding: str) -> bytes:
        """The bytes for a value that a Conversion wrote. A bit comes as bit 0."""
        return pack(self.type, value, self.letters, encoding).ljust(self.at.width, b"\0")

    def length_fault(self, header: bytes) -> str:
        """An S7 string begins with the length that was declared for it, or with 0 if it was never used."""
        if header[0] in (0, self.letters):
            return ""
        return f"the PLC has a String[{header[0]}] there; check the address, and set length = {header[0]}"

    @property
    def claims(self) -> Claims:
        area, db, offset, width, bit = self.at
        whole: list[object] = [(area, db, offset + step) for step in range(width)]
        return ([(whole[0], bit)], whole) if self.shares_its_byte else (whole, [])


_DEFAULT_TYPES: dict[TagType, WireType] = {kind: kind.value for kind in TagType} | {TagType.TEXT: "S7STRING"}
_DEFAULT_WIDTHS = {kind: max(2, size_of(name)) for kind, name in _DEFAULT_TYPES.items()}


class Group(NamedTuple):
    """Blocks of one cell that lie together: in the data block's source, the structure ``PART.CELL``."""

    part: str
    cell: str
    blocks: list[Block]


class MemoryMap(AddressMap[S7Config, Place]):
    """``groups`` says what each default data block holds, in order."""

    def encoded(self, block: Block, values: Values) -> list[bytes]:
        """The bytes of each tag. Raises Refused if a value does not fit."""
        tags = zip(self.of(block), self.to_site(block, values), self.conversions(block), strict=True)
        try:
            return [place.encode(value, conversion.encoding) for place, value, conversion in tags]
        except ValueError as error:
            raise Refused(block, f"cannot write {block.name}: {error}", True) from None

    def encoding(self, address: Place) -> list[str]:
        if address.type == "S7STRING":
            return [f"String[{address.letters}]"]
        return [f"Array[0..{address.letters - 1}] of Char"] if address.type == "STRING" else []

    def remarks(self) -> list[str]:
        return [
            f"{mark_at(db)} must hold 16#{mark.hex().upper()}, the mark of this layout, or 0"
            for db, mark in self.marks.items()
        ]

    @cached_property
    def marks(self) -> dict[int, bytes]:
        """A checksum of each default data block that is in use. It tells a block made for other cells."""
        marks = {}
        for db, groups in self.groups.items():
            tags = [tag for group in groups for block in group.blocks for tag in block.tags]
            if not all(map(self.is_bound, tags)):
                listed = "".join(f"{tag.name} {tag.type.value}\n" for tag in tags)
                marks[db] = (zlib.crc32(listed.encode()) or 1).to_bytes(MARK_BYTES)
        return marks

    def mark_fault(self, db: int, held: bytes) -> str:
        if held == self.marks[db] or not any(held):
            return ""
        return (
            f"DB{db} was not made for these cells: {mark_at(db)} holds 16#{held.hex().upper()}, not "
            f"16#{self.marks[db].hex().upper()}. Generate it in TIA Portal from "
            "`twin tags export --format db`, or set db to the right number"
        )

    def check(self) -> None:
        super().check()
        for _, tag, place in self.items() if self.config.tags else ():
            if place.at.db in self.marks and place.at.offset < MARK_BYTES:
                cause = f"{self._described(tag, place)} overlaps the layout's mark at {mark_at(place.at.db)}"
                raise InputError(f"{cause}; give db another number", place="tags")

    def _described(self, tag: Tag, address: Place) -> str:
        size = f", {address.at.width} bytes" if address.type in TEXT_TYPES or address.at.width > 4 else ""
        return f"{tag.name} ({address}{size})"

    def _bound(self, key: str, block: Block, tag: Tag, slot: int | None) -> Place:
        return _place(self.config.tags[key], block, tag, slot)

    def _defaults(self, block: Block) -> list[Place]:
        db, offset = self._starts.get(block, (0, 0))  # every tag of a plain cell is bound
        places = []
        for tag in block.tags:
            width, bit = _DEFAULT_WIDTHS[tag.type], 0 if tag.type is TagType.BOOL else None
            places.append(Place(Location("DB", db, offset, width, bit), _DEFAULT_TYPES[tag.type]))
            offset += width
        return places

    def _lay_out(self) -> None:
        self.groups: dict[int, list[Group]] = {}
        self._starts: dict[Block, tuple[int, int]] = {}
        db, offset = self.config.db, MARK_BYTES
        for parts in zip(*map(_groups, self.layouts), strict=True):
            for group in parts:
                widths = [sum(_DEFAULT_WIDTHS[tag.type] for tag in block.tags) for block in group.blocks]
                if offset + sum(widths) > _BLOCK_BYTES:
                    db, offset = db + 1, MARK_BYTES
                if sum(widths) > _BLOCK_BYTES - MARK_BYTES:
                    raise InputError(f"{group.cell} does not fit a data block", place="max_ring")
                self.groups.setdefault(db, []).append(group)
                for block, width in zip(group.blocks, widths, strict=True):
                    self._starts[block] = db, offset
                    offset += width


def mark_at(db: int) -> Location:
    return Location("DB", db, 0, MARK_BYTES)


def _groups(layout: Layout) -> Iterator[Group]:
    for part, writer in (("from_plc", Side.PLC), ("to_plc", Side.CONTROLLER)):
        yield Group(
            part, layout.cell, [each for each in layout.blocks if each.watched and each.writer is writer]
        )
    yield Group("slots", layout.cell, [each for each in layout.blocks if not each.watched])


def _place(binding: S7Binding, block: Block, tag: Tag, slot: int | None) -> Place:
    if binding.address is None:
        raise ValueError('a binding on S7 needs the key address, such as "DB10.DBW4"')
    if (slot is None) != (binding.stride is None):
        raise ValueError("a * in the name and a stride go together: the bytes from one slot to the next")
    at = parse(binding.address)
    if block.writer is Side.CONTROLLER and at.area == "I":
        raise ValueError("the controller writes this tag, but the CPU overwrites its inputs in every cycle")
    kind = binding.type or _implied_type(binding, tag, at)
    if binding.length is not None and kind not in TEXT_TYPES:
        raise ValueError("only a text has a length")
    width = size_of(kind, binding.length or TEXT_BYTES)
    if kind in TEXT_TYPES or width not in WIDTH_LETTERS:  # no letter measures it, so the address is its start
        if at.bit:
            raise ValueError(f"a {kind} starts at a whole byte, such as {at._replace(bit=None)}")
        at = at._replace(width=width, bit=None)
    elif (kind == "BOOL") != (at.bit is not None) or width != at.width:
        fitting = at._replace(width=width, bit=0 if kind == "BOOL" else None)
        raise ValueError(f"{at} is not the size of a {kind}; write {fitting}, or change the type")
    at = at._replace(offset=at.offset + (slot or 0) * (binding.stride or 0))
    if at.offset + at.width > AREA_BYTES:
        raise ValueError(f"{at} ends beyond byte {AREA_BYTES - 1}, the last that has an address")
    return Place(at, kind, binding.scale)


def _implied_type(binding: S7Binding, tag: Tag, at: Location) -> WireType:
    if tag.type is TagType.TEXT and (at.width == 1 or binding.length):
        return "S7STRING"
    if at.width == 1:
        return "BYTE" if at.bit is None else "BOOL"
    signed = tag.type in (TagType.INT32, TagType.FLOAT32)
    if at.width == 2:
        return "INT" if signed else "UINT"
    return "REAL" if tag.type is TagType.FLOAT32 else "DINT" if signed else "UDINT"
