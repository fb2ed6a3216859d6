"""Raw I/O on a link: a cyclic image of inputs and outputs, with no handshake."""

from collections.abc import Sequence

from twin.core.errors import InputError, suggest
from twin.core.tags import Block, Side, Tag, TagType
from twin.links.addresses import AddressMap, AddressT, ConfigT
from twin.links.values import Role

PROTOCOLS = ("modbus", "opcua")
"""The folder of each has a module ``raw_io``, whose ``MAP`` is a RawIoMap."""


class RawIoMap(AddressMap[ConfigT, AddressT]):
    """The PLC writes ``outputs``, and the equipment ``inputs``. With ``client``, the PLC is the server."""

    def __init__(
        self, config: ConfigT, outputs: Sequence[Block], inputs: Sequence[Block], client: bool
    ) -> None:
        self.outputs, self.inputs, self.client = outputs, inputs, client
        super().__init__(config, [])
        self.blocks = [*outputs, *inputs]

    def writer_of(self, block: Block) -> str:
        return "plc" if (block.writer is Side.PLC) == self.client else "emulator"

    def _role(self, tag: Tag) -> Role:
        return Role.COUNTER if tag.type is TagType.UINT16 else Role.DATA

    def _check_names(self) -> None:
        known = {tag.name for block in self.blocks for tag in block.tags}
        for key in self.config.tags:
            if key not in known:
                raise InputError(f"no such input or output; {suggest(key, known)}", place=f'tags."{key}"')
