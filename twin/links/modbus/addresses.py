"""Registers and coils.

By default the tags fill the holding registers from 0. The watched blocks of all cells come first, so that
few requests poll them; then the slots, which run on into the next device id when one is full.
"""

import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from twin.core.errors import InputError
from twin.core.tags import TEXT_BYTES, Block, Side, Tag, TagType, Value
from twin.links.addresses import AddressMap, Claims
from twin.links.binary import pack, size_of, unpack
from twin.links.config import WireType
from twin.links.modbus.config import MODICON_TABLES, Endianness, ModbusBinding, ModbusConfig, Table
from twin.links.values import TEXT_TYPES

PAGE_REGISTERS = 100
STAMP_OFFSET = 65_532  # as far as can be from every released address
_TABLE_SIZE = 2**16
_USUAL = {("UINT", "big", "big"), ("UDINT", "big", "big")}  # most of any map, so they take a short cut
_SMALL = ("BOOL", "BYTE", "SINT", "USINT")  # they have a register to themselves, and lie in its low byte


class Register(NamedTuple):
    """``width`` Modbus registers, or one coil, from ``offset``, which counts from 0 as on the wire."""

    device_id: int
    table: Table
    offset: int
    width: int
    type: WireType
    word_order: Endianness = "big"
    byte_order: Endianness = "big"
    bit: int | None = None
    scale: float = 1.0
    length: int = TEXT_BYTES

    def __str__(self) -> str:
        bit = "" if self.bit is None else f" bit {self.bit}"
        return f"device {self.device_id} {self.table} offset {self.offset}{bit}"

    def decode(self, words: Sequence[int]) -> int | float | bytes:
        """What the site holds."""
        if self.table in ("coil", "discrete"):
            return bool(words[0])
        if self[4:7] in _USUAL:
            return words[0] if self.width == 1 else words[0] << 16 | words[1]
        if self.word_order == "little" and self.type not in TEXT_TYPES:
            words = words[::-1]
        data = struct.pack(f"{'>' if self.byte_order == 'big' else '<'}{self.width}H", *words)
        if self.type == "BOOL":
            word = int.from_bytes(data)
            return word if self.bit is None else bool(word >> self.bit & 1)
        size = size_of(self.type, self.length)
        return unpack(self.type, data[:size] if self.type in TEXT_TYPES else data[-size:])

    def encode(self, value: Value, encoding: str = "utf-8") -> list[int]:
        """The words for a value that a Conversion wrote. A bit comes back in its place in an empty word."""
        if self.table in ("coil", "discrete"):
            return [int(value)]
        if self[4:7] in _USUAL:
            return [int(value)] if self.width == 1 else [*divmod(int(value), 2**16)]
        if self.type in TEXT_TYPES:
            data = pack(self.type, value, self.length, encoding).ljust(2 * self.width, b"\0")
        elif self.type in _SMALL:
            data = (int(value) << (self.bit or 0)).to_bytes(2, signed=self.type == "SINT")
        else:
            data = pack(self.type, value)
        words = list(struct.unpack(f"{'>' if self.byte_order == 'big' else '<'}{self.width}H", data))
        return words[::-1] if self.word_order == "little" and self.type not in TEXT_TYPES else words

    @property
    def claims(self) -> Claims:
        words: list[object] = [(*self[:2], self.offset + step) for step in range(self.width)]
        return (words, []) if self.bit is None else ([(words[0], self.bit)], words)


def width_of(kind: str, text_bytes: int = TEXT_BYTES) -> int:
    """How many registers a value of this type fills."""
    return (size_of(kind, text_bytes) + 1) // 2


_WIDTHS = {kind: width_of(kind.value) for kind in TagType}


class ChangeCounters(NamedTuple):
    """With many cells on Modbus, holding register n counts the changes in page n of the watched blocks.

    The pages follow the counters. A counter skips 0; if a PLC leaves it at 0, every poll reads that page.
    """

    device_id: int
    pages: int

    def page_of(self, device_id: int, table: Table, offset: int) -> int | None:
        page = (offset - self.pages) // PAGE_REGISTERS
        return page if (device_id, table) == (self.device_id, "holding") and 0 <= page < self.pages else None


