"""Blocks as JSON messages, for both ends of an MQTT link."""

import json
from collections.abc import Collection, Sequence
from functools import cache
from typing import Any

from twin.core.signals import Write
from twin.core.tags import Block, Side, Tag, TagType, Unreadable, Values
from twin.links.mqtt.addresses import Entry, JsonField, TopicMap
from twin.links.values import shown

_MAX_PAYLOAD_BYTES = 16_384
_OPTIONAL = (".cause", ".serial", ".time", ".done")  # a peer that does not keep them may leave them out
_HOPELESS_AFTER = 3  # messages in a row on one topic
_TOPICS_COUNTED = 200
ABSENT, _UNLISTED = object(), object()
_from_json = json.JSONDecoder(strict=False).decode
_to_json = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False).encode


class Decoder:
    """Follows the blocks of some writers. ``latest`` holds those of which every tag has arrived."""

    def __init__(self, addresses: TopicMap, writers: Collection[Side]) -> None:
        self.latest: dict[Block, Values] = {}
        self._addresses = addresses
        self._parts: dict[Block, list[object]] = {}
        self._plain = {block for cell in addresses.plain for block in cell.blocks}
        self.events = {
            each.slots[0] for cell in addresses.plain for each in cell.reports if each.trigger is None
        }
        """The blocks of which each message is a report."""
        self._blocks: dict[str, list[Block]] = {}
        self._fruitless: dict[str, int] = {}
        self._flats: dict[str, tuple[Block, dict[str, None]] | None] = {}
        self._fruitful: set[str] = set()
        # One filter for each cell and writer: brokers keep the order within a filter, and limit the
        # retained messages that they send for one.
        self._roots = {
            f"{addresses.topic_root(each.cell, side)}/": each.cell
            for each in addresses.layouts
            for side in writers
        }
        self.filters = [f"{root}#" for root in self._roots]
        for block in sorted(addresses.blocks, key=lambda block: block.watched):
            if block.writer in writers:
                for topic in dict.fromkeys(field.topic for field in addresses.of(block)):
                    self._blocks.setdefault(topic, []).append(block)
        if addresses.config.tags:
            self.filters += [topic for topic in self._blocks if not topic.startswith(tuple(self._roots))]

    def blocks_at(self, topic: str) -> list[Block]:
        return self._blocks.get(topic, [])

    def forget(self, block: Block) -> None:
        self.latest.pop(block, None)
        self._parts.pop(block, None)

    def ignore(self, topic: str, payload: bytes, cause: object) -> None:
        self._addresses.troubles.set_aside(self._cell_at(topic), f"{topic:.200}", cause, shown(payload))
        self._count_fruitless(topic, cause)

    def decode(self, topic: str, payload: bytes) -> list[Write]:
        """The blocks that a message completes, slots first."""
        if not payload and not self._carries_bare_text(topic):
            return []  # that is how a retained message is deleted
        try:
            if topic not in self._blocks:
                raise ValueError("no tag has this topic")
            if len(payload) > _MAX_PAYLOAD_BYTES:
                raise ValueError(f"it has {len(payload)} bytes, and the limit is {_MAX_PAYLOAD_BYTES}")
            updates = self._updates(topic, payload)
        except ValueError as error:
            self.ignore(topic, payload, error)
            return []
        complete: list[Write] = []
        fault = (
            "" if updates or topic in self._fruitful else "its list has none of the entries that are bound"
        )
        for block, held in updates:
            # A slot that is spread over topics is whole only when its last tag, the number, has come.
            last = block.watched or block in self._plain or self._addresses.of(block)[-1].topic == topic
            if not last or any(each is ABSENT for each in held):
                self._parts[block] = held
            elif (values := self._addresses.from_site(block, held)) is None:
                fault = "a counter in it cannot be read"
            else:
                self._parts[block], self.latest[block] = held, values
                complete.append((block, values))
                if block in self.events:
                    lost = (each for each in values if isinstance(each, Unreadable) and not each.is_label)
                    fault = next((each.text for each in lost), fault)
        if fault:
            self._count_fruitless(topic, fault)
        elif updates and (topic not in self._fruitful or topic in self._fruitless):
            self._fruitful.add(topic)
            self._fruitless.pop(topic, None)
            self._addresses.troubles.mended(f"topic {topic:.200}")
        return complete

    def _cell_at(self, topic: str) -> str:
        if blocks := self._blocks.get(topic):
            return blocks[0].cell
        return next((cell for root, cell in self._roots.items() if topic.startswith(root)), "")

    def _count_fruitless(self, topic: str, cause: object) -> None:
        if topic not in self._blocks or (
            topic not in self._fruitless and len(self._fruitless) > _TOPICS_COUNTED
        ):
            return
        self._fruitless[topic] = count = self._fruitless.get(topic, 0) + 1
        if count == _HOPELESS_AFTER:
            # The handshake shows by itself whether a cell is stuck. A plain channel has no other sign.
            code = "stuck-topic" if self._blocks[topic][0] in self._plain else "topic"
            text = f"all its messages are ignored: {cause}; compare its bindings with what twin probe shows"
            self._addresses.troubles.stuck(self._cell_at(topic), f"topic {topic:.200}", text, code)

    def _flat(self, topic: str) -> tuple[Block, dict[str, None]] | None:
        """Most topics hold one block, as one plain object. They take a short cut."""
        if topic not in self._flats:
            block, *others = self._blocks[topic]
            names = dict.fromkeys(tag.name.rpartition(".")[2] for tag in block.tags)
            self._flats[topic] = (
                None if others or any(map(self._addresses.is_bound, block.tags)) else (block, names)
            )
        return self._flats[topic]

    def _carries_bare_text(self, topic: str) -> bool:
        return any(
            field.topic == topic and not field.path and tag.type is TagType.TEXT
            for block in self.blocks_at(topic)
            for tag, field in zip(block.tags, self._addresses.of(block), strict=True)
        )

    def _updates(self, topic: str, payload: bytes) -> list[tuple[Block, list[object]]]:
        """What each block holds after this message. Raises ValueError if that has none of their fields."""
        document: object = ABSENT
        if (flat := self._flat(topic)) is not None:
            block, names = flat
            if type(document := _parse(payload)) is dict and document.keys() >= names.keys():
                held: list[object] = [document[name] for name in names]
                if None not in held:
                    return [(block, held)]
        updates, found, missing = [], False, None
        for block in self._blocks[topic]:
            event, touched = block in self.events, False
            held = list((None if event else self._parts.get(block)) or [ABSENT] * len(block.tags))
            for index, (tag, field) in enumerate(zip(block.tags, self._addresses.of(block), strict=True)):
                if field.topic != topic:
                    continue
                if field.path and document is ABSENT:
                    document = _parse(payload)
                value = _pick(document, field, tag) if field.path else _whole(payload, tag)
                if value is _UNLISTED and not event:
                    continue  # a gateway lists only what has changed
                touched |= value is not _UNLISTED
                if value is not ABSENT and value is not _UNLISTED:
                    held[index], found = value, True
                elif block not in self._plain and tag.name.endswith(_OPTIONAL):
                    held[index] = 0
                else:
                    held[index] = error = ValueError(f"it has no field {field.spelt!r}")
                    missing = missing or error
            if touched:
                updates.append((block, held))
        if updates and not found:
            raise missing or ValueError("it has none of the fields")
        return updates


