"""What a probe finds on one link, and the judgements that are the same on every protocol."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from twin.core.signals import PackML
from twin.core.tags import Block, Side, Tag, TagType, Value
from twin.links.addresses import AddressMap
from twin.links.advice import label_advice
from twin.links.values import Conversion

_ROUND_TRIPS = 3  # read the report's slot, write the command's slot, write its head
_LOOK_SECONDS = 0.05


@dataclass(slots=True, eq=False)
class Finding:
    """None means that the protocol cannot tell. A ``fault`` stops a run; a ``doubt`` may be harmless."""

    block: Block
    tag: Tag
    address: Any
    conversion: Conversion
    found: bool | None = None
    type: str = ""
    value: Value | None = None
    writable: bool | None = None
    fault: str = ""
    doubt: str = ""
    near_matches: list[str] = field(default_factory=list)
    alternatives: dict[str, Value | None] = field(default_factory=dict)

    @property
    def cell(self) -> str:
        return self.tag.name.partition(".")[0]

    def take(self, held: object) -> None:
        """Judge what the site holds. A ValueError says why it holds nothing."""
        try:
            if isinstance(held, ValueError):
                raise ValueError(*held.args)
            self.value = value = self.conversion.read(held)
        except ValueError as error:
            self.fault = (
                str(error)
                if isinstance(held, ValueError)
                else f"{error}; it reads {self.conversion.shown(held, 120)}"
            )
            value = None
        if self.conversion.numbers is not None and isinstance(value, int):
            self.value = self.conversion.numbers.theirs(value)  # as the PLC's own display shows it
        if self.tag.family.endswith((".cell.state.*.state", ".cell.state.state")):
            if value not in (None, 0, *PackML):
                self.doubt = f"{value} is none of our PackML states"
        elif self.tag.type is TagType.TEXT and (advice := label_advice(self.conversion, held, value)):
            if self.fault:
                self.fault += f"; {advice}"
            else:
                self.doubt = advice


@dataclass(slots=True)
class Intervals:
    """How long a change takes to reach us. ``revised`` is what an OPC UA server granted."""

    requested_seconds: float | None = None
    revised_seconds: float | None = None
    measured_seconds: float | None = None
    round_trip_seconds: float = 0.0

    @property
    def answer_seconds(self) -> float:
        """An estimate of the link's part in answering a report."""
        wait = max(self.revised_seconds or 0, self.measured_seconds or 0)
        return wait + _ROUND_TRIPS * self.round_trip_seconds


class Survey:
    def __init__(
        self, addresses: AddressMap[Any, Any], chosen: Collection[str], listen_seconds: float | None
    ) -> None:
        self.addresses: Any = addresses
        self.config, self.chosen = addresses.config, chosen
        self.findings = [
            Finding(block, *each)
            for block in addresses.blocks
            for each in zip(block.tags, addresses.of(block), addresses.conversions(block), strict=True)
        ]
        self.heartbeats = [each for each in self.findings if each.tag.name == f"{each.cell}.plc.heartbeat"]
        self.intervals = Intervals()
        self.deadlines: Mapping[str, float] = {}
        self.faults: list[str] = []
        """Those of the link as a whole."""
        self.unreachable = ""
        self._listen_seconds = listen_seconds

    @property
    def ok(self) -> bool:
        return not (self.unreachable or self.faults or any(each.fault for each in self.findings))

    @property
    def patience_seconds(self) -> float:
        return self._listen_seconds or max(self.config.watchdog_seconds, 3 * self.config.heartbeat_seconds)

    async def listen(self, heard_all: Callable[[], Awaitable[bool]]) -> None:
        """Ask again and again, until all is heard or the time is up."""
        end = time.monotonic() + self.patience_seconds
        while True:
            over = time.monotonic() >= end
            if (await heard_all() and self._listen_seconds is None) or over:
                return
            await asyncio.sleep(_LOOK_SECONDS)

    async def watch_heartbeats(
        self, reread: Callable[[list[Finding]], Awaitable[None]]
    ) -> dict[Finding, int]:
        """Faults those that stand still, and returns the first step of the others."""
        first = {each: each.value for each in self.heartbeats if each.value is not None and not each.fault}
        steps: dict[Finding, int] = {}

        async def all_moved() -> bool:
            waiting = [each for each in first if each not in steps]
            await reread(waiting)
            for each in waiting:
                if each.value is not None and each.value != first[each]:
                    steps[each] = int(each.value) - int(first[each])
            return len(steps) == len(first)

        await self.listen(all_moved)
        for each in first.keys() - steps.keys():
            each.fault = f"stood still for {self.patience_seconds:g} s. Is the PLC running?"
        return steps

    def judge_access(self) -> None:
        for each in self.findings:
            if each.block.writer is Side.CONTROLLER and each.writable is False:
                read_only = "not writable: enough for `twin shadow`, but not for `twin run`"
                each.doubt = "; ".join(filter(None, (each.doubt, read_only)))

    def judge_intervals(self, deadlines: Mapping[str, float]) -> None:
        self.deadlines = deadlines
        needed = self.intervals.answer_seconds
        self.faults += [
            f"{cell} cannot meet its deadline of {1000 * seconds:g} ms: the link takes {1000 * needed:.0f} ms"
            for cell, seconds in deadlines.items()
            if needed >= seconds
        ]
