"""Carries the image between the equipment and the PLC, as the server or as the PLC's client."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any, Protocol

from plc_emulators.servers import Server
from twin.core.errors import LinkError
from twin.core.signals import Write
from twin.core.tags import Block, Values
from twin.links.link import Link, OnBlock
from twin.links.protocols import protocol_named
from twin.links.raw_io import RawIoMap

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5


class Wire(Protocol):
    async def start(self, on_outputs: OnBlock, on_heard: Callable[[], None]) -> None:
        """``on_heard`` is called at each sign of life from the PLC."""

    async def publish(self, writes: Sequence[Write]) -> None:
        """Never waits for the PLC."""

    async def stop(self) -> None: ...


def wire_for(addresses: RawIoMap[Any, Any]) -> Wire:
    return _Client(addresses) if addresses.client else _Served(addresses)


class _Served:
    """Only a write is a sign of life: a read may come from anyone who is watching."""

    def __init__(self, addresses: RawIoMap[Any, Any]) -> None:
        self._server: Server = import_module(f"plc_emulators.{addresses.config.protocol}").SERVER(addresses)

    async def start(self, on_outputs: OnBlock, on_heard: Callable[[], None]) -> None:
        def written(block: Block, values: Values) -> None:
            on_outputs(block, values)
            on_heard()

        await self._server.start(written, lambda: None)

    async def publish(self, writes: Sequence[Write]) -> None:
        await self._server.publish(writes)

    async def stop(self) -> None:
        await self._server.stop()


class _Client:
    """A write that the PLC takes is its sign of life, so the inputs go out again even if none has changed."""

    def __init__(self, addresses: RawIoMap[Any, Any]) -> None:
        self._addresses, self._config = addresses, addresses.config
        self._inputs = {block: block.zeros for block in addresses.inputs}
        self._changed: set[Block] = set()
        self._due = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._complaint = ""

    async def start(self, on_outputs: OnBlock, on_heard: Callable[[], None]) -> None:
        self._task = asyncio.create_task(self._keep(on_outputs, on_heard))

    async def publish(self, writes: Sequence[Write]) -> None:
        if self._task is not None and self._task.done():
            self._task.result()
        if writes:
            self._inputs.update(writes)
            self._changed.update(block for block, _ in writes)
            self._due.set()

    async def stop(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _keep(self, on_outputs: OnBlock, on_heard: Callable[[], None]) -> None:
        protocol = protocol_named(self._config.protocol)
        while True:
            link: Link = protocol.load(protocol.driver)(self._addresses)
            try:
                await link.open(self._addresses.outputs, on_outputs)
                await self._exchange(link, on_heard)
            except LinkError as error:
                if str(error) != self._complaint:
                    log.warning("%s; trying again", error)
                self._complaint = str(error)
            finally:
                await link.close()
            await asyncio.sleep(_RETRY_SECONDS)

    async def _exchange(self, link: Link, on_heard: Callable[[], None]) -> None:
        self._changed.update(self._inputs)  # the PLC may hold anything
        while True:
            # Some Modbus servers clear the rest of a byte when a few coils are written.
            whole = not self._due.is_set() or self._config.protocol == "modbus"
            writes = [each for each in self._inputs.items() if whole or each[0] in self._changed]
            self._changed.clear()
            self._due.clear()
            await link.write(writes)
            self._complaint = ""
            on_heard()
            with suppress(TimeoutError):
                async with asyncio.timeout(self._config.heartbeat_seconds):
                    await self._due.wait()
