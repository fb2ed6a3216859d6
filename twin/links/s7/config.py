"""The plant-file keys of a Siemens S7 link."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from twin.links.config import Binding, LinkConfig, Vendor


class S7Binding(Binding):
    """Without a `type`, the address gives the size and the tag the sign. A text at a byte is an S7STRING."""

    address: str | None = None
    """Such as DB10.DBW4, DB10.DBX0.1 or %MW20; a text's first byte; that of slot 0 for a ring."""
    stride: Annotated[int, Field(ge=1)] | None = None
    """Bytes from one slot of a ring to the next."""


class S7Vendor(Vendor):
    put_get: bool = True
    """With false, every S7 read and write is refused, as on a new S7-1200 or S7-1500."""
    optimized: bool = False
    """Data blocks have no addresses, as with "Optimized block access"."""
    pdu_bytes: Literal[240, 480, 960] = 480
    """The longest S7 request or reply."""
    cpu_slot: Annotated[int, Field(ge=0, le=31)] | None = None
    """A client that asks for another slot is turned away. Any slot will do if not given."""


class S7Config(LinkConfig):
    protocol = "s7"
    ports: ClassVar = {"s7": 102}
    positional = True

    rack: Annotated[int, Field(ge=0, le=7)] = 0
    """The CPU's rack."""
    slot: Annotated[int, Field(ge=0, le=31)] = 1
    """The CPU's slot: 1 on an S7-1200 or S7-1500, 2 on an S7-300."""
    connection_type: Literal["pg", "op", "basic"] = "basic"
    """Which of the CPU's connections to use: a programming device's, a panel's, or one for other partners."""
    db: Annotated[int, Field(ge=1, le=59999)] = 100
    """Number of the data block for tags that are not bound. If it is full, the next numbers are used too."""
    tags: Mapping[str, S7Binding] = Field(default_factory=dict)
    emulator: S7Vendor = Field(default_factory=S7Vendor)
