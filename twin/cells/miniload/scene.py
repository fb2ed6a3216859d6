"""Draws each aisle from the side: station, rack, and the crane where the controller reckons it to be."""

from collections import Counter
from collections.abc import Iterator

from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.signals import CraneStatus, Position, Step
from twin.cells.miniload.state import Aisle, MiniloadState, Place
from twin.cells.shelving import shelving
from twin.core.scene import HEIGHT, WIDTH, Box, Caption, Shape, Tone, Track
from twin.core.words import counted
from twin.planning.slotting.rack import STATION, Rack, Slot

_LEFT, _RIGHT, _TOP = 220.0, WIDTH - 20.0, 34.0
_DOCK = _LEFT - 22
_MOST_MARKS = 400
_POSITIONS = {Position.INFEED: "in", Position.LEFT: "left", Position.RIGHT: "right"}


def draw(config: MiniloadConfig, state: MiniloadState, now: float) -> Iterator[Shape]:
    wanted = Counter(need.tray for carton in state.cartons.values() for need in carton.needs.values())
    orders = f"{counted(len(state.cartons), 'order')} open, {len(state.waiting)} waiting"
    batch = f"batch {state.batch.number}: {counted(wanted.total(), 'line')} to pick"
    yield Caption(_LEFT, 20, f"{batch}; {orders}", "start")
    if missing := sum(tray.place is Place.MISSING for tray in state.trays.values()):
        yield Caption(_RIGHT, 20, f"trays missing: {missing}", "end")
    rack, pitch = config.rack(), (HEIGHT - _TOP) / len(state.aisles)
    views = [_AisleView(rack, aisle, _TOP + pitch * (aisle.number - 1), pitch) for aisle in state.aisles]
    for view in views:
        yield from view.rack(state.out_of_service)
    for number, lines in wanted.most_common(_MOST_MARKS):
        tray = state.trays[number]
        if tray.place is Place.RACK and tray.slot:
            hint = f"tray {number} in slot {tray.slot}: {counted(lines, 'line')}"
            yield views[tray.aisle - 1].mark(tray.slot, hint)
    for view in views:
        yield from view.station(wanted)
        yield from view.crane(state.uptime(now))


class _AisleView:
    def __init__(self, rack: Rack, aisle: Aisle, top: float, pitch: float) -> None:
        self._rack, self._aisle = rack, aisle
        self._height = pitch * 0.9 if pitch < 150 else pitch - 30
        self._floor = top + self._height
        self._tray_height = min(22.0, self._height * 0.6)

    def rack(self, out_of_service: list[str]) -> Iterator[Shape]:
        top = self._floor - self._height
        yield from shelving(_LEFT, top, _RIGHT - _LEFT, self._height, self._rack.columns, self._rack.levels)
        out = f"aisle-{self._aisle.number}" in out_of_service
        yield Track(((20, self._floor), (_RIGHT, self._floor)), 6 if out else 2, "warning" if out else "idle")
        if self._height >= 45:
            yield Caption(20, top + 13, f"aisle {self._aisle.number}" + ", off" * out, "start")

    def mark(self, slot: Slot, hint: str) -> Box:
        """The two faces share a column's width."""
        x, y = self._point(slot)
        width = (_RIGHT - _LEFT) / self._rack.columns / self._rack.faces
        x += (slot.face - (self._rack.faces + 1) / 2) * width
        return Box(x, y, width * 0.8, max(2.0, self._height / self._rack.levels * 0.8), "active", hint=hint)

    def station(self, wanted: Counter[int]) -> Iterator[Shape]:
        crane, y = self._aisle.crane, self._floor - self._tray_height / 2 - 2
        for place, (position, name) in enumerate(_POSITIONS.items()):
            x, tray = 44 + 52 * place, crane.trays[position] if crane else 0
            tone: Tone = "structure" if not tray else "active" if wanted[tray] else "idle"
            text = str(tray) if tray and self._tray_height >= 14 else ""
            load = f"tray {tray}, {counted(wanted[tray], 'line')} to pick" if tray else "empty"
            yield Box(x, y, 46, self._tray_height, tone, text, hint=f"{name}: {load}")
            if self._height >= 70:
                yield Caption(x, self._floor - self._tray_height - 10, name)

    def crane(self, uptime: float) -> Iterator[Shape]:
        if (crane := self._aisle.crane) is None:
            return
        (x, y), (end_x, end_y) = self._point(crane.slot), self._point(target := self._target(crane))
        seconds = 0.0 if crane.drive_fault else uptime - self._aisle.crane_heard_at
        along, up = (
            min(1.0, seconds / needs) if needs else 1.0
            for needs in self._rack.axis_seconds(crane.slot, target)
        )
        x, y = x + (end_x - x) * along, y + (end_y - y) * up
        tone: Tone = "alarm" if crane.drive_fault else "warning" if crane.fault else "active"
        name, doing = f"crane {crane.aisle}", "drive fault" if crane.drive_fault else f"job {crane.job}"
        yield Box(x, self._floor - self._height / 2, 4, self._height, tone, id=f"mast {crane.aisle}")
        text = str(crane.load) if crane.load and self._tray_height >= 14 else ""
        tone = "idle" if tone == "active" and not crane.load else tone
        yield Box(x, y, 38, self._tray_height, tone, text, id=name, hint=f"{name}: {doing}")

    def _target(self, crane: CraneStatus) -> Slot:
        """Where it is heading; where it stands, if it is not."""
        if (job := self._aisle.job) is None:
            return crane.slot
        if crane.job != job.number:
            return crane.slot if job.store_tray else job.fetch_slot
        if crane.step == Step.LIFTED:
            return job.store_slot
        if crane.step == Step.STORED and job.fetch_tray:
            return job.fetch_slot
        return STATION if crane.step in (Step.STORED, Step.RETRIEVED) else crane.slot

    def _point(self, slot: Slot) -> tuple[float, float]:
        if slot == STATION:
            return _DOCK, self._floor - self._tray_height / 2 - 2
        along, up = self._rack.point_m(slot)
        x = _LEFT + (_RIGHT - _LEFT) * along / self._rack.length_m
        return x, self._floor - self._height * up / self._rack.height_m
