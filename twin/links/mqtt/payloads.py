"""Blocks as JSON messages, for both ends of an MQTT link."""

import json
from collections.abc import Collection, Sequence
from typing import Any

from twin.core.signals import Write
from twin.core.tags import Block, Side, Tag, TagType, Value
from twin.links.lifeline import Complaints
from twin.links.mqtt.addresses import JsonField, TopicMap
from twin.links.values import from_site

_MAX_PAYLOAD_BYTES = 16_384
_OPTIONAL = (".cause", ".serial", ".time", ".done")  # a peer that does not keep them may leave them out
_ABSENT = object()
_to_json = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False).encode


class Decoder:
    """Follows the blocks of some writers. ``latest`` holds those of which every tag has arrived."""

    def __init__(self, addresses: TopicMap, writers: Collection[Side]) -> None:
        self.latest: dict[Block, tuple[Value, ...]] = {}
        self._addresses = addresses
        self._complaints = Complaints(addresses.config)
        self._parts: dict[Block, list[Any]] = {}
        self._plain = {block for cell in addresses.plain for block in cell.blocks}
        self._blocks: dict[str, list[Block]] = {}
        # One filter for each cell and writer: brokers keep the order within a filter, and limit the
        # retained messages that they send for one.
        roots = [
            f"{addresses.topic_root(each.cell, side)}/" for each in addresses.layouts for side in writers
        ]
        self.filters = [f"{root}#" for root in roots]
        for block in sorted(addresses.blocks, key=lambda block: block.watched):
            if block.writer in writers:
                for topic in dict.fromkeys(field.topic for field in addresses.of(block)):
                    self._blocks.setdefault(topic, []).append(block)
        if addresses.config.tags:
            self.filters += [topic for topic in self._blocks if not topic.startswith(tuple(roots))]

    def blocks_at(self, topic: str) -> list[Block]:
        return self._blocks.get(topic, [])

    def ignore(self, topic: str, cause: object) -> None:
        self._complaints.make(f"a message on {topic:.200}", cause)

    def decode(self, topic: str, payload: bytes) -> list[Write]:
        """The blocks that a message completes, slots first. A message with any fault changes nothing."""
        if not payload:
            return []  # that is how a retained message is deleted
        try:
            if topic not in self._blocks:
                raise ValueError("no tag has this topic")
            if len(payload) > _MAX_PAYLOAD_BYTES:
                raise ValueError(f"it has {len(payload)} bytes, and the limit is {_MAX_PAYLOAD_BYTES}")
            updates = self._updates(topic, payload)
        except ValueError as error:
            self.ignore(topic, error)
            return []
        self._complaints.withdraw(f"a message on {topic:.200}")
        complete: list[Write] = []
        for block, values in updates:
            self._parts[block] = values
            # A slot that is spread over topics is whole only when its last tag, the number, has come.
            last = block.watched or block in self._plain or self._addresses.of(block)[-1].topic == topic
            if last and None not in values:
                self.latest[block] = tuple(values)
                complete.append((block, self.latest[block]))
        return complete

    def _updates(self, topic: str, payload: bytes) -> list[tuple[Block, list[Any]]]:
        document: object = _ABSENT
        updates = []
        for block in self._blocks[topic]:
            values = list(self._parts.get(block) or [None] * len(block.tags))
            for index, (tag, field) in enumerate(zip(block.tags, self._addresses.of(block), strict=True)):
                if field.topic != topic:
                    continue
                if not field.path and tag.type is TagType.TEXT:
                    values[index] = tag.type.cast(payload.decode())
                    continue
                if document is _ABSENT:
                    document = _parse(payload)
                values[index] = _pick(document, tag, field, block not in self._plain)
            updates.append((block, values))
        return updates


def _parse(payload: bytes) -> object:
    try:
        return json.loads(payload.decode("utf-8-sig") if payload[0] == 0xEF else payload.decode())
    except (ValueError, RecursionError):
        raise ValueError(f"{payload!r:.60} is not JSON") from None


def _pick(value: object, tag: Tag, field: JsonField, handshake: bool) -> Value:
    for step in field.path:
        if isinstance(value, dict):
            value = value.get(step, _ABSENT)
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            value = _ABSENT
    if value is _ABSENT:
        if handshake and tag.name.endswith(_OPTIONAL):
            return 0
        raise ValueError(f"it has no field {'.'.join(field.path)!r}")
    try:
        return from_site(tag, value, field.scale)
    except ValueError as error:
        raise ValueError(f"{'.'.join(field.path) or 'its value'}: {error}") from None


class Encoder:
    """Remembers each topic's document, since blocks may share a topic and a message replaces all of it."""

    def __init__(self, addresses: TopicMap) -> None:
        self._addresses = addresses
        self._documents: dict[str, Any] = {}

    def encode(self, writes: Sequence[Write]) -> list[tuple[str, bytes]]:
        """One message for each topic, in the order in which their last tags were written."""
        due: dict[str, None] = {}
        for block, values in writes:
            for field, value in zip(self._addresses.of(block), values, strict=True):
                holder, key = self._documents, field.topic
                for step in field.path:
                    holder, key = holder.setdefault(key, {}), step
                holder[key] = value if field.scale == 1 else _unscaled(value, field.scale)
                due.pop(field.topic, None)
                due[field.topic] = None
        documents = ((topic, self._documents[topic]) for topic in due)
        return [
            (topic, (each if isinstance(each, str) else _to_json(each)).encode()) for topic, each in documents
        ]


def _unscaled(value: float, scale: float) -> float:
    number = float(f"{value / scale:.12g}")
    return int(number) if number.is_integer() else number
