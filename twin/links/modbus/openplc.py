"""Where OpenPLC v3 keeps each Modbus address, and the statements that move a tag to or from there."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from twin.core.errors import InputError
from twin.core.signals import Layout
from twin.core.tags import TEXT_BYTES, Side, Tag, TagType
from twin.links.addresses import AddressMap
from twin.links.exports.identifiers import identifier, variable_of
from twin.links.exports.structured_text.cells import Logic, cells_of
from twin.links.exports.structured_text.openplc import Wiring, project
from twin.links.exports.structured_text.source import Names
from twin.links.modbus.addresses import Register, RegisterMap
from twin.links.modbus.config import ModbusConfig, Table
from twin.links.modbus.raw_io import IoRegisters
from twin.links.plain.blocks import binding_key
from twin.links.raw_io import RawIoMap

_WORDS = 1024  # in each of %QW, %MW and %IW
_SERVED: dict[Table, int] = {"holding": 2 * _WORDS, "input": _WORDS, "coil": 8192, "discrete": 8192}
_SPEAKS_MODBUS = "OpenPLC speaks Modbus: run with --set links.{}.url=modbus://HOST:502"
# What OpenPLC exchanges with a slave device: its name there, the first local address, and the most at once.
_POLLED: dict[Table, tuple[str, int, int]] = {
    "discrete": ("discrete inputs", 800, 400),
    "coil": ("coils", 800, 400),
    "input": ("input registers", 100, 125),
}
_PLACING_KEYS = {"address", "stride", "table", "device_id", "word_order", "byte_order", "length", "type"}
_CONTROLLER_KEYS = {"pattern", "no_read"}  # they change nothing in the PLC


def openplc(
    link: str,
    addresses: AddressMap[Any, Any],
    deadlines: Mapping[str, float],
    logic: Mapping[str, Logic],
    raw_io: tuple[str, RawIoMap[Any, Any]] | None = None,
) -> tuple[str, list[str]]:
    """The project for one link, and what the user must know. ``raw_io`` is a link with its map."""
    remarks = []
    if not isinstance(addresses, RegisterMap):
        remarks.append(_SPEAKS_MODBUS.format(link))
        addresses = RegisterMap(_as_modbus(addresses), addresses.layouts)
    names = Names()
    cells = cells_of([addresses], deadlines, names)
    for cell in cells:
        if cell.name.lower().startswith("twin_"):
            raise InputError(f"the project's own names start like the cell {cell.layout.cell}; rename it")
    _check_room(link, addresses)
    wires = _Wires(names)
    wires.serve(link, addresses)
    if raw_io is not None:
        io_link, io = raw_io
        if not isinstance(io, IoRegisters):
            remarks += [_SPEAKS_MODBUS.format(io_link)] * (io_link != link)
            io = IoRegisters(_as_modbus(io), io.outputs, io.inputs, io.client)
        members = {
            tag: f"{identifier(cell)}_io.{member}"
            for cell, each in logic.items()
            for tag, member in each.members()
        }
        wires.drive(io_link, io, members, own_link=io_link != link)
        remarks += wires.wiring.notes
    source, left_out = project(addresses, cells, logic, wires.wiring)
    return source, remarks + left_out


def _as_modbus(addresses: AddressMap[Any, Any]) -> ModbusConfig:
    times = addresses.config.model_dump(include={"heartbeat_seconds", "watchdog_seconds"})
    return ModbusConfig(url="modbus://127.0.0.1", **times)


def _served(addresses: RegisterMap) -> Iterator[tuple[Tag, Register]]:
    for layout in addresses.layouts:
        for block in layout.blocks:
            yield from zip(block.tags, addresses.of(block), strict=True)


def _fits(addresses: RegisterMap) -> bool:
    registers = [register for _, register in _served(addresses)]
    one_device = len({each.device_id for each in registers}) == 1
    return one_device and all(each.offset + each.width <= _SERVED[each.table] for each in registers)


def _check_room(link: str, addresses: RegisterMap) -> None:
    if _fits(addresses):
        return
    served = list(_served(addresses))
    for tag, register in served:
        if not addresses.is_bound(tag):
            continue
        if register.offset + register.width > _SERVED[register.table]:
            have = f"OpenPLC's {register.table} table ends at offset {_SERVED[register.table] - 1}"
            raise InputError(f"{tag.name} is bound to {register}, and {have}; bind it lower")
        if register.device_id != addresses.config.device_id:
            raise InputError(f"{tag.name} is bound to {register}, but OpenPLC is one device; drop device_id")
    needed = addresses.counters.pages + sum(each.width for tag, each in served if not addresses.is_bound(tag))
    cause = f"the cells on {link} need {needed:,} holding registers, and OpenPLC has {_SERVED['holding']:,}"
    for ring in (16, 8, 4, 2, 1):
        layouts = [Layout(each.cell, each.signals.shortened(ring)) for each in addresses.layouts]
        if _fits(RegisterMap(addresses.config, layouts)):
            raise InputError(f"{cause}; set max_ring = {ring} under [links.{link}], for the controller too")
    raise InputError(f"{cause}; even max_ring = 1 is too much, so share them among several links and PLCs")


def _location(table: Table, offset: int) -> str:
    if table == "holding":
        return f"%QW{offset}" if offset < _WORDS else f"%MW{offset - _WORDS}"
    if table == "input":
        return f"%IW{offset}"
    return f"%{'Q' if table == 'coil' else 'I'}X{offset // 8}.{offset % 8}"


class _Wires:
    def __init__(self, names: Names) -> None:
        self.wiring = Wiring()
        self._names = names
        self._holders: dict[str, Tag] = {}

    def serve(self, link: str, addresses: RegisterMap) -> None:
        """The handshake, at the addresses of OpenPLC's own Modbus server."""
        _check_bindings(link, addresses.config, (tag for tag, _ in _served(addresses)))
        for layout in addresses.layouts:
            for block in layout.blocks:
                incoming = block.writer is Side.CONTROLLER
                for tag, register in zip(block.tags, addresses.of(block), strict=True):
                    located = self.wire(
                        tag, register, variable_of(tag.name).replace(".", "_tags.", 1), incoming
                    )
                    if incoming and block.watched and register.table == "holding":
                        self.wiring.clearing += [f"{name} := 0;" for name in located]

    def drive(self, link: str, io: IoRegisters, members: Mapping[Tag, str], own_link: bool) -> None:
        """The raw I/O: on OpenPLC's own server, or polled by it from a slave device."""
        _check_bindings(link, io.config, members)
        shifts = {} if io.client else self._poll(io, own_link)
        for block, tag, register in io.items():
            if register.offset + register.width > _SERVED[register.table] and io.client:
                raise InputError(f"{tag.name} at {register} lies beyond OpenPLC's table; bind it lower")
            if tag in members:
                local = register._replace(offset=register.offset + shifts.get(register.table, 0))
                self.wire(tag, local, members[tag], incoming=io.writer_of(block) != "plc")

    def _poll(self, io: IoRegisters, own_link: bool) -> dict[Table, int]:
        """Notes how to set the slave device up, and returns how far each table is moved in OpenPLC."""
        config, remedy = io.config, "add --client, so that the equipment connects to OpenPLC"
        offsets: dict[Table, list[int]] = {table: [] for table in _POLLED}
        for _, tag, register in io.items():
            if register.table not in offsets or register.device_id != config.device_id:
                raise InputError(
                    f"{tag.name} is bound to {register}, which the export does not poll; name another table, "
                    f"drop device_id, or {remedy}"
                )
            offsets[register.table] += range(register.offset, register.offset + register.width)
        shifts, areas = {}, []
        for table, (name, local, most) in _POLLED.items():
            start, size = min(offsets[table], default=0), len(offsets[table])
            if size > most:
                raise InputError(f"OpenPLC polls up to {most} {name}, and there are {size}; {remedy}")
            if max(offsets[table], default=-1) != start + size - 1:
                bound = (tag.name for _, tag, each in io.items() if each.table == table and io.is_bound(tag))
                cause = (
                    f"binding {', '.join(islice(bound, 5)) or 'some elsewhere'} leaves a gap in the {name}"
                )
                raise InputError(
                    f"OpenPLC polls one unbroken range, and {cause}; bind them all in a row, or none"
                )
            shifts[table] = local - start
            areas.append(f"{name} from {start}, size {size}")
        place = f"{config.host} port {config.port}" if own_link else "the address of plc-emulator --io"
        self.wiring.notes += [
            f"In OpenPLC, add one Modbus TCP slave device at {place}, slave ID {config.device_id}:",
            f"{'; '.join(areas)}; no holding registers.",
            "Set the slaves' polling period to 10 ms.",
        ]
        return shifts

    def wire(self, tag: Tag, register: Register, variable: str, incoming: bool) -> list[str]:
        """Locate a tag's words, and copy it in or out. Returns their names."""
        if register.type != tag.type.value or (incoming and tag.type is TagType.FLOAT32):
            kept = f"{tag.name} is a {tag.type.value}, kept as {register.type} at {register}"
            raise InputError(f"{kept}; the OpenPLC export converts no types, so bind it as it is")
        in_bits, stem = register.table in ("coil", "discrete"), identifier(tag.name.replace(".", "_"))
        located = [stem] if register.width == 1 else [f"{stem}_{word}" for word in range(register.width)]
        for offset, name in enumerate(located, register.offset):
            self._names.claim(name, tag.name)
            kind = "BOOL" if in_bits else "UINT"
            location = _location(register.table, offset)
            if (other := self._holders.setdefault(location, tag)) is not tag:
                raise InputError(
                    f"{other.name} and {tag.name} would both be at {location}; bind one elsewhere"
                )
            self.wiring.located.append(f"{name} AT {location} : {kind};")
        words = located[::-1] if register.word_order == "little" and tag.type is not TagType.TEXT else located
        swap = "Twin_Swapped({})" if register.byte_order == "little" and not in_bits else "{}"
        if in_bits:
            pairs = [(variable, stem)] if incoming else [(stem, variable)]
        elif incoming:
            pairs = _from_words(tag.type, variable, [swap.format(word) for word in words])
        else:
            pairs = list(zip(words, map(swap.format, _to_words(tag.type, variable, len(words))), strict=True))
        statements = self.wiring.reading if incoming else self.wiring.writing
        statements += [f"{target} := {value};" for target, value in pairs]
        return located


