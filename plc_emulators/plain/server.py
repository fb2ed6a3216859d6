"""A server on which some cells are plain equipment. To the scan cycle they all keep the handshake."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from plc_emulators.plain.host import Host
from plc_emulators.plain.site import Site
from plc_emulators.servers import Server
from twin.core.signals import Write
from twin.core.tags import Block, Values
from twin.links.addresses import AddressMap
from twin.links.link import OnBlock


class PlainServer:
    """``visited`` says whether a client has read anything, or is None if the server cannot tell."""

    def __init__(
        self,
        addresses: AddressMap[Any, Any],
        inner: Server,
        host: Callable[[str], Host],
        visited: Callable[[], bool] | None,
    ) -> None:
        self.inner = inner
        self._sites = [
            Site(addresses, cell, host(cell.layout.cell), inner.publish, visited) for cell in addresses.plain
        ]
        self._by_core_block = {block: site for site in self._sites for block in site.cell.layout.blocks}
        self._by_site_block = {block: site for site in self._sites for block in site.cell.blocks}
        self._tasks: list[asyncio.Task[None]] = []

    async def start(self, on_block: OnBlock, on_fresh: Callable[[], None]) -> None:
        def route(block: Block, values: Values) -> None:
            site = self._by_site_block.get(block)
            (site.see_client if site else on_block)(block, values)

        def fresh() -> None:
            for site in self._sites:
                site.republish()
            on_fresh()

        await self.inner.start(route, fresh)
        self._tasks = [asyncio.create_task(duty) for site in self._sites for duty in site.duties(on_block)]

    async def publish(self, writes: Sequence[Write]) -> None:
        for task in self._tasks:
            if task.done():
                task.result()  # they end only by raising
        for block, values in writes:
            if (site := self._by_core_block.get(block)) is not None:
                site.see_plc(block, values)
        await self.inner.publish([write for write in writes if write[0] not in self._by_core_block])

    async def stop(self) -> None:
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self.inner.stop()
