"""Draws each zone as an aisle off the conveyor, with its picker at the last stop confirmed."""

from collections.abc import Iterator

from twin.cells.zones.config import ZonesConfig
from twin.cells.zones.state import ZonesState
from twin.core.scene import Box, Caption, Shape, Tone, Track

_HEAD, _END, _TOP, _BOTTOM = 260.0, 960.0, 30.0, 370.0
_BATCHES_DRAWN = 8


def draw(config: ZonesConfig, state: ZonesState, now: float) -> Iterator[Shape]:
    pitch = (_BOTTOM - _TOP) / config.zones
    size = min(24.0, pitch * 0.8)
    yield Track(((_HEAD - 24, _BOTTOM), (_HEAD - 24, _TOP + 12), (170, _TOP + 12)), width=10)
    for number, (zone, picker) in enumerate(zip(state.zones, state.pickers, strict=True), 1):
        y = _TOP + (number - 0.5) * pitch
        yield Track(((_HEAD, y), (_END, y)), width=size * 0.6)
        busy = zone.started > zone.finished
        position = picker.position if busy and picker.batch == zone.started else 0
        doing = "is away" if not picker.present else f"picks batch {zone.started}" if busy else "waits"
        tone: Tone = "warning" if not picker.present else "active" if busy else "idle"
        x = _HEAD + (_END - _HEAD) * min(1.0, position / state.stock.positions)
        yield Box(x, y, size, size, tone, str(number), f"picker-{number}", f"picker {number} {doing}", True)
        if pitch > 50:
            yield Caption(_END, y - 18, f"zone {number} {doing}", "end")
    yield from _consolidation(state)


def _consolidation(state: ZonesState) -> Iterator[Shape]:
    yield Caption(95, _TOP - 10, "consolidation")
    unloaded = min(zone.finished for zone in state.zones)
    for row, (number, batch) in enumerate(list(state.batches.items())[:_BATCHES_DRAWN]):
        short = any(job.missing for job in batch.jobs.values())
        tone: Tone = "warning" if short else "active" if number <= unloaded else "idle"
        hint = "orders " + ", ".join(job.id for job in batch.jobs.values()) + "; picked short" * short
        yield Box(
            95, _TOP + 12 + 40 * row, 150, 28, tone, f"{number}: {batch.picked} of {batch.stops}", hint=hint
        )
    yield Caption(95, _BOTTOM + 10, f"{len(state.waiting)} orders waiting")
