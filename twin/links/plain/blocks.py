"""The tags of equipment that does not know the handshake. It has those that are bound, and no others."""

from collections.abc import Iterator
from dataclasses import dataclass

from twin.core.errors import InputError
from twin.core.signals import Channel, Layout, field_types
from twin.core.tags import Block, Side, Tag, TagType, Value
from twin.links.config import Binding, LinkConfig, PlainChannel


def binding_key(config: LinkConfig, tag_name: str) -> tuple[str, int | None] | None:
    """The key in ``config.tags`` that binds a tag, and the tag's slot if that key binds a whole ring."""
    if tag_name in config.tags:
        return tag_name, None
    start, slot, field = tag_name.rsplit(".", 2)
    key = f"{start}.*.{field}"
    return (key, int(slot)) if slot.isdigit() and key in config.tags else None


@dataclass(frozen=True, slots=True, eq=False)
class PlainBlocks:
    """One channel at the site. With the trigger "message" it has a single watched slot and nothing else."""

    channel: Channel
    settings: PlainChannel
    slots: tuple[Block, ...]
    trigger: Block | None
    ack: Block | None
    constants: dict[str, Value]

    @property
    def blocks(self) -> list[Block]:
        return [block for block in (*self.slots, self.trigger, self.ack) if block is not None and block.tags]


class PlainCell:
    """``names`` holds every tag that could be bound."""

    def __init__(self, config: LinkConfig, layout: Layout) -> None:
        self.layout = layout
        self.names: list[str] = []
        self._config = config
        cell = layout.cell
        self.heartbeat = self._single(f"{cell}.plc.heartbeat", TagType.INT32, "Keeps changing", Side.PLC)
        self.time = self._single(f"{cell}.plc.time", TagType.UINT32, "PLC time in ms", Side.PLC)
        self.our_heartbeat = self._single(
            f"{cell}.controller.heartbeat", TagType.INT32, "Counts from 0 to 32767", Side.CONTROLLER
        )
        self.reports = tuple(self._channels(layout.signals.reports, Side.PLC, Side.CONTROLLER))
        self.commands = tuple(self._channels(layout.signals.commands, Side.CONTROLLER, Side.PLC))
        for each in self.reports:
            timed = [tag.name for tag in each.slots[0].tags if tag.name.endswith(".time")]
            if timed and self.time is None:
                raise InputError(
                    f'an event\'s time needs the clock too; bind "{cell}.plc.time"',
                    place=f'tags."{timed[0]}"',
                )
        self.blocks = [block for block in (self.heartbeat, self.time, self.our_heartbeat) if block]
        self.blocks += [block for each in self.reports + self.commands for block in each.blocks]

    def _binding(self, name: str) -> Binding | None:
        self.names.append(name)
        found = binding_key(self._config, name)
        return self._config.tags[found[0]] if found else None

    def _single(self, name: str, kind: TagType, meaning: str, writer: Side) -> Block | None:
        if self._binding(name) is None:
            return None
        return Block(name, (Tag(name, kind, meaning),), writer, watched=True)

    def _channels(self, channels: tuple[Channel, ...], sender: Side, receiver: Side) -> Iterator[PlainBlocks]:
        for channel in channels:
            name = f"{self.layout.cell}.{channel.path}"
            if (settings := self._config.plain.get(name)) is not None:
                yield self._channel(name, channel, settings, sender, receiver)

    def _channel(
        self, name: str, channel: Channel, settings: PlainChannel, sender: Side, receiver: Side
    ) -> PlainBlocks:
        place = f'plain."{name}"'
        if settings.ring > 1 and (settings.trigger != "counter" or settings.wrap % settings.ring):
            raise InputError("a ring needs a counter whose wrap is a multiple of the ring", place=place)
        by_message = settings.trigger == "message"
        if by_message and not self._config.pushes:
            raise InputError('only MQTT has messages; use the trigger "counter" or "edge"', place=place)

        fields = field_types(channel.message)
        if sender is Side.PLC:
            fields = [*fields, ("time", TagType.UINT32, "PLC time in ms of the event")]
        prefixes = [f"{name}.{slot}" for slot in range(settings.ring)] if settings.ring > 1 else [name]
        constants: dict[str, Value] = {}
        slots = tuple(
            Block(
                prefix,
                tuple(self._fields(prefix, fields, constants, channel.tracking)),
                sender,
                watched=by_message,
            )
            for prefix in prefixes
        )
        if by_message:
            if not slots[0].tags:
                raise InputError("bind at least one of its fields to a topic", place=place)
            return PlainBlocks(channel, settings, slots, None, None, constants)

        kind = TagType.BOOL if settings.trigger == "edge" else TagType.INT32
        trigger = self._single(f"{name}.trigger", kind, "Marks a new message", sender)
        if trigger is None:
            raise InputError(f'bind "{name}.trigger" to the site\'s {settings.trigger}', place=place)
        ack = self._single(f"{name}.ack", kind, "Copy of the trigger, once the message is taken", receiver)
        return PlainBlocks(channel, settings, slots, trigger, ack, constants)

    def _fields(
        self,
        prefix: str,
        fields: list[tuple[str, TagType, str]],
        constants: dict[str, Value],
        tracking: tuple[str, ...],
    ) -> Iterator[Tag]:
        for field, kind, meaning in fields:
            name = f"{prefix}.{field}"
            if (binding := self._binding(name)) is None:
                # A forgotten lane must not quietly become lane 0.
                if field in tracking:
                    constants[field] = 0  # the stand-in makes the numbers
                elif field != "time":
                    cause = f'"{name}" is not bound; if the site has no such tag, give it {{ value = ... }}'
                    raise InputError(cause, place="tags")
            elif binding.value is None:
                yield Tag(name, kind, meaning)
            else:
                try:
                    constants[field] = kind.cast(binding.value)
                except ValueError as error:
                    raise InputError(str(error), place=f'tags."{name}".value') from None
