"""Where each tag lives on the wire: at the address that the plant file binds it to, or at its default."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Generic, Protocol, TypeVar

from twin.core.errors import InputError, suggest
from twin.core.signals import Channel, Layout
from twin.core.tags import Block, Side, Tag, TagType, Unreadable, Value, Values, family_of
from twin.links.config import Binding, LinkConfig, WireType
from twin.links.link import Refused
from twin.links.plain.blocks import PlainCell, binding_key
from twin.links.tracking import TrackingNumbers
from twin.links.troubles import Troubles
from twin.links.values import TEXT_TYPES, Conversion, Role, wildcards

Claims = tuple[list[object], list[object]]
"""What a tag needs for itself, and the wholes of which that is a part."""

_UNBOUND = Binding.model_construct()
_SLOT_ROLES = {"cause": Role.NOTE, "serial": Role.NOTE, "time": Role.NOTE, "seq": Role.COUNTER}
_OTHER_ROLES = {"heartbeat": Role.HEARTBEAT, "id": Role.DATA}


class Address(Protocol):
    """One tag's place on a protocol. It prints as an engineer would write it."""

    @property
    def type(self) -> WireType | None:
        """The site's type, if the address says."""

    @property
    def scale(self) -> float: ...

    @property
    def claims(self) -> Claims: ...


ConfigT = TypeVar("ConfigT", bound=LinkConfig)
AddressT = TypeVar("AddressT", bound=Address)


