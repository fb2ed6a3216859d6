"""One connection of the controller's. It goes on with the station of the one before."""

import asyncio
from collections.abc import Sequence
from typing import NoReturn

from twin.core.errors import InputError, LinkError
from twin.core.signals import Write
from twin.core.tags import Block
from twin.links.lifeline import Lifeline, in_words
from twin.links.link import OnBlock
from twin.links.record import LinkRecord
from twin.links.telegram.addresses import TelegramMap
from twin.links.telegram.controller import ControllerStation
from twin.links.telegram.line import Line

_CALL_PATIENCE = 10  # a PLC that calls us does so only every few seconds


class TelegramLink:
    def __init__(self, addresses: TelegramMap, record: LinkRecord, previous: "TelegramLink | None") -> None:
        self.addresses = addresses
        self._station: ControllerStation = (
            previous._station if previous else ControllerStation(addresses, record)
        )
        self._lifeline = Lifeline(addresses.config)
        self._line = Line(self._station, self._changed)
        self._news = asyncio.Event()
        self._open = False

    async def open(self, watched: Sequence[Block], on_block: OnBlock) -> None:
        config, station = self.addresses.config, self._station
        station.on_block = lambda block, values: None
        if config.listener == "plc":
            await self._lifeline.answer(self._line.dial(), config.timeout_seconds)
            await self._greeted(config.timeout_seconds)
        else:
            try:
                await self._line.listen()
            except OSError as error:
                hint = "the URL must be an address of this computer, with a free port"
                raise self._lifeline.cut(f"cannot listen: {in_words(error)}; {hint}") from None
            await self._greeted(_CALL_PATIENCE * config.timeout_seconds)
        station.on_block, self._open = on_block, True
        station.begin()

    async def read(self, blocks: Sequence[Block]) -> list[Write]:
        self._lifeline.check()
        shown = self._station.shown
        return [(block, shown[block]) for block in blocks if block in shown]

    async def write(self, writes: Sequence[Write]) -> None:
        self._lifeline.check()
        self._station.see(writes)
        self._line.speak()

    async def failed(self) -> str:
        return await self._lifeline.failed()

    async def close(self) -> None:
        self._line.close()
        self._station.end()
        await self._lifeline.end()

    async def _greeted(self, seconds: float) -> None:
        async def arrival() -> None:
            while self._line.peer is None or (self._station.greets and not self._station.heard):
                self._news.clear()
                await self._news.wait()

        try:
            await self._lifeline.answer(arrival(), seconds)
        except LinkError as error:
            if "no answer" not in str(error):
                raise
            hint = (
                "the PLC must connect to this address; if it tries seldom, raise timeout_seconds"
                if self._line.peer is None
                else "the PLC must acknowledge our first telegram; test the layout with twin probe --sample"
            )
            raise LinkError(f"{error}; {hint}") from None

    def _changed(self, loss: str | None) -> None:
        """A listener that is not open yet goes on waiting: the caller may have been a port scanner."""
        if loss is not None and (self._open or self.addresses.config.listener == "plc"):
            self._lifeline.cut(loss)
        self._news.set()


def no_reader(addresses: TelegramMap) -> NoReturn:
    raise InputError(
        f"{addresses.config.url}: a second client cannot listen in on telegrams, since it would have to "
        "acknowledge them. Give a log of them to twin shadow --log, or to twin probe --sample"
    )
