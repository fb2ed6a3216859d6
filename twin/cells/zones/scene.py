"""Draws each zone as an aisle off the conveyor, with its picker at the last stop confirmed."""

from collections.abc import Iterator

from twin.cells.shelving import shelving
from twin.cells.zones.config import ZonesConfig
from twin.cells.zones.state import ZonesState
from twin.core.scene import Box, Caption, Shape, Tone, Track
from twin.core.words import counted

_HEAD, _END, _TOP, _BOTTOM = 260.0, 970.0, 30.0, 385.0
_BATCHES_DRAWN = 8


def draw(config: ZonesConfig, state: ZonesState, now: float) -> Iterator[Shape]:
    def x_of(position: int) -> float:
        return _HEAD + (_END - _HEAD) * min(1.0, position / state.stock.positions)

    pitch = (_BOTTOM - _TOP) / config.zones
    size, shelf = min(26.0, pitch * 0.8), min(24.0, pitch * 0.22)
    yield Track(((_HEAD - 34, _BOTTOM), (_HEAD - 34, _TOP + 12), (170, _TOP + 12)), width=16)
    for number, (zone, picker) in enumerate(zip(state.zones, state.pickers, strict=True), 1):
        y = _TOP + (number - 0.5) * pitch
        for top in (y - 1.7 * shelf, y + 0.7 * shelf):
            yield from shelving(_HEAD, top, _END - _HEAD, shelf, min(40, state.stock.positions), 1)
        busy = zone.started > zone.finished
        position = picker.position if busy and picker.batch == zone.started else 0
        doing = "is away" if not picker.present else f"picks batch {zone.started}" if busy else "waits"
        tone: Tone = "warning" if not picker.present else "active" if busy else "idle"
        if f"picker-{number}" in state.out_of_service:
            tone, doing = "warning", f"{doing}, and is out of service"
        if busy and (batch := state.batches.get(zone.started)):
            for stop in sorted(set(batch.positions(number))):
                yield Box(x_of(stop), y, 5, 5, "active", hint=f"stop at position {stop}", round=True)
        name, text = f"picker {number}", str(number) if size >= 16 else ""
        yield Box(x_of(position), y, size, size, tone, text, f"picker-{number}", f"{name} {doing}", True)
        if pitch > 100:
            yield Caption(_HEAD, y - 1.7 * shelf - 6, f"zone {number} {doing}", "start")
    yield from _consolidation(state)


def _consolidation(state: ZonesState) -> Iterator[Shape]:
    yield Caption(95, _TOP - 10, "consolidation")
    unloaded = min(zone.finished for zone in state.zones)
    for row, (number, batch) in enumerate(list(state.batches.items())[:_BATCHES_DRAWN]):
        short = batch.shorts > 0
        tone: Tone = "warning" if short else "active" if number <= unloaded else "idle"
        hint = "orders " + ", ".join(job.id for job in batch.jobs.values()) + "; picked short" * short
        yield Box(
            95, _TOP + 12 + 40 * row, 150, 28, tone, f"{number}: {batch.picked} of {batch.stops}", hint=hint
        )
    yield Caption(95, _BOTTOM - 4, f"{counted(len(state.waiting), 'order')} waiting")
