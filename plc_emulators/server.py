"""What a protocol server must offer the scan cycle."""

from collections.abc import Callable, Sequence
from typing import Protocol

from twin.core.signals import Write
from twin.links.link import OnBlock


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
