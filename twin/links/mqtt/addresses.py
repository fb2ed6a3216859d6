"""Topics and fields.

By default ``sorter.scanner2.scan.3.barcode`` is the field ``barcode`` of twin/sorter/plc/scanner2/scan/3.
The third level names the writer.
"""

import re
from typing import NamedTuple

from twin.core.errors import InputError
from twin.core.tags import Block, Side, Tag
from twin.links.addresses import AddressMap, Claims, with_slot
from twin.links.mqtt.config import MqttConfig

_STEP = re.compile(r"\[([^=\[\]]+)=(.*?)\](?=\.|\[[^=\[\]]+=|$)")


class Entry(NamedTuple):
    """The entry of a list whose ``key`` has this ``value``: ``[id=Line.Plc.Code]``."""

    key: str
    value: str

    def __str__(self) -> str:
        return f"[{self.key}={self.value}]"

    def names(self, entry: object) -> bool:
        name = entry.get(self.key) if isinstance(entry, dict) else None
        return isinstance(name, str | int) and str(name) == self.value


class JsonField(NamedTuple):
    """A value in the JSON payload of an MQTT topic. An empty ``path`` means the whole payload."""

    topic: str
    path: tuple[str | Entry, ...]
    scale: float = 1.0

    def __str__(self) -> str:
        return f"{self.topic} {self.spelt}".rstrip()

    @property
    def spelt(self) -> str:
        return "".join(f".{step}" if isinstance(step, str) else str(step) for step in self.path).removeprefix(
            "."
        )

    @property
    def type(self) -> None:
        """JSON's numbers have no width."""

    @property
    def claims(self) -> Claims:
        steps = (self.topic, *self.path)
        return [steps], [steps[:end] for end in range(1, len(steps))]


class TopicMap(AddressMap[MqttConfig, JsonField]):
    def topic_root(self, cell: str, writer: Side) -> str:
        return f"{self.config.topic_prefix}/{cell}/{writer.value}"

    def check(self) -> None:
        super().check()
        for each in (each for cell in self.plain for each in cell.reports + cell.commands):
            topics = sorted({field.topic for field in self.of(each.slots[0])})
            if each.trigger is None and len(topics) > 1:
                raise InputError(
                    f'with trigger = "message" each message is one whole event, but its fields lie on '
                    f"the topics {' and '.join(topics)}. Nothing says which messages belong together. Have "
                    'the site use one topic, or bind a counter that it sends last: trigger = "counter"',
                    place=f'plain."{each.slots[0].name}"',
                )

    def _defaults(self, block: Block) -> list[JsonField]:
        cell, *rest = block.name.split(".")
        topic = f"{self.topic_root(cell, block.writer)}/{'/'.join(rest) if len(rest) > 1 else 'status'}"
        return [JsonField(topic, (tag.name.rpartition(".")[2],)) for tag in block.tags]

    def _bound(self, key: str, block: Block, tag: Tag, slot: int | None) -> JsonField:
        binding = self.config.tags[key]
        if not binding.topic or set(binding.topic) & set("#+\0"):
            raise ValueError("a binding on MQTT needs the key topic, without the wildcards + and #")
        field = tag.name.rpartition(".")[2] if binding.field is None else with_slot(binding.field, slot)
        return JsonField(with_slot(binding.topic, slot), _path(field), binding.scale)


def _path(field: str) -> tuple[str | Entry, ...]:
    steps: list[str | Entry] = []
    start = 0
    for entry in _STEP.finditer(field):
        names = field[start : entry.start()].removeprefix("." * bool(start))
        steps += [*(names.split(".") if names else ()), Entry(*entry.groups())]
        start = entry.end()
    if steps and start == len(field):
        raise ValueError(f"say which field of the entry is meant, as in {field}.v")
    rest = field[start:].removeprefix("." * bool(start))
    return (*steps, *rest.split(".")) if rest else ()
