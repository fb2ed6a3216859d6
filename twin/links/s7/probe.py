"""Probes a CPU with reads alone. A refused address is a finding, not a lost link."""

import time
from collections.abc import Sequence
from statistics import median

from twin.core.tags import Side, Value
from twin.links.s7.addresses import MemoryMap, Place, mark_at
from twin.links.s7.frames import DONE, NO_OBJECT
from twin.links.s7.notation import Location
from twin.links.s7.reading import Reading
from twin.links.s7.session import Session, refusal
from twin.links.survey import Finding, Survey

_POLLS = 5


class _Cpu:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.round_trips: list[float] = []

    async def read(self, wanted: Sequence[Location]) -> list[bytes | int]:
        """The bytes of each, or the CPU's code of refusal. A refused request is halved until we know."""
        reading, parts = Reading([[each] for each in wanted], self._session.message_bytes), []
        for spans in reading.requests:
            before = time.perf_counter()
            items = await self._session.read(spans)
            self.round_trips.append(time.perf_counter() - before)
            if (code := next((item.result for item in items if item.result != DONE), None)) is not None:
                if len(wanted) == 1 or (code == NO_OBJECT and len({each[:2] for each in wanted}) == 1):
                    return [code] * len(wanted)
                half = len(wanted) // 2
                return await self.read(wanted[:half]) + await self.read(wanted[half:])
            parts += [item.data for item in items]
        return [data for (data,) in reading.values(b"".join(parts))]

    async def look_at(self, findings: list[Finding]) -> None:
        findings = sorted(findings, key=lambda each: each.address.at[:3])
        for each, held in zip(findings, await self.read([each.address.at for each in findings]), strict=True):
            _take(each, held)


async def examine(survey: Survey) -> None:
    session = Session(survey.config)
    try:
        await session.open()
        cpu = _Cpu(session)
        await cpu.look_at(survey.findings)
        await _check_marks(cpu, survey)
        await survey.watch_heartbeats(cpu.look_at)
        await _measure(cpu, survey)
        for each in survey.findings:
            if each.tag.name in survey.chosen and each.found:
                await _explain(cpu, each)
    finally:
        await session.close()


def _take(finding: Finding, held: bytes | int) -> None:
    place: Place = finding.address
    if isinstance(held, int):
        finding.found, finding.fault = False, refusal(held, place.at)
        return
    finding.found, finding.type = True, place.type
    finding.take(place.decode(held))
    if place.type == "S7STRING" and (fault := place.length_fault(held)):
        if finding.block.writer is Side.CONTROLLER or finding.fault:
            finding.fault = fault
        else:
            finding.doubt = fault


async def _check_marks(cpu: _Cpu, survey: Survey) -> None:
    addresses: MemoryMap = survey.addresses
    for db, held in zip(addresses.marks, await cpu.read(list(map(mark_at, addresses.marks))), strict=True):
        if isinstance(held, bytes) and (fault := addresses.mark_fault(db, held)):
            survey.faults.append(fault)


async def _measure(cpu: _Cpu, survey: Survey) -> None:
    """A poll cannot come round sooner than it takes to read the watched blocks."""
    watched = [each.address.at for each in survey.findings if each.block.watched and each.found]
    polls = []
    for _ in range(_POLLS):
        before = time.perf_counter()
        await cpu.read(watched)
        polls.append(time.perf_counter() - before)
    intervals = survey.intervals
    intervals.requested_seconds = survey.config.interval_seconds
    intervals.measured_seconds = max(survey.config.interval_seconds, median(polls))
    intervals.round_trip_seconds = median(cpu.round_trips or [0])


async def _explain(cpu: _Cpu, finding: Finding) -> None:
    """How the tag would read one word to either side, where a member added to the block would move it."""
    place: Place = finding.address
    for step in (-2, 2):
        beside = place._replace(at=place.at._replace(offset=place.at.offset + step))
        if beside.at.offset >= 0 and isinstance(held := (await cpu.read([beside.at]))[0], bytes):
            finding.alternatives[f"at {beside}"] = _value(finding, held)


def _value(finding: Finding, held: bytes) -> Value | None:
    try:
        return finding.conversion.read(finding.address.decode(held))
    except ValueError:
        return None
