"""Which addresses go into one request, and the bytes of that request."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field

from twin.core.tags import Block
from twin.links.modbus.addresses import Register, RegisterMap
from twin.links.modbus.config import Table

_READS: dict[Table, int] = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_REQUEST = struct.Struct(">BHH")


@dataclass(slots=True, eq=False)
class Span:
    """Neighbouring addresses that one request covers, and the words last read from or due to go to them."""

    device_id: int
    table: Table
    offset: int
    count: int
    words: list[int] = field(default_factory=list)
    blocks: dict[Block, None] = field(default_factory=dict)
    mask: int | None = None
    """Of the one bit to write, if the rest of the register is to stay."""

    def __str__(self) -> str:
        text = f"device {self.device_id} {self.table} offsets {self.offset} to {self.offset + self.count - 1}"
        return f"{text} ({next(iter(self.blocks)).name})" if self.blocks else text

    def extend(self, register: Register, limit: int) -> bool:
        """Take in a whole value, if it adjoins and fits. Gaps are never bridged: devices refuse them."""
        count = register.offset + register.width - self.offset
        adjoins = self.offset <= register.offset <= self.offset + self.count
        if not adjoins or count > limit or register[:2] != (self.device_id, self.table):
            return False
        self.count = max(self.count, count)
        return True

    def read_request(self) -> bytes:
        return _REQUEST.pack(_READS[self.table], self.offset, self.count)

    def words_in(self, reply: bytes) -> list[int]:
        """There are ``count`` of them if the device is right."""
        if self.table in ("coil", "discrete"):
            return [byte >> bit & 1 for byte in reply[2:] for bit in range(8)][: self.count]
        return list(struct.unpack_from(f">{len(reply) // 2 - 1}H", reply, 2))

    def write_request(self) -> bytes:
        """Function 22, 15 or 16."""
        if self.mask is not None:
            return struct.pack(">BHHH", 22, self.offset, 0xFFFF ^ self.mask, self.words[0])
        if self.table == "coil":
            bits = sum(bit << place for place, bit in enumerate(self.words))
            function, data = 15, bits.to_bytes((self.count + 7) // 8, "little")
        else:
            function, data = 16, struct.pack(f">{self.count}H", *self.words)
        return _REQUEST.pack(function, self.offset, self.count) + bytes((len(data),)) + data

    def single_writes(self) -> list[bytes]:
        """Function 5 or 6 for each address, in order."""
        function, factor = (5, 0xFF00) if self.table == "coil" else (6, 1)
        return [_REQUEST.pack(function, at, factor * word) for at, word in enumerate(self.words, self.offset)]


class Reading:
    """The requests that read some blocks, and where in their answers each tag lies."""

    def __init__(self, addresses: RegisterMap, blocks: Iterable[Block]) -> None:
        self.spans: list[Span] = []
        self.sources: dict[Block, set[Span]] = {block: set() for block in blocks}
        self._places: dict[Block, list[tuple[Span, slice]]] = {block: [] for block in self.sources}
        span_of: dict[Register, Span] = {}
        wanted = [(register, block) for block in self.sources for register in addresses.of(block)]
        for register, block in sorted(wanted, key=lambda pair: pair[0][:3]):
            if not (self.spans and self.spans[-1].extend(register, addresses.config.max_registers)):
                self.spans.append(Span(*register[:4]))
            self.spans[-1].blocks[block] = None
            span_of[register] = self.spans[-1]
        for register, block in wanted:
            span = span_of[register]
            start = register.offset - span.offset
            self.sources[block].add(span)
            self._places[block].append((span, slice(start, start + register.width)))

    def words(self, block: Block) -> list[list[int]] | None:
        """None if the device has withheld any."""
        words = [span.words[place] for span, place in self._places[block]]
        return words if all(words) else None
