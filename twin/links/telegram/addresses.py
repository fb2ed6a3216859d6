"""Which field of which telegram holds each tag. Only a message's own fields travel: no slot, head or ack."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from twin.core.errors import InputError, suggest
from twin.core.signals import Channel, Layout, field_types
from twin.core.tags import Block, Side, Tag, TagType, Value
from twin.links.addresses import AddressMap, Claims
from twin.links.telegram.config import TelegramBinding, TelegramConfig
from twin.links.telegram.fields import Fault, Field
from twin.links.telegram.format import Form
from twin.links.telegram.forms import FormMaker, channels_of, check_names, entry_for
from twin.links.telegram.messages import Carrier, Part
from twin.links.values import Conversion

_UNBOUND = TelegramBinding.model_construct()


class Place(NamedTuple):
    """Prints as ``SP point=CP01: label, 65 to 84``, counting characters from 1."""

    form: Form | None = None
    field: Field | None = None
    binding: TelegramBinding = _UNBOUND
    named: bool = False

    def __str__(self) -> str:
        if self.form is None or self.field is None:
            return "not sent"
        match = "".join(f" {name}={text}" for name, text in self.form.match.items())
        return f"{self.form.type}{match}: {self.field.name}, {self.field.start + 1} to {self.field.stop}"

    @property
    def type(self) -> None:
        """Every field is text."""

    @property
    def scale(self) -> float:
        return self.binding.scale

    @property
    def claims(self) -> Claims:
        return [], []


@dataclasses.dataclass(slots=True, eq=False, kw_only=True)
class _TextConversion(Conversion):
    """So that an order which no telegram could name is held before it is begun."""

    place: Field

    def write(self, value: Value) -> Value:
        self.place.write(str(value))
        return value


class TelegramMap(AddressMap[TelegramConfig, Place]):
    """``blocks`` has one block for each telegram. ``config.tags`` is spelt out for the cells on the link."""

    def __init__(
        self, config: TelegramConfig, layouts: Sequence[Layout], deadline_seconds: float = math.inf
    ) -> None:
        self._written = config
        self._maker = FormMaker(config)
        self.format = self._maker.format(layouts)
        self._places: dict[str, Place] = {}
        blocks = [block for layout in layouts for block in self._blocks_of(layout)]
        tags = {
            "{}.*.{}".format(*name.rsplit(".", 1)): place.binding
            for name, place in self._places.items()
            if place.field is not None and place.binding is not _UNBOUND
        }
        super().__init__(config.model_copy(update={"tags": tags}), layouts, deadline_seconds)
        self.blocks = blocks

    @cached_property
    def carriers(self) -> dict[str, Carrier]:
        """By the name of their forms: ``sorter.scanner2.scan``."""
        carriers = {}
        for layout in self.layouts:
            for each in layout.reports + layout.commands:
                if (form := self.format.forms.get(f"{layout.cell}.{each.channel.path}")) is not None:
                    slot = each.slots[0]
                    parts = zip(each.channel.fields, self.of(slot), self.conversions(slot), strict=False)
                    carriers[form.name] = Carrier(
                        layout.cell,
                        each.channel,
                        form,
                        [
                            Part(name, place.field, place.binding, how, place.named)
                            for name, place, how in parts
                        ],
                    )
        return carriers

    def is_bound(self, tag: Tag) -> bool:
        return (
            entry_for(self._written.tags, self._layouts[tag.name.partition(".")[0]], tag.name)[1] is not None
        )

    def encoding(self, address: Place) -> list[str]:
        if (field := address.field) is None:
            return []
        binding = address.binding
        return [
            f"{'right' if field.right else 'left'}, filled with {field.fill!r}",
            *["the tote's label"] * (binding.label is not None),
            *[f"as {binding.template}"] * (binding.template is not None),
            *(f"{ours} as {theirs!r}" for ours, theirs in binding.codes.items() if not address.named),
            *["by name"] * address.named,
        ]

    def remarks(self) -> list[str]:
        header = (f"{name} {each.start + 1} to {each.stop}" for name, each in self.format.header.items())
        return [
            f"every telegram starts with the header: {', '.join(header)}",
            "the PLC needs no handshake on this link, so none of our Structured Text",
        ]

    def check(self) -> None:
        check_names(self._written, "tags", self.layouts)
        places = {
            name for each in self.layouts for names in each.code_names.values() for name in names.values()
        }
        for name in self.config.names.keys() - places:
            raise InputError(
                f"no cell has such a point or belt; {suggest(name, places)}", place=f'names."{name}"'
            )
        for layout in self.layouts:
            own = [name for name, channel, _ in channels_of(layout) if channel.device != "cell"]
            if not any(name in self.format.forms for name in own):
                cause = (
                    f"the layout has no telegram for the cell {layout.cell}; "
                    f'list its channels, such as "{own[0]}", or use layout = "twin"'
                )
                raise InputError(cause, place="telegrams")
        try:
            for layout in self.layouts if self.config.tags else ():
                for each in layout.reports + layout.commands:
                    self.of(each.slots[0])
        except InputError as error:
            raise InputError(error.cause, place=error.place.replace(".*.", ".")) from None

    def _defaults(self, block: Block) -> list[Place]:
        return list(map(self._place_of, block.tags))

    def _bound(self, key: str, block: Block, tag: Tag, slot: int | None) -> Place:
        return self._place_of(tag)

    def _conversion(self, tag: Tag, address: Place) -> Conversion:
        conversion = super()._conversion(tag, address)
        if tag.type is not TagType.TEXT or address.field is None:
            return conversion
        keys = {each.name: getattr(conversion, each.name) for each in dataclasses.fields(conversion)}
        keys["length"] = address.field.width
        return _TextConversion(**keys, place=address.field)

    def _place_of(self, tag: Tag) -> Place:
        return self._places.get(tag.family.replace(".*.", "."), Place())

    def _blocks_of(self, layout: Layout) -> Iterator[Block]:
        for name, channel, sender in channels_of(layout):
            if (form := self.format.forms.get(name)) is None:
                continue
            tags = [
                Tag(f"{name}.{field}", kind, meaning) for field, kind, meaning in field_types(channel.message)
            ]
            used: dict[str, str] = (
                dict.fromkeys(form.match, "the telegram's match") if sender is not Side.PLC else {}
            )
            for tag in tags:
                key, binding = entry_for(self._written.tags, layout, tag.name)
                try:
                    place = self._places[tag.name] = self._placed(
                        tag, layout, channel, form, binding or _UNBOUND
                    )
                    is_label = place.binding.label or (tag.type is TagType.TEXT and sender is Side.PLC)
                    if place.field and is_label:
                        self.format.labels.setdefault(form, set()).add(place.field.name)
                    written = place.field.name if place.field and sender is Side.CONTROLLER else None
                    if written and (rival := used.setdefault(written, tag.name)) != tag.name:
                        raise ValueError(f"the field {written} already holds {rival}")
                except ValueError as error:
                    raise InputError(str(error), place=f'tags."{key}"') from None
            yield Block(
                name, tuple(tag for tag in tags if self._places[tag.name].field), sender, watched=False
            )

    def _placed(
        self, tag: Tag, layout: Layout, channel: Channel, form: Form, binding: TelegramBinding
    ) -> Place:
        ours, free = tag.name.rpartition(".")[2], set(form.fields) - self._maker.reserved
        if binding.value is not None:
            tag.type.cast(binding.value)
            return Place(form, None, binding)
        if binding.label is not None and ours not in channel.tracking:
            raise ValueError("only a tracking number can travel as a label; use the key field")
        if binding.template and tag.type is TagType.TEXT:
            raise ValueError("a template is for a number")
        if (name := binding.label or binding.field) is None:
            name = ours if ours in free and ours != "cell" else self._maker.generated_name(ours)
            if name not in free:  # a forgotten lane must not quietly become lane 0
                by_label = ", { label = ... } if the label identifies the tote" * (ours in channel.tracking)
                raise ValueError(
                    f"{form.type} has no field {ours!r}; give this tag {{ field = ... }}{by_label}, "
                    "or { value = ... } if the site has no such field"
                )
        if name not in free:
            raise ValueError(f"{form.type} has no free field {name!r}; {suggest(name, free)}")
        field = form.fields[name]
        if tag.type is TagType.TEXT:
            return Place(form, field, binding)
        places = (
            {} if form.generated or binding.numbers or binding.template else layout.code_names.get(ours, {})
        )
        codes: dict[int, int | str] = {number: self._name(field, place) for number, place in places.items()}
        codes |= {0: ""} if places else {}
        for number, code in binding.codes.items():
            codes[number] = field.trimmed(str(code)) if places or isinstance(code, str) else code
            field.write(field.trimmed(str(code)))
        if len(set(codes.values())) < len(codes):
            raise ValueError("two places have the same name at the site, so it could not be read back")
        return Place(
            form, field, binding.model_copy(update={"codes": codes}) if codes else binding, bool(places)
        )

    def _name(self, field: Field, place: str) -> str:
        name = field.trimmed(self._written.names.get(place, place))
        try:
            field.write(name)
        except Fault as fault:
            raise InputError(
                f"{fault}; give it another name at the site here", place=f'names."{place}"'
            ) from None
        return name