def _parse(payload: bytes) -> object:
    """A byte that is not UTF-8 spoils the text that holds it, and not the whole message."""
    try:
        return _from_json(payload.decode(errors="surrogateescape").removeprefix("\ufeff"))
    except (ValueError, RecursionError):
        raise ValueError("it is not JSON") from None


def _whole(payload: bytes, tag: Tag) -> object:
    if tag.type is TagType.TEXT:
        return payload
    try:
        return _parse(payload)
    except ValueError:
        return payload  # such as 007


def _pick(value: object, field: JsonField, tag: Tag) -> object:
    for step in field.path:
        if isinstance(step, Entry):
            if not isinstance(value, list):
                return ABSENT
            value = next((each for each in reversed(value) if step.names(each)), _UNLISTED)
            if not isinstance(value, dict):
                return _UNLISTED
            if value.get("q") is False:
                return ValueError("the gateway says that its quality is bad")
        elif isinstance(value, dict):
            value = value.get(step, ABSENT)
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return ABSENT
    return "" if value is None and tag.type is TagType.TEXT else value


class Encoder:
    """Remembers each topic's document, since blocks may share a topic and a message replaces all of it."""

    def __init__(self, addresses: TopicMap) -> None:
        self._addresses = addresses
        self._documents: dict[str, Any] = {}
        self._flat = cache(self._plain_object)

    def encode(self, writes: Sequence[Write]) -> list[tuple[str, bytes]]:
        """One message for each topic, in the order in which their last tags were written."""
        addresses = self._addresses
        due: dict[str, str] = {}
        for block, values in [(block, addresses.to_site(block, values)) for block, values in writes]:
            if (flat := self._flat(block)) is not None:
                topic, names = flat
                self._documents.setdefault(topic, {}).update(zip(names, values, strict=True))
                due.pop(topic, None)
                due[topic] = "utf-8"
                continue
            for field, conversion, value in zip(
                addresses.of(block), addresses.conversions(block), values, strict=True
            ):
                _put(self._documents, field.topic, field.path, value)
                due.pop(field.topic, None)
                due[field.topic] = conversion.encoding
        return [(topic, self._payload(self._documents[topic], encoding)) for topic, encoding in due.items()]

    def _plain_object(self, block: Block) -> tuple[str, list[str]] | None:
        """The topic and the keys of a block that is one plain object, as nearly all are."""
        fields = self._addresses.of(block)
        names = [each.path[0] for each in fields if len(each.path) == 1 and isinstance(each.path[0], str)]
        whole = len(names) == len(fields) and len({each.topic for each in fields}) == 1
        return (fields[0].topic, names) if whole else None

    def _payload(self, document: object, encoding: str) -> bytes:
        if isinstance(document, str):
            return document.encode(encoding, "surrogateescape")
        return _to_json(document).encode(errors="surrogateescape")


def _put(holder: Any, key: Any, path: tuple[str | Entry, ...], value: object) -> None:
    for step in path:
        if isinstance(step, Entry):
            entries = holder.setdefault(key, [])
            if not any(map(step.names, entries)):
                entries.append({step.key: step.value})
            holder, key = entries, next(place for place, each in enumerate(entries) if step.names(each))
        else:
            holder, key = holder[key] if isinstance(holder, list) else holder.setdefault(key, {}), step
    holder[key] = value
