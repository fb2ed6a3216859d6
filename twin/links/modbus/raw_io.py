"""The default addresses of raw I/O.

The PLC's outputs are coils from 0. Served by the equipment, the eyes are discrete inputs and the scanners
input registers, both from 0. A client cannot write those tables, so in a PLC that is the server the eyes are
coils and the scanners holding registers, both from 1024: clear of the outputs, and of a conveyor's handshake.
"""

from collections import Counter
from dataclasses import replace

from twin.core.tags import Block, Side, Tag, TagType
from twin.links.modbus.addresses import Register, RegisterMap, width_of
from twin.links.modbus.config import ModbusConfig, Table
from twin.links.raw_io import RawIoMap

_APART = 1024


class IoRegisters(RawIoMap[ModbusConfig, Register], RegisterMap):
    def _lay_out(self) -> None:
        super()._lay_out()
        self._registers: dict[Block, list[Register]] = {}
        self._next: Counter[Table] = Counter()
        for block in self.outputs:
            self._place(block, "coil")
        if self.client:
            self._next["coil"] += -self._next["coil"] % _APART
            self._next["holding"] = _APART
        for block in self.inputs:
            if block.tags[0].type is TagType.BOOL:
                self._place(block, "coil" if self.client else "discrete")
            else:
                self._place(block, "holding" if self.client else "input")

    def _place(self, block: Block, table: Table) -> None:
        config, registers = self.config, self._registers.setdefault(block, [])
        for tag in block.tags:
            width, orders = width_of(tag.type.value), (config.word_order, config.byte_order)
            registers.append(
                Register(config.device_id, table, self._next[table], width, tag.type.value, *orders)
            )
            self._next[table] += width

    def _bound(self, key: str, block: Block, tag: Tag, slot: int | None) -> Register:
        register = super()._bound(key, replace(block, writer=Side.PLC), tag, slot)
        if block.writer is Side.CONTROLLER and register.table in ("input", "discrete"):
            writer = "with --client the equipment" if self.client else "the PLC"
            table = "coil" if register.table == "discrete" else "holding"
            cause = f"{writer} writes this tag as a client, to which the {register.table} table is read-only"
            raise ValueError(f"{cause}; bind it in the {table} table")
        return register

    def _defaults(self, block: Block) -> list[Register]:
        return self._registers[block]


MAP = IoRegisters