class RegisterMap(AddressMap[ModbusConfig, Register]):
    may_ask_for_stamp = True

    def _reaches(self, device_id: int, offset: int) -> bool:
        """Whether any tag lies in a holding register from ``offset`` on."""
        near_the_end = (block for block, start in self._starts.items() if start[1] > offset - 1000)
        return any(
            each[:2] == (device_id, "holding") and each.offset + each.width > offset
            for block in (self.blocks if self.config.tags else near_the_end)
            for each in self.of(block)
        )

    def encoding(self, address: Register) -> list[str]:
        parts = []
        if address.width > 1:
            parts.append(f"{address.width} registers")
        if address.width > 1 and address.type not in TEXT_TYPES:
            parts.append(f"{'high' if address.word_order == 'big' else 'low'} word first")
        if address.byte_order == "little" and address.table in ("holding", "input"):
            parts.append("bytes swapped")
        return parts

    def remarks(self) -> list[str]:
        pages = self.counters.pages
        counters = [f"the PLC must also serve the first {pages} holding registers; it may leave them at 0"]
        stamp = " and ".join(f"{number} at offset {register.offset}" for register, number in self.stamp())
        optional = [
            f"if it can, let the PLC hold the UDINTs {stamp}: they tell us that this is the right map"
        ]
        return counters * bool(pages) + optional * bool(stamp)

    def stamp(self) -> list[tuple[Register, int]]:
        """A mark and a checksum, with their places. Empty if those are taken, or no cell keeps the handshake.

        Cells' names and bindings do not count, since they move no default address.
        """
        config = self.config
        if not self.layouts or self._reaches(config.device_id, STAMP_OFFSET):
            return []
        checksum, shapes = 0, {}
        for layout in self.layouts:
            if layout.signals not in shapes:
                lines = (f"{tag.name.partition('.')[2]} {tag.type.value}\n" for tag in layout.tags)
                shapes[layout.signals] = "".join(lines).encode()
            checksum = zlib.crc32(shapes[layout.signals], checksum)
        first = Register(
            config.device_id, "holding", STAMP_OFFSET, 2, "UDINT", config.word_order, config.byte_order
        )
        return [(first, int.from_bytes(b"TWIN")), (first._replace(offset=STAMP_OFFSET + 2), checksum)]

    def check(self) -> None:
        super().check()
        config, pages = self.config, self.counters.pages
        for _, tag, address in (
            self.items() if config.tags or config.max_registers < width_of("STRING") else ()
        ):
            if address[:2] == (config.device_id, "holding") and address.offset < pages:
                raise InputError(
                    f"{self._described(tag, address)} overlaps the change counters", place="tags"
                )
            if address.width > config.max_registers:
                cause = f"{tag.name} fills {address.width} registers, and a value is never split"
                raise InputError(cause, place="max_registers")

    def _room(self, address: Register) -> int | None:
        return address.length if address.type in TEXT_TYPES else None

    def _described(self, tag: Tag, address: Register) -> str:
        size = f", a {address.type} of {address.width} registers" if address.width > 1 else ""
        return f"{tag.name} ({address}{size})"

    def _bound(self, key: str, block: Block, tag: Tag, slot: int | None) -> Register:
        return _register(self.config, self.config.tags[key], block, tag, slot)

    def _defaults(self, block: Block) -> list[Register]:
        config = self.config
        device_id, offset = self._starts.get(block, (0, 0))  # every tag of a plain cell is bound
        registers: list[Register] = []
        for tag in block.tags:
            width, orders = _WIDTHS[tag.type], (config.word_order, config.byte_order)
            registers.append(Register(device_id, "holding", offset, width, tag.type.value, *orders))
            offset += width
        return registers

    def _lay_out(self) -> None:
        self.counters = ChangeCounters(self.config.device_id, 0)
        self._starts: dict[Block, tuple[int, int]] = {}
        statuses = {block for layout in self.layouts for block in (layout.plc, layout.controller)}
        widths = {
            block: sum(_WIDTHS[tag.type] for tag in block.tags)
            for layout in self.layouts
            for block in layout.blocks
        }
        watched = sorted(
            (block for block in widths if block.watched),
            key=lambda block: (block.writer is not Side.PLC, block not in statuses),
        )
        if sum(widths[block] for block in watched if block.writer is Side.PLC) > 125:
            pages = -(-sum(widths[block] for block in watched) // PAGE_REGISTERS)
            self.counters = ChangeCounters(self.config.device_id, min(pages, 125))
        device_id, offset = self.config.device_id, self.counters.pages
        for block in (*watched, *(block for block in widths if not block.watched)):
            if offset + widths[block] > _TABLE_SIZE:
                device_id, offset = device_id + 1, 0
            if device_id > 255:
                raise InputError("these cells need more device ids than follow this one", place="device_id")
            self._starts[block] = device_id, offset
            offset += widths[block]


def _register(
    config: ModbusConfig, binding: ModbusBinding, block: Block, tag: Tag, slot: int | None
) -> Register:
    if (slot is None) != (binding.stride is None):
        raise ValueError("a * in the name and a stride go together: the addresses from one slot to the next")
    table, offset = _table_and_offset(config, binding)
    offset += (slot or 0) * (binding.stride or 0)
    if block.writer is Side.CONTROLLER and table in ("input", "discrete"):
        raise ValueError(f"the controller writes this tag, but the {table} table is read-only")
    kind: WireType = binding.type or tag.type.value
    if table in ("coil", "discrete") or binding.bit is not None:
        if tag.type is TagType.TEXT or binding.type not in (None, "BOOL"):
            raise ValueError(f"one bit cannot hold a {kind}")
        if table in ("coil", "discrete") and binding.bit is not None:
            raise ValueError("only a register has bits")
        kind = "BOOL"
    elif binding.type is None and kind == "DINT" and tag.name.endswith((".trigger", ".ack", ".heartbeat")):
        raise ValueError('say how wide this counter is, for instance type = "UINT"')
    length = binding.length or TEXT_BYTES
    if kind == "STRING":
        length += length % 2  # the spare byte of the last register is the text's too
    width = width_of(kind, length)
    if not 0 <= offset <= _TABLE_SIZE - width:
        raise ValueError(
            f"offset {offset} with width {width} is outside the table, which runs from 0 to 65535"
        )
    return Register(
        config.device_id if binding.device_id is None else binding.device_id,
        table,
        offset,
        width,
        kind,
        binding.word_order or config.word_order,
        binding.byte_order or config.byte_order,
        binding.bit,
        binding.scale,
        length,
    )


def _table_and_offset(config: ModbusConfig, binding: ModbusBinding) -> tuple[Table, int]:
    if (address := binding.address) is None:
        raise ValueError("a binding on Modbus needs the key address")
    if config.address_base != "modicon":
        if config.address_base is None and (30001 <= address <= 49999 or address > 100_000):
            raise ValueError(f'{address} could be an offset or not; set address_base to "modicon", 0 or 1')
        return binding.table or "holding", address - (config.address_base or 0)
    digit, number = divmod(address, 100_000 if address > 99_999 else 10_000)
    table = MODICON_TABLES.get(digit)
    if table is None or number == 0 or binding.table not in (None, table):
        raise ValueError(f"{address} is no Modicon address of a {binding.table or 'Modbus'} table")
    return table, number - 1
