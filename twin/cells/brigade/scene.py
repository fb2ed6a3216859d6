"""Draws the line, with each picker where a tote was last taken or a pick confirmed."""

from collections.abc import Iterator

from twin.cells.brigade.config import BrigadeConfig
from twin.cells.brigade.state import BrigadeState
from twin.cells.shelving import shelving
from twin.core.scene import Box, Caption, Shape, Tone, Track
from twin.core.words import counted

_LOADING, _UNLOADING, _RACK, _WALKWAY = 50.0, 950.0, 50.0, 190.0
_RACK_DEPTH, _WALKWAY_DEPTH, _CONVEYOR = 80.0, 160.0, 158.0


def draw(config: BrigadeConfig, state: BrigadeState, now: float) -> Iterator[Shape]:
    def x_of(face: int) -> float:
        return _LOADING + (_UNLOADING - _LOADING) * min(1.0, face / (config.faces + 1))

    face = x_of(1) - _LOADING
    yield from shelving(_LOADING + face / 2, _RACK, face * config.faces, _RACK_DEPTH, config.faces, 1)
    yield Caption(
        _LOADING, _RACK - 14, f"{config.faces} pick faces; the marked ones are still to be visited", "start"
    )
    yield Track(((_LOADING - 30, _CONVEYOR), (_UNLOADING + 30, _CONVEYOR)), width=30)
    yield Caption(
        _LOADING - 30,
        _WALKWAY + _WALKWAY_DEPTH + 30,
        f"loading: {counted(len(state.waiting), 'order')} waiting",
        "start",
    )
    yield Caption(
        _UNLOADING + 30,
        _WALKWAY + _WALKWAY_DEPTH + 30,
        f"unloading: {counted(state.counts.batches, 'tote')} done",
        "end",
    )
    pitch = _WALKWAY_DEPTH / len(state.pickers)  # a row each, or those who meet would hide each other
    size = min(28.0, pitch)
    for number, picker in enumerate(state.pickers, 1):
        x, batch = x_of(picker.position), state.batches.get(picker.batch)
        doing = f"has tote {picker.batch}" if batch else "fetches a tote" if picker.present else "is away"
        tone: Tone = "warning" if not picker.present else "active" if batch else "idle"
        y, text = _WALKWAY + (number - 0.5) * pitch, str(number) if size >= 16 else ""
        yield Track(((_LOADING, y), (_UNLOADING, y)), width=1)
        yield Box(x, y, size, size, tone, text, f"picker-{number}", f"picker {number} {doing}", True)
        if batch:
            level = _RACK + _RACK_DEPTH * (number - 0.5) / len(state.pickers)
            for place in sorted({each for each in batch.positions() if each > picker.position}):
                yield Box(x_of(place), level, max(3.0, face * 0.7), size / 2, "active", hint=f"face {place}")
            short = batch.shorts > 0
            hint = f"tote {picker.batch}: {batch.picked} of {batch.stops} lines" + ", some short" * short
            yield Box(
                x, _CONVEYOR, 28, 22, "warning" if short else "active", id=f"tote-{picker.batch}", hint=hint
            )
