"""What a protocol must offer. A link is one connection: after it fails, a new one is made."""

from collections.abc import Callable, Sequence
from typing import Protocol

from twin.core.errors import LinkError
from twin.core.signals import Write
from twin.core.tags import Block, Values

OnBlock = Callable[[Block, Values], None]


class Refused(LinkError):
    """One block cannot be written, and the connection is still good. What follows it was not written.

    With ``value_at_fault``, writing the same again is of no use.
    """

    def __init__(self, block: Block, cause: str, value_at_fault: bool = False) -> None:
        super().__init__(cause)
        self.block, self.value_at_fault = block, value_at_fault


class ReadLink(Protocol):
    """All that shadow mode and the probe hold. Any method raises LinkError when the connection has failed."""

    async def open(self, watched: Sequence[Block], on_block: OnBlock) -> None:
        """Connect. Then call ``on_block`` with the value of each watched block, and again when it changes.

        Values come from ``AddressMap.from_site``, so a message's field may be Unreadable. A link that is
        given other blocks unasked, as MQTT is, passes those on too.
        """

    async def read(self, blocks: Sequence[Block]) -> list[Write]:
        """The values of ``blocks``, no older than any change passed on so far. Bad ones are left out."""

    async def failed(self) -> str:
        """Wait until the connection is known to be lost, and say why."""

    async def close(self) -> None:
        """Never raises, and never waits long."""


class Link(ReadLink, Protocol):
    async def write(self, writes: Sequence[Write]) -> None:
        """Write the blocks in order, and the tags of each in order. Raises Refused if one is not taken."""
