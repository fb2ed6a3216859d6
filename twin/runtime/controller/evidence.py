"""What a driver and a shadow both make of a PLC's faults: values that mean nothing, and a clock that lies."""

from typing import Any

from twin.core.clock import TIME_WRAP
from twin.core.handshake import ahead
from twin.core.reading import ReadingEnd
from twin.core.signals import MachineState, Message
from twin.core.tags import Unreadable
from twin.runtime.controller.cell import Cell

_HALF_WRAP_LEEWAY_MS = 60_000


def is_sound(report: Message) -> bool:
    return Unreadable not in map(type, report)


def mended(cell: Cell, report: Message) -> Message | None:
    """Set its bad values aside. A bad label counts as none read; any other costs the report.

    A stop is heard even if its reason cannot be.
    """
    fields: list[Any] = []
    for name, value in zip(type(report).__annotations__, report, strict=True):
        if isinstance(value, Unreadable):
            cell.set_aside(value)
            stand_in = "" if value.is_label else 0 if (type(report), name) == (MachineState, "why") else None
            fields.append(stand_in)
        else:
            fields.append(value)
    return None if None in fields else type(report)(*fields)


def mind_the_clock(cell: Cell, end: ReadingEnd) -> bool:
    """Alarm if the PLC's clock has stepped or stopped. True if that is news."""
    tag = f"{cell.name}.plc.time"
    stopped = end.clock_stopped and "clock-stopped" not in cell.record.alarms
    if stopped:
        text = f"{tag} stands still at {end.clock.plc_ms}; this computer's clock is used until it moves"
        cell.alarm("clock-stopped", text)
    elif not end.clock_stopped:
        cell.clear("clock-stopped")
    if (step := end.clock_step) is not None:
        before, after = step
        wrapped = after < before and 0 <= ahead(after, before, TIME_WRAP // 2) < _HALF_WRAP_LEEWAY_MS
        what = "wrapped at 2^31" if wrapped else f"jumped from {before} to {after} ms"
        cell.alarm("clock", f"{tag} {what}; plant time went on by this computer's clock")
        end.clock_step = None
    if stopped or step is not None:
        end.clock.catch_up(cell.record.now)
    return stopped or step is not None