class AddressMap(ABC, Generic[ConfigT, AddressT]):
    """The blocks that are on one link's wire, and the addresses of their tags, all of the protocol's kind.

    ``layouts`` are the cells that keep the handshake. The others are in ``plain``, with the site's blocks.
    ``deadline_seconds`` is the shortest time that any of the cells allows for a decision.
    The map outlives connections, and keeps what they have learnt of the site's types and tracking numbers.
    """

    def __init__(
        self, config: ConfigT, layouts: Sequence[Layout], deadline_seconds: float = math.inf
    ) -> None:
        self.config = config
        self.deadline_seconds = deadline_seconds
        plain_cells = {name.partition(".")[0] for name in config.plain}
        self.layouts = [layout for layout in layouts if layout.cell not in plain_cells]
        self.plain = [PlainCell(config, layout) for layout in layouts if layout.cell in plain_cells]
        self._with_handshake = {layout.cell for layout in self.layouts}
        self.blocks = [block for cell in self.layouts for block in cell.blocks]
        self.blocks += [block for cell in self.plain for block in cell.blocks]
        self._known: dict[Block, tuple[AddressT, ...]] = {}
        self.troubles = Troubles(config)
        self.identified = False
        """Set by a link whose peer has said that it holds this very map."""
        self._layouts = {layout.cell: layout for layout in layouts}
        self._conversions: dict[Block, tuple[Conversion, ...]] = {}
        self._numbers: dict[str, TrackingNumbers] = {}
        self._set_aside: dict[Block, Unreadable] = {}
        self._lay_out()

    def of(self, block: Block) -> tuple[AddressT, ...]:
        """One address for each tag of the block."""
        if (known := self._known.get(block)) is None:
            addresses = self._defaults(block)
            if self.config.tags:
                pairs = zip(block.tags, addresses, strict=True)
                addresses = [self._bound_if_named(block, tag) or default for tag, default in pairs]
            known = self._known[block] = tuple(addresses)
        return known

    def conversions(self, block: Block) -> tuple[Conversion, ...]:
        """One for each tag of the block."""
        if (known := self._conversions.get(block)) is None:
            pairs = zip(block.tags, self.of(block), strict=True)
            known = self._conversions[block] = tuple(self._conversion(*pair) for pair in pairs)
        return known

    def from_site(self, block: Block, held: Sequence[object]) -> Values | None:
        """Our values for what the site holds in each tag. A ValueError there says why it holds nothing.

        A bad field of a report becomes Unreadable, and the message still travels, to be acknowledged.
        Without its counters a block is of no use: the cell is told, and the result is None.
        """
        values: list[Value | Unreadable] = []
        for conversion, each in zip(self.conversions(block), held, strict=True):
            try:
                if isinstance(each, ValueError):
                    raise ValueError(*each.args)
                values.append(conversion.read(each))
            except ValueError as error:
                raw = "nothing" if isinstance(each, ValueError) else conversion.shown(each)
                fault = Unreadable(conversion.tag.name, raw, str(error), conversion.tag.type is TagType.TEXT)
                if conversion.role in (Role.COUNTER, Role.HEARTBEAT) or block.writer is Side.CONTROLLER:
                    self._unusable(block, fault)
                    return None
                values.append(0 if conversion.role is Role.NOTE else fault)
        if self._set_aside and (before := self._set_aside.pop(block, None)):
            self.troubles.mended(before.subject)
        return tuple(values)

    def to_site(self, block: Block, values: Values) -> list[Value]:
        """What the site is to hold in each tag. Raises Refused if it cannot."""
        converted = []
        for conversion, value in zip(self.conversions(block), values, strict=True):
            try:
                converted.append(conversion.write(value))
            except ValueError as error:
                raise Refused(block, f"cannot write {conversion.tag.name}: {error}", True) from None
        return converted

    def numbering_slots(self) -> list[Block]:
        """The slots in which a site that has tracking numbers of its own kind keeps the latest."""
        channels = (each for layout in self.layouts for each in layout.reports if each.channel.numbers_totes)
        return [slot for each in channels for slot in each.slots if any(map(self.is_bound, slot.tags))]

    def shorten(self, tag: Tag, length: int) -> None:
        """The site has shown that a text, in every slot of its ring, has no more room than this."""
        for block in (block for block in self.blocks if tag.name.startswith(block.name.rstrip("0123456789"))):
            for conversion in self.conversions(block):
                if conversion.tag.family == tag.family:
                    conversion.length = min(length, conversion.length or length)

    def items(self) -> Iterator[tuple[Block, Tag, AddressT]]:
        for block in self.blocks:
            for tag, address in zip(block.tags, self.of(block), strict=True):
                yield block, tag, address

    def is_bound(self, tag: Tag) -> bool:
        return bool(self.config.tags) and binding_key(self.config, tag.name) is not None

    def writer_of(self, block: Block) -> str:
        """As a tag list names it."""
        return block.writer.value

    def encoding(self, address: AddressT) -> list[str]:
        """What a tag list must say of a value, beyond its type."""
        return []

    def remarks(self) -> list[str]:
        """What the PLC must do beyond serving the tags."""
        return []

    def check(self) -> None:
        """Raise InputError, with a place in the link's table, unless every tag has an address of its own."""
        layouts = [*self.layouts, *(cell.layout for cell in self.plain)] if self.config.plain else []
        channels = {f"{layout.cell}.{path}" for layout in layouts for path in layout.signals.by_path}
        for name in self.config.plain:
            if name not in channels:
                raise InputError(f"no such channel; {suggest(name, channels)}", place=f'plain."{name}"')
        if self.config.tags:
            self._check_names()
            self._check_overlaps()

    def _lay_out(self) -> None:
        """For default addresses that depend on all the blocks."""

    @abstractmethod
    def _defaults(self, block: Block) -> list[AddressT]: ...

    @abstractmethod
    def _bound(self, key: str, block: Block, tag: Tag, slot: int | None) -> AddressT:
        """The address that ``config.tags[key]`` gives. Raises ValueError if it gives none."""

    def _room(self, address: AddressT) -> int | None:
        """How many bytes of text fit, if the address says."""
        return None

    def _described(self, tag: Tag, address: AddressT) -> str:
        return f"{tag.name} ({address})"

    def _unusable(self, block: Block, fault: Unreadable) -> None:
        """A polled value stays bad until it changes. A bad message is one of many."""
        before, self._set_aside[block] = self._set_aside.get(block), fault
        if block.watched and not self.config.pushes:
            if before is not None and before.subject != fault.subject:
                self.troubles.mended(before.subject)
            cause = f"it reads {fault.raw}, but {fault.cause}; check its binding"
            self.troubles.stuck(block.cell, fault.subject, cause)
        elif fault != before or self.config.pushes:
            self.troubles.set_aside(block.cell, fault.subject, fault.cause, fault.raw)

    def _conversion(self, tag: Tag, address: AddressT) -> Conversion:
        found = binding_key(self.config, tag.name) if self.config.tags else None
        binding = self.config.tags[found[0]] if found else _UNBOUND
        role, numbers = self._role(tag), None
        if role is Role.TRACKING:
            cell, *_, field = tag.name.split(".")
            numbers = self._numbers.setdefault(cell, TrackingNumbers())
            numbered = any(each.numbers_totes for each in self._layouts[cell].signals.reports)
            if not numbered or field in self._channel_of(tag).advisory:
                role = Role.TRACKING_OR_NONE
        return Conversion(
            tag,
            role,
            address.type or binding.type,
            self._room(address) or binding.length,
            binding.scale,
            binding.encoding,
            re.compile(binding.pattern) if binding.pattern else None,
            wildcards(binding.no_read),
            binding.codes,
            numbers,
        )

    def _channel_of(self, tag: Tag) -> Channel:
        cell, device, name, *_ = tag.name.split(".")
        return self._layouts[cell].signals.by_path[f"{device}.{name}"]

    def _role(self, tag: Tag) -> Role:
        *path, field = tag.name.split(".")
        if len(path) > 2 and (len(path) > 3 or path[0] not in self._with_handshake):
            channel = self._channel_of(tag)
            if field in channel.fields:
                return Role.TRACKING if field in channel.tracking else Role.DATA
            if field in _SLOT_ROLES:
                return _SLOT_ROLES[field]
        return _OTHER_ROLES.get(field, Role.COUNTER)

    def _bound_if_named(self, block: Block, tag: Tag) -> AddressT | None:
        if (found := binding_key(self.config, tag.name)) is None:
            return None
        key, slot = found
        binding = self.config.tags[key]
        try:
            if binding.value is not None:
                raise ValueError("only a field of a plain channel can be a constant")
            if binding.scale == 0 or (binding.scale != 1 and tag.type in (TagType.TEXT, TagType.BOOL)):
                raise ValueError("only a number can be scaled, and not by 0")
            address = self._bound(key, block, tag, slot)
            _check_conversion(binding, tag, self._role(tag), address.type or binding.type)
            return address
        except ValueError as error:
            raise InputError(str(error), place=f'tags."{key}"') from None

    def _check_names(self) -> None:
        config = self.config
        names = [tag.name for layout in self.layouts for tag in layout.tags]
        names += [name for cell in self.plain for name in cell.names]
        known = {*names, *map(family_of, names)}
        for key in config.tags:
            if key not in known:
                same_cell = [name for name in known if name.partition(".")[0] == key.partition(".")[0]]
                raise InputError(f"no such tag; {suggest(key, same_cell or known)}", place=f'tags."{key}"')

    def _check_overlaps(self) -> None:
        config = self.config
        holders: dict[object, tuple[Tag, AddressT]] = {}
        shared: dict[object, tuple[Tag, AddressT, Side]] = {}  # wholes whose parts belong to several tags
        read: set[Tag] = set()
        for block, tag, address in self.items():
            own, within = address.claims
            rivals = [holders[claim] for claim in own + within if claim in holders]
            rivals += [shared[claim][:2] for claim in own if claim in shared]
            if config.pushes:  # a message has one sender
                rivals += [shared[c][:2] for c in within if c in shared and shared[c][2] is not block.writer]
            if rivals and not (block.writer is Side.PLC and self._read_twice(tag, address, rivals, read)):
                other, its_address = rivals[0]
                key, _ = binding_key(config, tag.name) or binding_key(config, other.name) or ("", None)
                cause = f"{self._described(tag, address)} overlaps {self._described(other, its_address)}"
                raise InputError(cause, place=f'tags."{key}"')
            if block.writer is Side.PLC:
                read.add(tag)
            holders.update(dict.fromkeys(own, (tag, address)))
            shared.update(dict.fromkeys(within, (tag, address, block.writer)))

    def _read_twice(
        self, tag: Tag, address: AddressT, rivals: list[tuple[Tag, AddressT]], read: set[Tag]
    ) -> bool:
        """Two bound tags may read one whole value. Two slots of a ring may not: {slot} was forgotten."""
        return self.is_bound(tag) and all(
            other in read
            and self.is_bound(other)
            and other.family != tag.family
            and its.claims == address.claims
            for other, its in rivals
        )


def _check_conversion(binding: Binding, tag: Tag, role: Role, kind: str | None) -> None:
    text = tag.type is TagType.TEXT
    if text and binding.type == "BOOL":
        raise ValueError("a STRING tag cannot be kept in a BOOL")
    if not text and (binding.no_read or (binding.pattern and binding.type not in (None, *TEXT_TYPES))):
        raise ValueError("no_read and pattern are for text")
    if binding.codes and (text or role is not Role.DATA):
        raise ValueError("codes are for a field that holds a number, such as a lane or a status")
    for ours, theirs in binding.codes.items():
        tag.type.cast(ours)
        Conversion(tag, kind=kind, length=binding.length).write(theirs)


def with_slot(text: str, slot: int | None) -> str:
    if slot is None and "{slot}" in text:
        raise ValueError("{slot} needs a * in place of the slot number in the tag's name")
    return text.replace("{slot}", str(slot))
