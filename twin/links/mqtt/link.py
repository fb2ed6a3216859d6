"""MQTT: every block is a message. The PLC's are retained; the controller's never are."""

from collections.abc import Sequence

from twin.core.signals import Write
from twin.core.tags import Block, Side
from twin.links.link import OnBlock
from twin.links.mqtt.addresses import TopicMap
from twin.links.mqtt.payloads import Decoder, Encoder
from twin.links.mqtt.session import MqttSession


class MqttReader:
    """A broker keeps a dead PLC's last words, so a cell is believed only once its status comes live."""

    def __init__(self, addresses: TopicMap) -> None:
        self._addresses = addresses
        self._session = MqttSession(addresses.config, "controller", self._on_message)
        self._unheard = {layout.plc: layout for layout in addresses.layouts}
        self._held = {block for layout in addresses.layouts for block in layout.blocks}
        self._events = {
            each.slots[0] for cell in addresses.plain for each in cell.reports if each.trigger is None
        }
        self._decoder: Decoder
        self._on_block: OnBlock

    async def open(self, watched: Sequence[Block], on_block: OnBlock) -> None:
        self._decoder = Decoder(self._addresses, {Side.PLC, *(block.writer for block in watched)})
        self._on_block = on_block
        with self._session.line.opening():
            await self._session.open(self._decoder.filters)

    async def read(self, blocks: Sequence[Block]) -> list[Write]:
        self._session.line.check()
        latest = self._decoder.latest
        return [(block, latest[block]) for block in blocks if block in latest and block not in self._held]

    async def failed(self) -> str:
        return await self._session.line.failed()

    async def close(self) -> None:
        await self._session.close()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        decoder = self._decoder
        if retained and any(
            b.writer is Side.CONTROLLER or b in self._events for b in decoder.blocks_at(topic)
        ):
            decoder.ignore(topic, "it was retained, so it may be old")
            return
        for block, values in decoder.decode(topic, payload):
            if block not in self._held:
                if block.watched or not retained:
                    self._on_block(block, values)
            elif block in self._unheard and not retained:
                # Slots wait to be asked for: some may date from an earlier life of the PLC.
                blocks = self._unheard.pop(block).blocks
                self._held.difference_update(blocks)
                for each in blocks:
                    if each.watched and each in decoder.latest:
                        self._on_block(each, decoder.latest[each])


class MqttLink(MqttReader):
    def __init__(self, addresses: TopicMap) -> None:
        super().__init__(addresses)
        self._encoder = Encoder(addresses)

    async def write(self, writes: Sequence[Write]) -> None:
        self._session.publish(self._encoder.encode(writes), retain=False)
