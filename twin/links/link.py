"""What a protocol must offer. A link is one connection: after it fails, a new one is made."""

from collections.abc import Callable, Sequence
from typing import Protocol

from twin.core.signals import Write
from twin.core.tags import Block, Values

OnBlock = Callable[[Block, Values], None]


class ReadLink(Protocol):
    """All that shadow mode and the probe hold. Any method raises LinkError when the connection has failed."""

    async def open(self, watched: Sequence[Block], on_block: OnBlock) -> None:
        """Connect. Then call ``on_block`` with the value of each watched block, and again when it changes.

        Only values of good quality are passed on, cast to their tags' types. A link that is given other
        blocks unasked, as MQTT is, passes those on too.
        """

    async def read(self, blocks: Sequence[Block]) -> list[Write]:
        """The values of ``blocks``, no older than any change passed on so far. Bad ones are left out."""

    async def failed(self) -> str:
        """Wait until the connection is known to be lost, and say why."""

    async def close(self) -> None:
        """Never raises, and never waits long."""


class Link(ReadLink, Protocol):
    async def write(self, writes: Sequence[Write]) -> None:
        """Write the blocks in order, and the tags of each in order."""
