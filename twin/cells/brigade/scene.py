"""Draws the line, with each picker where a tote was last taken or a pick confirmed."""

from collections.abc import Iterator

from twin.cells.brigade.config import BrigadeConfig
from twin.cells.brigade.state import BrigadeState
from twin.core.scene import Box, Caption, Shape, Tone, Track

_LOADING, _UNLOADING, _RACK, _WALKWAY = 70.0, 930.0, 140.0, 230.0


def draw(config: BrigadeConfig, state: BrigadeState, now: float) -> Iterator[Shape]:
    def x_of(face: int) -> float:
        return _LOADING + (_UNLOADING - _LOADING) * min(1.0, face / (config.faces + 1))

    yield Box(
        (_LOADING + _UNLOADING) / 2, _RACK, _UNLOADING - _LOADING, 50, text=f"{config.faces} pick faces"
    )
    yield Track(((_LOADING - 30, _RACK + 50), (_UNLOADING + 30, _RACK + 50)), width=8)
    yield Caption(_LOADING - 30, _WALKWAY + 60, f"loading: {len(state.waiting)} orders waiting", "start")
    yield Caption(_UNLOADING + 30, _WALKWAY + 60, f"unloading: {state.counts.batches} totes done", "end")
    for number, picker in enumerate(state.pickers, 1):
        x, batch = x_of(picker.position), state.batches.get(picker.batch)
        doing = f"has tote {picker.batch}" if batch else "fetches a tote" if picker.present else "is away"
        tone: Tone = "warning" if not picker.present else "active" if batch else "idle"
        yield Box(
            x, _WALKWAY, 24, 24, tone, str(number), f"picker-{number}", f"picker {number} {doing}", True
        )
        if batch:
            short = any(job.missing for job in batch.jobs.values())
            hint = f"tote {picker.batch}: {batch.picked} of {batch.stops} lines" + ", some short" * short
            yield Box(
                x, _RACK + 50, 22, 18, "warning" if short else "active", id=f"tote-{picker.batch}", hint=hint
            )
