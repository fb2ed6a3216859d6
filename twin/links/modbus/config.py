"""The plant-file keys of a Modbus link."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from twin.links.config import Binding, LinkConfig, Vendor

Endianness = Literal["big", "little"]
Table = Literal["holding", "input", "coil", "discrete"]

MODICON_DIGITS: dict[Table, int] = {"coil": 0, "discrete": 1, "input": 3, "holding": 4}
"""What starts an address such as 40001."""
MODICON_TABLES = {digit: table for table, digit in MODICON_DIGITS.items()}


class ModbusBinding(Binding):
    """The `type` sets how many registers the tag fills."""

    address: Annotated[int, Field(ge=0)] | None = None
    """Address, counted as the link's address_base says; that of slot 0 for a ring."""
    stride: Annotated[int, Field(ge=1)] | None = None
    """Addresses from one slot of a ring to the next."""
    table: Table | None = None
    """Table; holding registers if not given."""
    device_id: Annotated[int, Field(ge=0, le=255)] | None = None
    """Device id, if not the link's."""
    word_order: Endianness | None = None
    """Word order, if not the link's."""
    byte_order: Endianness | None = None
    """Byte order, if not the link's."""
    bit: Annotated[int, Field(ge=0, le=15)] | None = None
    """One bit of a Modbus register; 0 is the least significant."""


class ModbusVendor(Vendor):
    swap_words: bool = False
    """Keep 32-bit Modbus values in the word order opposite to the one configured."""
    max_registers: Annotated[int, Field(ge=1, le=125)] = 125
    """Longer Modbus requests are refused."""
    single_writes: bool = False
    """Refuse functions 15, 16 and 22, so that a client must write one address at a time."""
    busy_every: Annotated[int, Field(ge=0)] = 0
    """Answer every so many requests with exception 6, busy. 0 for none."""
    dead_devices: tuple[Annotated[int, Field(ge=0, le=255)], ...] = ()
    """Device ids for which the gateway answers with exception 11."""
    stamp: bool = True
    """False leaves out the registers that say which map this is, as most PLC programs do."""


class ModbusConfig(LinkConfig):
    protocol = "modbus"
    ports: ClassVar = {"modbus": 502}
    positional = True

    device_id: Annotated[int, Field(ge=0, le=255)] = 1
    """Device (unit) id."""
    address_base: Literal[0, 1, "modicon"] | None = None
    """Whether bound Modbus addresses count from 0 (assumed), from 1, or from 40001, 30001, 10001 and 1."""
    word_order: Endianness = "big"
    """Big if the high word of a 32-bit value comes first."""
    byte_order: Endianness = "big"
    """Big if the high byte of a register, or the first letter of a pair, comes first."""
    max_registers: Annotated[int, Field(ge=2, le=125)] = 125
    """Most registers in one Modbus request."""
    single_writes: bool = False
    """Write with functions 6 and 5 from the start. A device that refuses 16 or 15 gets them anyway."""
    tags: Mapping[str, ModbusBinding] = Field(default_factory=dict)
    emulator: ModbusVendor = Field(default_factory=ModbusVendor)
