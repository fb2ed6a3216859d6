"""Where each tag lives on the wire: at the address that the plant file binds it to, or at its default."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Generic, Protocol, TypeVar

from twin.core.errors import InputError, suggest
from twin.core.signals import Layout
from twin.core.tags import Block, Side, Tag, TagType, family_of
from twin.links.config import LinkConfig, TypedBinding, WireType
from twin.links.plain.blocks import PlainCell, binding_key

Claims = tuple[list[object], list[object]]
"""What a tag needs for itself, and the wholes of which that is a part."""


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
    """

    def __init__(
        self, config: ConfigT, layouts: Sequence[Layout], deadline_seconds: float = math.inf
    ) -> None:
        self.config = config
        self.deadline_seconds = deadline_seconds
        plain_cells = {name.partition(".")[0] for name in config.plain}
        self.layouts = [layout for layout in layouts if layout.cell not in plain_cells]
        self.plain = [PlainCell(config, layout) for layout in layouts if layout.cell in plain_cells]
        self.blocks = [block for cell in self.layouts for block in cell.blocks]
        self.blocks += [block for cell in self.plain for block in cell.blocks]
        self._known: dict[Block, tuple[AddressT, ...]] = {}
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

    def items(self) -> Iterator[tuple[Block, Tag, AddressT]]:
        for block in self.blocks:
            for tag, address in zip(block.tags, self.of(block), strict=True):
                yield block, tag, address

    def is_bound(self, tag: Tag) -> bool:
        return bool(self.config.tags) and binding_key(self.config, tag.name) is not None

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

    def _described(self, tag: Tag, address: AddressT) -> str:
        return f"{tag.name} ({address})"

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
            kind = binding.type if isinstance(binding, TypedBinding) else None
            if kind and (kind == "STRING") != (tag.type is TagType.TEXT):
                raise ValueError(f"a {tag.type.value} tag cannot be kept in a {kind}")
            return self._bound(key, block, tag, slot)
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
        for block, tag, address in self.items():
            own, within = address.claims
            rivals = [holders[claim] for claim in own + within if claim in holders]
            rivals += [shared[claim][:2] for claim in own if claim in shared]
            if config.pushes:  # a message has one sender
                rivals += [shared[c][:2] for c in within if c in shared and shared[c][2] is not block.writer]
            if rivals:
                other, its_address = rivals[0]
                key, _ = binding_key(config, tag.name) or binding_key(config, other.name) or ("", None)
                cause = f"{self._described(tag, address)} overlaps {self._described(other, its_address)}"
                raise InputError(cause, place=f'tags."{key}"')
            holders.update(dict.fromkeys(own, (tag, address)))
            shared.update(dict.fromkeys(within, (tag, address, block.writer)))


def with_slot(text: str, slot: int | None) -> str:
    if slot is None and "{slot}" in text:
        raise ValueError("{slot} needs a * in place of the slot number in the tag's name")
    return text.replace("{slot}", str(slot))
