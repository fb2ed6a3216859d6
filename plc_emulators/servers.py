"""What a protocol server offers the scan cycle. A protocol's library is imported only when it is needed."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, Protocol, runtime_checkable

from twin.core.signals import Layout, Write
from twin.links.addresses import AddressMap
from twin.links.config import LinkConfig
from twin.links.link import OnBlock
from twin.links.protocols import address_map


class Server(Protocol):
    """Serves the blocks of the cells on one link. It can be started again after a stop."""

    async def start(self, on_block: OnBlock, on_fresh: Callable[[], None]) -> None:
        """Listen. Call ``on_block`` with the whole block whenever a client has written any of its tags.

        Call ``on_fresh`` whenever the PLC's own blocks must be published anew: once now, and after each
        reconnection to a broker. Raises LinkError if the address cannot be used.
        """

    async def publish(self, writes: Sequence[Write]) -> None:
        """Make the blocks visible in order. Never raises because a client or the broker is away."""

    async def stop(self) -> None:
        """Close every connection."""


@runtime_checkable
class SeesReaders(Protocol):
    """A server that can tell whether a client has come, even one that writes nothing."""

    def was_read(self) -> bool: ...


def server_for(config: LinkConfig, layouts: Sequence[Layout]) -> Server:
    return server_at(address_map(config, layouts))


def server_at(addresses: AddressMap[Any, Any]) -> Server:
    """It keeps its tags from a stop to the next start; a PLC that has lost its memory needs a new one."""
    server: Server = import_module(f"plc_emulators.{addresses.config.protocol}").SERVER(addresses)
    return server