def _check_bindings(link: str, config: ModbusConfig, tags: Iterable[Tag]) -> None:
    for key, _ in filter(None, (binding_key(config, tag.name) for tag in tags)):
        given = set(config.tags[key].model_dump(exclude_defaults=True))
        for name in sorted(given - _PLACING_KEYS - _CONTROLLER_KEYS):
            raise InputError(f'the OpenPLC export cannot follow {name} in links.{link}.tags."{key}"; drop it')


def _from_words(kind: TagType, variable: str, words: Sequence[str]) -> list[tuple[str, str]]:
    if kind is TagType.TEXT:
        return [(f"{variable}.words[{place}]", word) for place, word in enumerate(words[: TEXT_BYTES // 2])]
    if kind is TagType.BOOL:
        return [(variable, f"{words[0]} <> 0")]
    return [(variable, words[0] if kind is TagType.UINT16 else f"Twin_Joined({', '.join(words)})")]


def _to_words(kind: TagType, variable: str, count: int) -> list[str]:
    if kind is TagType.TEXT:
        return [f"{variable}.words[{place}]" if place < TEXT_BYTES // 2 else "0" for place in range(count)]
    if count == 1:
        return [f"BOOL_TO_UINT({variable})" if kind is TagType.BOOL else variable]
    number = f"Twin_Bits({variable})" if kind is TagType.FLOAT32 else variable
    return [f"Twin_High({number})", f"Twin_Low({number})"]
