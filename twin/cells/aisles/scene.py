"""The aisles from above, with the stops still to make, and each picker at their latest confirmed one."""

from collections.abc import Iterator

from twin.cells.aisles.config import AislesConfig
from twin.cells.aisles.state import AislesState, Visit
from twin.cells.shelving import shelving
from twin.core.scene import Box, Caption, Shape, Tone, Track
from twin.core.words import counted

_LEFT, _RIGHT, _BACK, _FRONT = 240.0, 980.0, 20.0, 356.0
_CROSS_AISLE = 16.0
_MOST_MARKS = 600
_STATION_LEFT, _STATION_TOP, _STATION_SIDE = 30.0, 176.0, 180.0


def draw(config: AislesConfig, state: AislesState, now: float) -> Iterator[Shape]:
    pitch, depth = (_RIGHT - _LEFT) / config.aisles, _FRONT - _BACK - 2 * _CROSS_AISLE

    def point(visit: Visit) -> tuple[float, float]:
        along = min(1.0, (visit.position - 0.5) / config.positions)
        return _LEFT + (min(visit.aisle, config.aisles) - 0.5) * pitch, _FRONT - _CROSS_AISLE - depth * along

    half = _STATION_SIDE / 2
    yield Box(_STATION_LEFT + half, _STATION_TOP + half, _STATION_SIDE, _STATION_SIDE)
    yield Track(((_LEFT, _BACK), (_RIGHT, _BACK)))
    yield Track(((_STATION_LEFT + _STATION_SIDE, _FRONT), (_RIGHT, _FRONT)))
    for index in range(config.aisles + 1):  # back to back, except along the walls
        left, right = max(0, index - 0.25), min(config.aisles, index + 0.25)
        rows = config.positions if pitch > 20 else 1
        yield from shelving(
            _LEFT + left * pitch, _BACK + _CROSS_AISLE, (right - left) * pitch, depth, 1, rows
        )
    for index in range(config.aisles):
        x = _LEFT + (index + 0.5) * pitch
        arrow = "↑↓"[index % 2] if config.routing == "one-way" and pitch > 30 else ""
        if f"aisle-{index + 1}" in state.out_of_service:
            yield Track(((x, _BACK), (x, _FRONT)), 6, "warning")
        if pitch > 20 or index % 5 == 4:
            yield Caption(x, _FRONT + 28, f"{index + 1}{arrow}")

    yield Caption(_STATION_LEFT, 40, f"{counted(len(state.unplanned), 'order')} to plan", "start")
    yield Caption(_STATION_LEFT, 62, f"{counted(len(state.queue), 'batch')} planned", "start")
    yield Caption(_STATION_LEFT, 84, f"{counted(len(state.trips), 'cart')} out", "start")
    yield Caption(_STATION_LEFT + half, _FRONT + 28, "station")
    visits = (visit for trip in state.trips.values() for visit in trip.visits if visit.slot > 0)
    stops = dict.fromkeys(point(visit) for visit in visits if visit.confirmed_at is None)
    for x, y in list(stops)[:_MOST_MARKS]:
        yield Box(x, y, 4, 4, "active", round=True)

    columns = max(4, int((config.pickers - 1) ** 0.5) + 1)
    cell = _STATION_SIDE / columns
    size = min(26.0, cell)
    for picker in range(1, config.pickers + 1):
        row, column = divmod(picker - 1, columns)
        x, y = _STATION_LEFT + (column + 0.5) * cell, _STATION_TOP + (row + 0.5) * cell
        tone: Tone = "warning" if picker in state.away else "idle"
        hint = "signed off" if picker in state.away else "no trip"
        if f"picker-{picker}" in state.out_of_service:
            tone, hint = "warning", "out of service"
        if trip := state.trips.get(picker):
            picks = sum(visit.slot > 0 for visit in trip.visits)
            tone = "warning" if trip.times_asked else "active"
            load = f"{counted(len(trip.orders), 'order')}, {trip.confirmed} of {picks} lines"
            hint = f"trip {trip.number}: {load}"
            done = [visit for visit in trip.visits if visit.confirmed_at is not None]
            if 0 < len(done) < picks:
                x, y = point(done[-1])
        text = str(picker) if size >= 20 else ""
        yield Box(x, y, size, size, tone, text, f"picker-{picker}", f"picker {picker}, {hint}", round=True)
