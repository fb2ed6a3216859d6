"""A link on which some cells are plain equipment. To the core they all keep the handshake."""

import asyncio
import contextlib
from collections.abc import Sequence
from typing import Any

from twin.core.signals import Write
from twin.core.tags import Block, Values
from twin.links.addresses import AddressMap
from twin.links.lifeline import Lifeline
from twin.links.link import Link, OnBlock, ReadLink
from twin.links.plain.standin import StandIn
from twin.links.plain.triggers import Writer

_FINISH_SECONDS = 0.8


class AdaptedReader:
    def __init__(
        self, addresses: AddressMap[Any, Any], inner: ReadLink, stand_ins: Sequence[StandIn]
    ) -> None:
        self._inner = inner
        self._write: Writer | None = None
        self._line = Lifeline(addresses.config)
        self.addresses = addresses
        self.stand_ins = stand_ins
        self._by_core_block = {block: each for each in stand_ins for block in each.cell.layout.blocks}
        self._by_site_block = {block: each for each in stand_ins for block in each.cell.blocks}

    async def open(self, watched: Sequence[Block], on_block: OnBlock) -> None:
        def route(block: Block, values: Values) -> None:
            stand_in = self._by_site_block.get(block)
            (stand_in.see_site if stand_in else on_block)(block, values)

        direct = [block for block in watched if block not in self._by_core_block]
        for each in self.stand_ins:
            each.attach(self._inner, self._write, on_block)
        await self._inner.open(direct + [block for each in self.stand_ins for block in each.watched], route)
        for each in self.stand_ins:
            for duty in each.duties():
                self._line.keep(duty)

    async def read(self, blocks: Sequence[Block]) -> list[Write]:
        found = await self._inner.read([block for block in blocks if block not in self._by_core_block])
        for block in blocks:
            if (stand_in := self._by_core_block.get(block)) and block in stand_in.shown:
                found.append((block, stand_in.shown[block]))
        return found

    async def failed(self) -> str:
        waits = [asyncio.ensure_future(each.failed()) for each in (self._inner, self._line)]
        try:
            await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
            return next(wait.result() for wait in waits if wait.done())
        finally:
            for wait in waits:
                wait.cancel()

    async def close(self) -> None:
        await self._line.end()
        await self._inner.close()


class AdaptedLink(AdaptedReader):
    def __init__(self, addresses: AddressMap[Any, Any], inner: Link, stand_ins: Sequence[StandIn]) -> None:
        super().__init__(addresses, inner, stand_ins)
        self._write = self._write_directly = inner.write

    async def write(self, writes: Sequence[Write]) -> None:
        self._line.check()
        shares: dict[StandIn | None, list[Write]] = {}
        for write in writes:
            shares.setdefault(self._by_core_block.get(write[0]), []).append(write)
        for stand_in, share in shares.items():
            if stand_in is None:
                await self._write_directly(share)
            else:
                stand_in.see_controller(share)
        if leaving := [each for each in shares if each and each.deserted]:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_FINISH_SECONDS):
                    for stand_in in leaving:
                        await stand_in.finish()
