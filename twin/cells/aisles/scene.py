"""The aisles from above, with each picker at their latest confirmed stop."""

from collections.abc import Iterator

from twin.cells.aisles.config import AislesConfig
from twin.cells.aisles.state import AislesState
from twin.core.scene import Box, Caption, Shape, Tone, Track

_LEFT, _RIGHT, _BACK, _FRONT = 260.0, 960.0, 30.0, 350.0
_STATION_LEFT, _STATION_TOP, _STATION_SIDE = 30.0, 170.0, 180.0


def draw(config: AislesConfig, state: AislesState, now: float) -> Iterator[Shape]:
    pitch = (_RIGHT - _LEFT) / max(1, config.aisles - 1)
    yield Track(((_LEFT, _BACK), (_RIGHT, _BACK)))
    yield Track(((_STATION_LEFT + _STATION_SIDE, _FRONT), (_RIGHT, _FRONT)))
    for index in range(config.aisles):
        x = _LEFT + index * pitch
        arrow = "↑↓"[index % 2] if config.routing == "one-way" and pitch > 30 else ""
        yield Track(((x, _BACK), (x, _FRONT)), min(8.0, pitch / 2))
        if pitch > 20 or index % 5 == 4:
            yield Caption(x, _FRONT + 28, f"{index + 1}{arrow}")

    yield Caption(_STATION_LEFT, 40, f"{len(state.unplanned)} orders to plan", "start")
    yield Caption(_STATION_LEFT, 62, f"{len(state.queue)} batches planned", "start")
    yield Caption(_STATION_LEFT, 84, f"{len(state.trips)} carts out", "start")
    yield Caption(_STATION_LEFT + _STATION_SIDE / 2, _FRONT + 28, "station")

    columns = max(4, int((config.pickers - 1) ** 0.5) + 1)
    cell = _STATION_SIDE / columns
    size = min(22.0, cell)
    for picker in range(1, config.pickers + 1):
        row, column = divmod(picker - 1, columns)
        x, y = _STATION_LEFT + (column + 0.5) * cell, _STATION_TOP + (row + 0.5) * cell
        tone: Tone = "warning" if picker in state.away else "idle"
        hint = "signed off" if picker in state.away else "no trip"
        if trip := state.trips.get(picker):
            picks = sum(visit.slot > 0 for visit in trip.visits)
            tone = "warning" if trip.times_asked else "active"
            hint = f"trip {trip.number}: {len(trip.orders)} orders, {trip.confirmed} of {picks} lines"
            done = [visit for visit in trip.visits if visit.confirmed_at is not None]
            if 0 < len(done) < picks:
                x = _LEFT + (min(done[-1].aisle, config.aisles) - 1) * pitch
                y = _FRONT + (_BACK - _FRONT) * min(1.0, done[-1].position / (config.positions + 1))
        text = str(picker) if size >= 20 else ""
        yield Box(x, y, size, size, tone, text, f"picker-{picker}", f"picker {picker}, {hint}", round=True)
