"""Topics and fields.

By default ``sorter.scanner2.scan.3.barcode`` is the field ``barcode`` of twin/sorter/plc/scanner2/scan/3.
The third level names the writer.
"""

from typing import NamedTuple

from twin.core.tags import Block, Side, Tag
from twin.links.addresses import AddressMap, Claims, with_slot
from twin.links.mqtt.config import MqttConfig


class JsonField(NamedTuple):
    """A value in the JSON payload of an MQTT topic. An empty ``path`` means the whole payload."""

    topic: str
    path: tuple[str, ...]
    scale: float = 1.0

    def __str__(self) -> str:
        return f"{self.topic} {'.'.join(self.path)}".rstrip()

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

    def _defaults(self, block: Block) -> list[JsonField]:
        cell, *rest = block.name.split(".")
        topic = f"{self.topic_root(cell, block.writer)}/{'/'.join(rest) if len(rest) > 1 else 'status'}"
        return [JsonField(topic, (tag.name.rpartition(".")[2],)) for tag in block.tags]

    def _bound(self, key: str, block: Block, tag: Tag, slot: int | None) -> JsonField:
        binding = self.config.tags[key]
        if not binding.topic or set(binding.topic) & set("#+\0"):
            raise ValueError("a binding on MQTT needs the key topic, without the wildcards + and #")
        field = tag.name.rpartition(".")[2] if binding.field is None else with_slot(binding.field, slot)
        return JsonField(
            with_slot(binding.topic, slot), tuple(field.split(".")) if field else (), binding.scale
        )
