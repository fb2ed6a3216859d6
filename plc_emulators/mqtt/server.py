"""Publishes the PLC's blocks, and follows the controller's."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from itertools import groupby
from random import Random

from plc_emulators.mqtt.broker import Broker
from twin.core.errors import LinkError, TwinError
from twin.core.signals import Write
from twin.core.tags import Side
from twin.links.lifeline import log
from twin.links.link import OnBlock
from twin.links.mqtt.addresses import TopicMap
from twin.links.mqtt.payloads import Decoder, Encoder
from twin.links.mqtt.session import MqttSession

_RETRY_SECONDS = 0.2


class _Gateway(Encoder):
    def __init__(self, addresses: TopicMap) -> None:
        super().__init__(addresses)
        self._vendor, self._random = addresses.config.emulator, Random(0)

    def _payload(self, document: object, encoding: str) -> bytes:
        plain = isinstance(document, str) or not (self._vendor.quote_numbers or self._vendor.shuffle_lists)
        return super()._payload(document if plain else self._awkward(document), encoding)

    def _awkward(self, value: object) -> object:
        if isinstance(value, dict):
            return {key: self._awkward(each) for key, each in value.items()}
        if isinstance(value, list):
            entries = self._random.sample(value, len(value)) if self._vendor.shuffle_lists else value
            return list(map(self._awkward, entries))
        return str(value) if self._vendor.quote_numbers and type(value) in (int, float) else value


class MqttServer:
    def __init__(self, addresses: TopicMap) -> None:
        self._config = addresses.config
        self._broker = Broker(self._config)
        self._decoder = Decoder(addresses, [Side.CONTROLLER])
        self._encoder = _Gateway(addresses)
        self._session: MqttSession | None = None
        self._task: asyncio.Task[None] | None = None
        self._on_block: OnBlock

    async def start(self, on_block: OnBlock, on_fresh: Callable[[], None]) -> None:
        self._on_block = on_block
        try:
            await self._broker.start_if_needed()
            await self._connect(patience=10)
        except BaseException:
            await self.stop()
            raise
        on_fresh()
        self._task = asyncio.create_task(self._stay_connected(on_fresh))

    async def publish(self, writes: Sequence[Write]) -> None:
        if self._session is not None:
            with contextlib.suppress(LinkError):
                events = self._decoder.events
                for is_event, run in groupby(writes, lambda write: write[0] in events):
                    self._session.publish(self._encoder.encode(list(run)), retain=not is_event)

    async def stop(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)
        if self._session is not None:
            await self._session.close()
        self._task = self._session = None
        await self._broker.stop()

    async def _connect(self, patience: int = 1) -> None:
        seconds = patience * self._config.timeout_seconds
        config = self._config.model_copy(update={"timeout_seconds": seconds})
        session = MqttSession(config, "emulator", self._on_message, "emulator")
        try:
            await session.open(self._decoder.filters)
        except BaseException:
            await session.close()
            raise
        self._session = session

    async def _stay_connected(self, on_fresh: Callable[[], None]) -> None:
        while self._session is not None:
            log.warning("%s; reconnecting", await self._session.line.failed())
            await self._session.close()
            self._session = None
            while self._session is None:
                await asyncio.sleep(_RETRY_SECONDS)
                with contextlib.suppress(TwinError):
                    await self._broker.revive()
                    await self._connect()
            on_fresh()

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            self._decoder.ignore(topic, payload, "it was retained, so it may be old")
            return
        for block, values in self._decoder.decode(topic, payload):
            self._on_block(block, values)
