"""Probes a Modbus device with the four reading functions. A refusal is a finding, not a lost link."""

import math
import time
from collections.abc import Iterable, Sequence
from statistics import median

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from twin.core.tags import Value
from twin.links.lifeline import Lifeline, silence
from twin.links.modbus import stamp
from twin.links.modbus.addresses import Register
from twin.links.modbus.config import Endianness, ModbusConfig
from twin.links.modbus.spans import Span
from twin.links.survey import Finding, Survey
from twin.links.values import TEXT_TYPES

# A is the most significant byte.
_ORDERS: dict[str, tuple[Endianness, Endianness]] = {
    "ABCD": ("big", "big"),
    "CDAB": ("little", "big"),
    "BADC": ("big", "little"),
    "DCBA": ("little", "little"),
}
_NO_ADDRESS, _NO_DEVICE = 2, (10, 11)
_ANY_NUMBER = (".boot", ".owner", ".id")
_EXPLAINED = 50
_POLLS = 5


class _Device:
    def __init__(self, config: ModbusConfig) -> None:
        silence("pymodbus")
        self.line = Lifeline(config)
        self.round_trips: list[float] = []
        self.client = AsyncModbusTcpClient(
            config.host, port=config.port, timeout=86400, retries=0, reconnect_delay=0
        )

    async def read(self, span: Span, strict: bool = True) -> int:
        """Fills in the span's words and returns 0, or returns the device's exception code."""
        in_bits = span.table in ("coil", "discrete")
        functions = {
            "coil": self.client.read_coils,
            "discrete": self.client.read_discrete_inputs,
            "input": self.client.read_input_registers,
        }
        function = functions.get(span.table, self.client.read_holding_registers)
        before = time.perf_counter()
        try:
            reply = await self.line.answer(function(span.offset, count=span.count, device_id=span.device_id))
        except ModbusException as error:
            raise self.line.cut(f"cannot read {span}: {error}") from None
        self.round_trips.append(time.perf_counter() - before)
        if reply.isError():
            return reply.exception_code
        span.words = list(map(int, reply.bits[: span.count] if in_bits else reply.registers))
        if strict and len(span.words) != span.count:
            raise self.line.cut(f"{span} came back as {len(span.words)} values")
        return 0

    async def words(self, register: Register) -> list[int] | None:
        span = Span(*register[:4])
        outside = not 0 <= register.offset <= 2**16 - register.width
        return None if outside or await self.read(span) else span.words


async def examine(survey: Survey) -> None:
    config, device = survey.config, _Device(survey.config)
    try:
        if not await device.line.answer(device.client.connect(), config.timeout_seconds):
            raise device.line.cut("cannot connect; is the PLC running, and are host and port right?")
        limit = await _read_all(device, survey)
        await _read_stamp(device, survey)
        await _watch(device, survey, limit)
        await _measure(device, survey, limit)
        chosen = [each for each in survey.findings if each.tag.name in survey.chosen]
        suspects: dict[str, Finding] = {}
        for each in survey.findings:
            if each.fault or each.doubt:
                suspects.setdefault(each.tag.family, each)
        for each in dict.fromkeys([*chosen, *list(suspects.values())[:_EXPLAINED]]):
            await _explain(device, each)
    finally:
        await device.line.end()
        device.client.close()


async def _read_stamp(device: _Device, survey: Survey) -> None:
    span = Span(survey.config.device_id, "holding", stamp.OFFSET, stamp.WIDTH)
    if survey.addresses.stamp() and not await device.read(span, strict=False):
        try:
            survey.addresses.identified = stamp.bears_our_stamp(survey.addresses, span.words)
        except ValueError as error:
            survey.faults.append(str(error))


def _spans(findings: Iterable[Finding], limit: int) -> list[tuple[Span, list[Finding]]]:
    spans: list[tuple[Span, list[Finding]]] = []
    for each in sorted(findings, key=lambda each: each.address[:3]):
        if not (spans and spans[-1][0].extend(each.address, limit)):
            spans.append((Span(*each.address[:4]), []))
        spans[-1][1].append(each)
    return spans


async def _read_all(device: _Device, survey: Survey) -> int:
    """Returns the most registers that the device gives at once."""
    limit: int = survey.config.max_registers
    for span, findings in _spans(survey.findings, limit):
        too_long = await _read(device, span, findings)
        if too_long and limit == survey.config.max_registers:
            limit = await _longest(device, span)
            survey.faults.append(
                f"the device refuses to read {span.count} registers; set max_registers = {limit}"
            )
    if (counters := survey.addresses.counters).pages and await device.read(
        Span(counters.device_id, "holding", 0, 1)
    ):
        survey.faults.append(f"the device must also serve the first {counters.pages} holding registers")
    return limit


