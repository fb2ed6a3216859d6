"""The PLC as a Modbus TCP server."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import DataType, SimData, SimDevice

from twin.core.errors import LinkError
from twin.core.signals import Write
from twin.core.tags import Block, Side, Values
from twin.links.lifeline import Complaints, silence
from twin.links.link import OnBlock
from twin.links.modbus.addresses import Register, RegisterMap
from twin.links.modbus.config import Table

_TABLES: dict[int, Table] = {
    **dict.fromkeys((1, 5, 15), "coil"),
    **dict.fromkeys((3, 6, 16, 22, 23), "holding"),
    2: "discrete",
    4: "input",
}


class _Handler(ServerRequestHandler):
    def handle_later(self, pdu: Any, addr: Any) -> None:
        """Our datastore never waits. pymodbus would start a task as if from another thread, which is slow."""
        with suppress(StopIteration):
            self.handle_request(pdu, addr).send(None)


class _Server(ModbusTcpServer):
    def callback_new_connection(self) -> _Handler:
        return _Handler(self, self.trace_packet, self.trace_pdu, self.trace_connect)  # type: ignore[no-untyped-call]


class ModbusServer:
    """Also the datastore of pymodbus's server, so that a write is judged whole before any of it is stored."""

    def __init__(self, addresses: RegisterMap) -> None:
        silence("pymodbus")
        self._addresses, self._config = addresses, addresses.config
        self._counters = addresses.counters
        self._complaints = Complaints(self._config)
        self._server: ModbusTcpServer | None = None
        self._on_block: OnBlock
        self._requests = 0
        self._registers: dict[Block, list[Register]] = defaultdict(list)
        self._words: dict[tuple[int, Table], dict[int, int]] = defaultdict(dict)
        self._decoded: dict[Block, Values] = {}
        self._writable: dict[tuple[int, Table, int], list[Block]] = defaultdict(list)
        self._words[self._counters.device_id, "holding"] = dict.fromkeys(range(self._counters.pages), 1)
        for register, number in addresses.stamp() if self._config.emulator.stamp else ():
            words = self._as_kept(register).encode(number)
            self._words[register[:2]].update(enumerate(words, register.offset))
        for block, _, address in addresses.items():
            register = self._as_kept(address)
            self._registers[block].append(register)
            for offset in range(register.offset, register.offset + register.width):
                self._words[register[:2]][offset] = 0
                if block.writer is Side.CONTROLLER:
                    self._writable[*register[:2], offset].append(block)

    async def start(self, on_block: OnBlock, on_fresh: Callable[[], None]) -> None:
        self._on_block = on_block
        unused = SimDevice(0, SimData(0, datatype=DataType.REGISTERS))
        server: Any = _Server(unused, address=(self._config.host, self._config.port))
        server.context = self
        if not await server.listen():
            raise LinkError(f"{self._config.url}: cannot listen; is the port in use, or the host not ours?")
        self._server = server
        on_fresh()

    async def publish(self, writes: Sequence[Write]) -> None:
        for block, values in writes:
            try:
                columns = zip(self._registers[block], self._addresses.conversions(block), values, strict=True)
                encoded = [
                    (each, each.encode(conversion.write(value), conversion.encoding))
                    for each, conversion, value in columns
                ]
            except ValueError as error:
                self._complaints.make(block.name, error)
                continue
            self._decoded.pop(block, None)
            for register, words in encoded:
                if register.bit is not None:
                    words[0] |= self._words[register[:2]][register.offset] & ~register.encode(True)[0]
                elif register.type == "S7STRING":  # the old letters stay behind the new
                    length = words[0] % 256 if register.byte_order == "big" else words[0] >> 8
                    del words[1 + (length + 1) // 2 :]
                self._store(*register[:3], words)

    async def stop(self) -> None:
        if (server := self._server) is not None:
            self._server = None
            server.transport.close()
            await asyncio.sleep(0)  # pymodbus would overlook a connection that is still being accepted
            server.close()

    def was_read(self) -> bool:
        return self._requests > 0

    def device_ids(self) -> list[int]:
        return sorted({device_id for device_id, _ in self._words})

    async def async_getValues(self, device_id: int, code: int, offset: int, count: int = 1) -> Any:
        if refusal := self._refusal(device_id, code, count) or (code < 5 and self._busy()):
            return refusal
        words = self._words.get((device_id, _TABLES[code]), {})
        try:
            return [words[at] for at in range(offset, offset + count)]
        except KeyError as error:
            self._complaints.make("a read", f"device {device_id} has no {_TABLES[code]} offset {error}")
            return ExcCodes.ILLEGAL_ADDRESS

    async def async_setValues(self, device_id: int, code: int, offset: int, values: list[int]) -> Any:
        if refusal := self._refusal(device_id, code, len(values)) or self._busy():
            return refusal
        table = _TABLES[code]
        written = {at: int(word) for at, word in enumerate(values, offset)}
        for at in written:
            if (device_id, table, at) not in self._writable:
                self._complaints.make("a write", f"device {device_id} has no writable {table} offset {at}")
                return ExcCodes.ILLEGAL_ADDRESS
        blocks = dict.fromkeys(block for at in written for block in self._writable[device_id, table, at])
        # A PLC writes its whole image in every scan, and little of it is new.
        old = self._words[device_id, table]
        new = {
            b for at, word in written.items() if word != old[at] for b in self._writable[device_id, table, at]
        }
        try:
            changes = [
                (
                    block,
                    (block not in new and self._decoded.get(block))
                    or self._values(block, (device_id, table), written),
                )
                for block in blocks
            ]
        except ValueError as error:
            if not self._config.emulator.single_writes:
                self._complaints.make("a write", error)
                return ExcCodes.ILLEGAL_VALUE
            changes = []  # a value is half written
        self._store(device_id, table, offset, list(written.values()))
        for block, decoded in changes:
            if block.watched:
                self._decoded[block] = decoded
            self._on_block(block, decoded)
        return None

    def _busy(self) -> ExcCodes | None:
        self._requests += 1
        every = self._config.emulator.busy_every
        return ExcCodes.DEVICE_BUSY if every and self._requests % every == 0 else None

    def _as_kept(self, register: Register) -> Register:
        if not self._config.emulator.swap_words:
            return register
        return register._replace(word_order="little" if register.word_order == "big" else "big")

    def _refusal(self, device_id: int, code: int, count: int) -> ExcCodes | None:
        vendor = self._config.emulator
        unknown = (device_id, _TABLES[code]) not in self._words and device_id not in self.device_ids()
        if unknown or device_id in vendor.dead_devices:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if vendor.single_writes and code in (15, 16, 22, 23):
            return ExcCodes.ILLEGAL_FUNCTION
        too_long = _TABLES[code] in ("holding", "input") and count > self._config.emulator.max_registers
        return ExcCodes.ILLEGAL_VALUE if too_long else None

    def _values(self, block: Block, where: tuple[int, Table], written: dict[int, int]) -> Values:
        """What a block would hold after a write."""
        values = []
        for conversion, register in zip(
            self._addresses.conversions(block), self._registers[block], strict=True
        ):
            old, new = self._words[register[:2]], written if register[:2] == where else {}
            words = [new.get(at, old[at]) for at in range(register.offset, register.offset + register.width)]
            try:
                values.append(conversion.read(register.decode(words)))
            except ValueError as error:
                raise ValueError(f"{conversion.tag.name}: {error}") from None
        return tuple(values)

    def _store(self, device_id: int, table: Table, offset: int, values: list[int]) -> None:
        words = self._words[device_id, table]
        for at, word in enumerate(values, offset):
            if words[at] != word:
                words[at] = word
                if (page := self._counters.page_of(device_id, table, at)) is not None:
                    words[page] = words[page] % 0xFFFF + 1


SERVER = ModbusServer
