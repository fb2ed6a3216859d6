"""MQTT: every block is a message. The PLC's are retained; the controller's never are.

A broker keeps a PLC's last words beyond its death. So a cell is believed only once its status comes live,
and after a new ``boot`` only in what it has said since.
"""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from twin.core.signals import Layout, Write
from twin.core.tags import Block, Side, Values
from twin.links.lifeline import Complaints
from twin.links.link import OnBlock
from twin.links.mqtt.addresses import TopicMap
from twin.links.mqtt.payloads import Decoder, Encoder
from twin.links.mqtt.session import MqttSession


@dataclass(slots=True)
class _Life:
    """What one connection has heard of one cell's PLC."""

    layout: Layout
    boot: int | None = None
    heard: bool = False
    rebooted_at: float | None = None
    since_status: dict[Block, Values] = field(default_factory=dict)
    in_doubt: dict[Block, Values] | None = None
    """What came between the last status of one life and the first of the next, until that is settled."""

    @property
    def heads(self) -> list[Block]:
        layout = self.layout
        return [each.head for each in layout.reports] + [each.ack for each in layout.commands]


class MqttReader:
    _purpose = "shadow"

    def __init__(self, addresses: TopicMap) -> None:
        self._addresses = addresses
        self._session = MqttSession(addresses.config, "controller", self._on_message, self._purpose)
        self._complaints = Complaints(addresses.config)
        lives = [_Life(layout) for layout in addresses.layouts]
        self._life_of = {block: life for life in lives for block in life.layout.blocks}
        self._live_topics: set[str] = set()
        self._asked: set[str] = set()
        self._wanted: asyncio.Queue[list[str]] = asyncio.Queue()
        self._decoder: Decoder
        self._on_block: OnBlock

    async def open(self, watched: Sequence[Block], on_block: OnBlock) -> None:
        self._decoder = Decoder(self._addresses, {Side.PLC, *(block.writer for block in watched)})
        self._on_block = on_block
        self._asked.update(self._decoder.filters)
        with self._session.line.opening():
            await self._session.open(self._decoder.filters)
        self._session.line.keep(self._ask_by_name())

    async def read(self, blocks: Sequence[Block]) -> list[Write]:
        self._session.line.check()
        latest, found = self._decoder.latest, []
        for block in blocks:
            if (life := self._life_of.get(block)) is not None and not life.heard:
                continue
            if block in latest:
                found.append((block, latest[block]))
            elif life is not None and life.rebooted_at is None and block.writer is Side.PLC:
                self._want(block)
        return found

    async def failed(self) -> str:
        return await self._session.line.failed()

    async def close(self) -> None:
        await self._session.close()

    def _want(self, block: Block) -> None:
        topics = dict.fromkeys(each.topic for each in self._addresses.of(block))
        if new := [topic for topic in topics if topic not in self._asked]:
            self._asked.update(new)
            self._wanted.put_nowait(new)

    async def _ask_by_name(self) -> None:
        """Some brokers give a wildcard filter no retained messages."""
        while True:
            topics = await self._wanted.get()
            while not self._wanted.empty():
                topics += self._wanted.get_nowait()
            await self._session.fetch_retained(topics)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if not (blocks := self._decoder.blocks_at(topic)) or not retained:
            self._live_topics.update((topic,) * bool(blocks))
        elif any(block.writer is Side.CONTROLLER or block in self._decoder.events for block in blocks):
            self._complaints.make(f"a message on {topic}", "it was retained, so it may be old")
            return
        elif topic in self._live_topics or self._from_a_former_life(blocks):
            return
        for block, values in self._decoder.decode(topic, payload):
            if (life := self._life_of.get(block)) is not None and block is life.layout.plc:
                self._on_status(life, values, retained)
                continue
            if life is not None and not retained:
                life.since_status[block] = values
            # Retained slots wait to be asked for: some may date from an earlier life of the PLC.
            if (life is None or life.heard) and (block.watched or not retained):
                self._on_block(block, values)

    def _from_a_former_life(self, blocks: list[Block]) -> bool:
        return any(life.rebooted_at is not None for life in map(self._life_of.get, blocks) if life)

    def _on_status(self, life: _Life, status: Values, retained: bool) -> None:
        layout, latest = life.layout, self._decoder.latest
        rebooted, life.boot = life.boot not in (None, status[0]), status[0]
        if retained:
            return
        if rebooted:
            life.rebooted_at, life.in_doubt = time.monotonic(), life.since_status
            for block in layout.blocks:
                if block.writer is Side.PLC and block is not layout.plc:
                    self._decoder.forget(block)
        life.since_status = {}
        self._on_block(layout.plc, status)
        if not life.heard:
            life.heard = True
            for block in layout.blocks:
                if block.watched and block in latest and block is not layout.plc:
                    self._on_block(block, latest[block])
        if life.in_doubt is not None and not rebooted:
            self._settle(life, life.in_doubt)

    def _settle(self, life: _Life, in_doubt: dict[Block, Values]) -> None:
        """A heartbeat on, heads that have not come again were sent ahead of the status, or never will be."""
        latest = self._decoder.latest
        missing = [block for block in life.heads if block not in latest]
        waited = time.monotonic() - (life.rebooted_at or 0.0)
        sent_ahead = all(block in in_doubt for block in life.heads)
        if missing and not sent_ahead and waited < self._addresses.config.silence_seconds:
            return
        life.in_doubt = None
        if missing and sent_ahead:
            latest.update({block: values for block, values in in_doubt.items() if block not in latest})
        for block in missing:
            self._on_block(block, latest.setdefault(block, block.zeros))


class MqttLink(MqttReader):
    _purpose = ""

    def __init__(self, addresses: TopicMap) -> None:
        super().__init__(addresses)
        self._encoder = Encoder(addresses)

    async def write(self, writes: Sequence[Write]) -> None:
        self._session.publish(self._encoder.encode(writes), retain=False)