async def _read(device: _Device, span: Span, findings: Sequence[Finding]) -> bool:
    """Halves a refused request until the tags at fault are known. True if it was refused though none is."""
    if not (code := await device.read(span)):
        for each in findings:
            start = each.address.offset - span.offset
            _take(each, span.words[start : start + each.address.width])
    elif len(findings) == 1 or code in _NO_DEVICE:
        for each in findings:
            each.found, each.fault = False, _refusal(code, span.device_id)
    else:
        for half in (findings[: len(findings) // 2], findings[len(findings) // 2 :]):
            for part in _spans(half, span.count):
                await _read(device, *part)
        return all(each.found for each in findings)
    return False


def _refusal(code: int, device_id: int) -> str:
    if code in _NO_DEVICE:
        return f"no device answers to the id {device_id} (exception {code})"
    return f"the device {'has no such address' if code == _NO_ADDRESS else 'refuses it'} (exception {code})"


async def _longest(device: _Device, refused: Span) -> int:
    low, high = 1, refused.count
    while high - low > 1:
        middle = (low + high) // 2
        failed = await device.read(Span(refused.device_id, refused.table, refused.offset, middle))
        low, high = (low, middle) if failed else (middle, high)
    return low


def _take(finding: Finding, words: list[int]) -> None:
    register: Register = finding.address
    finding.found, finding.type = True, register.type
    finding.writable = False if register.table in ("input", "discrete") else None  # only a write would tell
    held = register.decode(words)
    finding.take(held)
    if register.width == 2 and not isinstance(held, bytes) and _looks_swapped(finding, held, words):
        finding.doubt = "the value looks as if its words or bytes were swapped"


def _looks_swapped(finding: Finding, held: float, words: list[int]) -> bool:
    """Real counts and measures are seldom huge, tiny, or whole multiples of 65,536."""
    if finding.type == "REAL":
        return held != 0 and not 1e-9 < abs(held) < 1e12
    if finding.tag.name.endswith(_ANY_NUMBER) or abs(held) < 2**16:
        return False
    if finding.tag.name.endswith(".time"):  # a clock reaches any size
        return held % 2**16 == 0
    others = (_decoded(finding.address, words, *orders) for orders in _ORDERS.values())
    return any(isinstance(other, int) and 256 * abs(other) < abs(held) for other in others)


async def _watch(device: _Device, survey: Survey, limit: int) -> None:
    """What moves betrays a wrong order or base, even while all else is 0."""

    async def reread(findings: list[Finding]) -> None:
        for part in _spans(findings, limit):
            await _read(device, *part)

    clocks = {
        each: each.value
        for each in survey.findings
        if each.tag.name == f"{each.cell}.plc.time" and each.found
    }
    beside = {
        (each, step): await device.words(each.address._replace(offset=each.address.offset + step))
        for each in survey.heartbeats
        for step in (-1, 1)
    }
    steps = await survey.watch_heartbeats(reread)
    for each, step in steps.items():
        if step % 256 == 0:
            each.doubt = f"it moved by {step}, as if its words or bytes were swapped"
    for (each, step), before in beside.items():
        register = each.address._replace(offset=each.address.offset + step)
        if each not in steps and before != await device.words(register):
            each.fault += f" The register {'after' if step > 0 else 'before'} it moves: check address_base."
    await reread(list(clocks))
    for each, earlier in clocks.items():
        if (
            earlier is not None
            and each.value not in (None, earlier)
            and (int(each.value or 0) - int(earlier)) % 2**16 == 0
        ):
            each.doubt = "the clock moves in its high word alone, as if its words were swapped"


async def _measure(device: _Device, survey: Survey, limit: int) -> None:
    """A poll cannot come round sooner than it takes to read the watched blocks."""
    spans = _spans((each for each in survey.findings if each.block.watched and each.found), limit)
    polls = []
    for _ in range(_POLLS):
        before = time.perf_counter()
        for span, _findings in spans:
            await device.read(span)
        polls.append(time.perf_counter() - before)
    intervals = survey.intervals
    intervals.requested_seconds = survey.config.interval_seconds
    intervals.measured_seconds = max(survey.config.interval_seconds, median(polls))
    intervals.round_trip_seconds = median(device.round_trips or [0])


async def _explain(device: _Device, finding: Finding) -> None:
    """How the tag would read in the other orders, and one address to either side."""
    register: Register = finding.address
    if register.table in ("holding", "input") and (words := await device.words(register)):
        for letters, (word_order, byte_order) in _ORDERS.items():
            if register.width == 2 and register.type not in TEXT_TYPES:
                label = f'{letters}: word_order = "{word_order}", byte_order = "{byte_order}"'
            else:
                label = f'byte_order = "{byte_order}"'
            finding.alternatives[label] = _decoded(register, words, word_order, byte_order)
    for step, label in ((-1, "one address lower"), (1, "one address higher")):
        if words := await device.words(register._replace(offset=register.offset + step)):
            finding.alternatives[label] = _decoded(register, words, register.word_order, register.byte_order)


def _decoded(
    register: Register, words: list[int], word_order: Endianness, byte_order: Endianness
) -> Value | None:
    value = register._replace(word_order=word_order, byte_order=byte_order).decode(words)
    if isinstance(value, bytes):
        return value.partition(b"\0")[0].decode(errors="backslashreplace")
    return None if isinstance(value, float) and not math.isfinite(value) else value
