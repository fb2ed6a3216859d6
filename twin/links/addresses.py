"""Where each tag lives on the wire: at the address that the plant file binds it to, or else at its default.

Defaults, for the tag ``sorter.scanner2.scan.3.barcode``:

    OPC UA  nsu=urn:warehouse-twin;s=sorter.scanner2.scan.3.barcode
    MQTT    the field ``barcode`` of twin/sorter/plc/scanner2/scan/3; the third level names the writer
    Modbus  holding registers from 0. The watched blocks of all cells come first, so that few requests
            poll them; then the slots, which run on into the next device id when one is full.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar, cast

from twin.core.errors import InputError, suggest
from twin.core.signals import Layout
from twin.core.tags import TEXT_BYTES, Block, Side, Tag, TagType, family_of
from twin.links.config import MODICON_TABLES, Binding, LinkConfig, Table, WireType
from twin.links.places import Address, JsonField, Node, Register, width_of
from twin.links.plain import PlainCell, binding_key

NAMESPACE = "urn:warehouse-twin"
PAGE_REGISTERS = 100
_TABLE_SIZE = 2**16
_WIDTHS = {kind: width_of(kind.value) for kind in TagType}

A = TypeVar("A", bound=Address)


class ChangeCounters(NamedTuple):
    """With many cells on Modbus, holding register n counts the changes in page n of the watched blocks.

    The pages follow the counters. A counter skips 0; if a PLC leaves it at 0, every poll reads that page.
    """

    device_id: int
    pages: int

    def page_of(self, device_id: int, table: Table, offset: int) -> int | None:
        page = (offset - self.pages) // PAGE_REGISTERS
        return page if (device_id, table) == (self.device_id, "holding") and 0 <= page < self.pages else None


class AddressMap(Generic[A]):
    """The blocks that are on one link's wire, and the addresses of their tags, all of the protocol's kind.

    ``layouts`` are the cells that keep the handshake. The others are in ``plain``, with the site's blocks.
    ``deadline_seconds`` is the shortest time that any of the cells allows for a decision.
    """

    def __init__(
        self, config: LinkConfig, layouts: Sequence[Layout], deadline_seconds: float = math.inf
    ) -> None:
        self.config = config
        self.deadline_seconds = deadline_seconds
        plain_cells = {name.partition(".")[0] for name in config.plain}
        self.layouts = [layout for layout in layouts if layout.cell not in plain_cells]
        self.plain = [PlainCell(config, layout) for layout in layouts if layout.cell in plain_cells]
        self.blocks = [block for cell in self.layouts for block in cell.blocks]
        self.blocks += [block for cell in self.plain for block in cell.blocks]
        self.counters = ChangeCounters(config.device_id, 0)
        self._starts: dict[Block, tuple[int, int]] = {}
        self._known: dict[Block, tuple[A, ...]] = {}
        if config.protocol == "modbus":
            self._pack_registers()

    def of(self, block: Block) -> tuple[A, ...]:
        """One address for each tag of the block."""
        if (known := self._known.get(block)) is None:
            addresses = self._defaults(block)
            if self.config.tags:
                pairs = zip(block.tags, addresses, strict=True)
                addresses = [_bound(self.config, block, tag) or default for tag, default in pairs]
            known = self._known[block] = cast(tuple[A, ...], tuple(addresses))
        return known

    def items(self) -> Iterator[tuple[Block, Tag, A]]:
        for block in self.blocks:
            for tag, address in zip(block.tags, self.of(block), strict=True):
                yield block, tag, address

    def is_bound(self, tag: Tag) -> bool:
        return bool(self.config.tags) and binding_key(self.config, tag.name) is not None

    def topic_root(self, cell: str, writer: Side) -> str:
        return f"{self.config.topic_prefix}/{cell}/{writer.value}"

    def _defaults(self, block: Block) -> list[Address]:
        config = self.config
        if config.protocol == "opcua":
            return [Node(NAMESPACE, "s", tag.name) for tag in block.tags]
        if config.protocol == "mqtt":
            cell, *rest = block.name.split(".")
            topic = f"{self.topic_root(cell, block.writer)}/{'/'.join(rest) if len(rest) > 1 else 'status'}"
            return [JsonField(topic, (tag.name.rpartition(".")[2],)) for tag in block.tags]
        device_id, offset = self._starts.get(block, (0, 0))  # every tag of a plain cell is bound
        registers: list[Address] = []
        for tag in block.tags:
            width, orders = _WIDTHS[tag.type], (config.word_order, config.byte_order)
            registers.append(Register(device_id, "holding", offset, width, tag.type.value, *orders))
            offset += width
        return registers

    def _pack_registers(self) -> None:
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


def _bound(config: LinkConfig, block: Block, tag: Tag) -> Address | None:
    if (found := binding_key(config, tag.name)) is None:
        return None
    key, slot = found
    binding = config.tags[key]
    try:
        if binding.value is not None:
            raise ValueError("only a field of a plain channel can be a constant")
        if binding.scale == 0 or (binding.scale != 1 and tag.type in (TagType.TEXT, TagType.BOOL)):
            raise ValueError("only a number can be scaled, and not by 0")
        if binding.type and (binding.type == "STRING") != (tag.type is TagType.TEXT):
            raise ValueError(f"a {tag.type.value} tag cannot be kept in a {binding.type}")
        if config.protocol == "modbus":
            return _register(config, binding, block, tag, slot)
        if config.protocol == "mqtt":
            return _json_field(binding, tag, slot)
        if binding.node is None:
            raise ValueError("a binding on OPC UA needs the key node")
        return Node.parse(_with_slot(binding.node, slot))._replace(type=binding.type, scale=binding.scale)
    except ValueError as error:
        raise InputError(str(error), place=f'tags."{key}"') from None


def _with_slot(text: str, slot: int | None) -> str:
    if slot is None and "{slot}" in text:
        raise ValueError("{slot} needs a * in place of the slot number in the tag's name")
    return text.replace("{slot}", str(slot))


def _json_field(binding: Binding, tag: Tag, slot: int | None) -> JsonField:
    if not binding.topic or set(binding.topic) & set("#+\0"):
        raise ValueError("a binding on MQTT needs the key topic, without the wildcards + and #")
    field = tag.name.rpartition(".")[2] if binding.field is None else _with_slot(binding.field, slot)
    return JsonField(_with_slot(binding.topic, slot), tuple(field.split(".")) if field else (), binding.scale)


def _register(config: LinkConfig, binding: Binding, block: Block, tag: Tag, slot: int | None) -> Register:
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
    width = width_of(kind, binding.length or TEXT_BYTES)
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
    )


def _table_and_offset(config: LinkConfig, binding: Binding) -> tuple[Table, int]:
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


def check_link(config: LinkConfig, layouts: Sequence[Layout]) -> None:
    """Raise InputError, with a place within the link's table, unless every tag has an address of its own."""
    channels = {
        f"{layout.cell}.{path}" for layout in layouts for path in layout.signals.by_path if config.plain
    }
    for name in config.plain:
        if name not in channels:
            raise InputError(f"no such channel; {suggest(name, channels)}", place=f'plain."{name}"')
    addresses: AddressMap[Address] = AddressMap(config, layouts)
    if config.tags:
        _check_names(addresses)
        _check_overlaps(addresses)
    if config.protocol == "modbus" and (config.tags or config.max_registers < width_of("STRING")):
        for _, tag, address in addresses.items():
            if isinstance(address, Register) and address.width > config.max_registers:
                cause = f"{tag.name} fills {address.width} registers, and a value is never split"
                raise InputError(cause, place="max_registers")


def _check_names(addresses: AddressMap[Address]) -> None:
    config = addresses.config
    names = [tag.name for layout in addresses.layouts for tag in layout.tags]
    names += [name for cell in addresses.plain for name in cell.names]
    known = {*names, *map(family_of, names)}
    for key in config.tags:
        if key not in known:
            same_cell = [name for name in known if name.partition(".")[0] == key.partition(".")[0]]
            raise InputError(f"no such tag; {suggest(key, same_cell or known)}", place=f'tags."{key}"')


def _check_overlaps(addresses: AddressMap[Address]) -> None:
    config = addresses.config
    holders: dict[object, tuple[Tag, Address]] = {}
    shared: dict[object, tuple[Tag, Address, Side]] = {}  # wholes whose parts belong to several tags
    for block, tag, address in addresses.items():
        own, within = _claims(address)
        rivals = [holders[claim] for claim in own + within if claim in holders]
        rivals += [shared[claim][:2] for claim in own if claim in shared]
        if isinstance(address, JsonField):  # a message has one sender
            rivals += [shared[c][:2] for c in within if c in shared and shared[c][2] is not block.writer]
        if rivals:
            other, its_address = rivals[0]
            key, _ = binding_key(config, tag.name) or binding_key(config, other.name) or ("", None)
            cause = f"{_described(tag, address)} overlaps {_described(other, its_address)}"
            raise InputError(cause, place=f'tags."{key}"')
        pages = addresses.counters.pages
        if (
            isinstance(address, Register)
            and address[:2] == (config.device_id, "holding")
            and address.offset < pages
        ):
            raise InputError(f"{_described(tag, address)} overlaps the change counters", place="tags")
        holders.update(dict.fromkeys(own, (tag, address)))
        shared.update(dict.fromkeys(within, (tag, address, block.writer)))


def _claims(address: Address) -> tuple[list[object], list[object]]:
    """What a tag needs for itself, and the wholes of which that is a part."""
    if isinstance(address, Node):
        return [str(address)], []
    if isinstance(address, JsonField):
        steps = (address.topic, *address.path)
        return [steps], [steps[:end] for end in range(1, len(steps))]
    words: list[object] = [(*address[:2], address.offset + step) for step in range(address.width)]
    return (words, []) if address.bit is None else ([(words[0], address.bit)], words)


def _described(tag: Tag, address: Address) -> str:
    wide = isinstance(address, Register) and address.width > 1
    size = (
        f", a {address.type} of {address.width} registers" if isinstance(address, Register) and wide else ""
    )
    return f"{tag.name} ({address}{size})"
