"""The zones' pickers and the sorter who consolidates their batches.

A picker walks to the deepest stop of the zone, picks on the way back, and unloads at the head of the aisle.
When every zone has unloaded a batch, the sorter puts its lines in the orders' lanes.
"""

from collections import deque
from collections.abc import Generator
from dataclasses import dataclass

from simpy import Event

from twin.cells.machine import Port
from twin.cells.motion import Steps
from twin.cells.picking.model import PickingModel, PickList
from twin.cells.setup import Setup
from twin.cells.zones import demand
from twin.cells.zones.checks import check_start
from twin.cells.zones.config import ZonesConfig
from twin.cells.zones.signals import CM_PER_M, Start, Trip
from twin.core.signals import Message


@dataclass(slots=True)
class _Zone:
    number: int
    started: int = 0
    unloaded: int = 0
    picker_returns: Event | None = None


class ZonesModel(PickingModel[ZonesConfig]):
    def __init__(self, setup: Setup[ZonesConfig], port: Port) -> None:
        super().__init__(setup, port, demand.stock(setup), setup.config.zones)
        self._zones = [_Zone(number) for number in range(1, self.config.zones + 1)]
        self._lists: deque[PickList] = deque()  # those not yet consolidated, oldest first
        self._sorting = False
        self._first_start_at: float | None = None
        self._last_unload_at = self._working_seconds = 0.0

    @property
    def _consolidated(self) -> int:
        return self.last_accepted - len(self._lists)

    def received(self, pick_list: PickList) -> None:
        self._lists.append(pick_list)

    def announce(self) -> None:
        for zone in self._zones:
            self.report(Trip(zone.number, zone.started, zone.started == zone.unloaded, 0.0))
        super().announce()

    def execute(self, command: Message) -> None:
        if not isinstance(command, Start):
            super().execute(command)
            return
        zone = self._zones[command.zone - 1] if 1 <= command.zone <= len(self._zones) else None
        if zone is not None and command.batch <= zone.started:
            return  # a repeat
        if zone is None or not command.batch == zone.unloaded + 1 <= self.last_accepted:
            self.violate("bad-command", f"zone {command.zone} cannot start batch {command.batch}")
            return
        unloaded = [each.unloaded for each in self._zones]
        check_start(self.config, zone.number, unloaded, self._consolidated, self.violate)
        zone.started = command.batch
        if self._first_start_at is None:
            self._first_start_at = self.env.now
        self.report(Trip(zone.number, zone.started, False, 0.0))
        self.env.process(self._trip(zone, self._lists[command.batch - self._consolidated - 1]))

    def _trip(self, zone: _Zone, pick_list: PickList) -> Steps:
        config = self.config
        stops = [stop for stop in pick_list.stops.values() if stop.zone == zone.number]
        position, walk_seconds = 0, 0.0
        for stop in sorted(stops, key=lambda stop: -stop.position):
            walk_seconds += yield from self._work(zone, self._walk_seconds(position, stop.position))
            position = stop.position
            stop_seconds = yield from self._work(
                zone, config.stop_seconds + stop.quantity * config.grab_seconds
            )
            self.confirm(pick_list, stop, zone.number, stop_seconds)
        if stops:
            walk_seconds += yield from self._work(zone, self._walk_seconds(position, 0))
            yield from self._work(zone, config.unload_seconds)
        zone.unloaded, self._last_unload_at = pick_list.number, self.env.now
        self.report(Trip(zone.number, zone.unloaded, True, walk_seconds))
        if zone.unloaded == self.last_accepted:
            self.call()
        self._sort_next()

    def _walk_seconds(self, start_cm: int, end_cm: int) -> float:
        return abs(end_cm - start_cm) / CM_PER_M / self.config.speed_m_per_s

    def _work(self, zone: _Zone, seconds: float) -> Generator[Event, None, float]:
        """Wait for the picker if need be, do the work, and return how long the terminal found it to take."""
        while self.absences[zone.number]:
            zone.picker_returns = Event(self.env)
            yield zone.picker_returns
        began = self.timer
        yield self.motion.timeout(seconds)
        self._working_seconds += (took := self.timer - began)
        return took

    def attendance_changed(self, picker: int) -> None:
        zone = self._zones[picker - 1]
        if zone.picker_returns is not None:
            zone.picker_returns.succeed()
            zone.picker_returns = None

    def _sort_next(self) -> None:
        if not self._sorting and min(zone.unloaded for zone in self._zones) > self._consolidated:
            self._sorting = True
            self.motion.after(len(self._lists[0].stops) * self.config.sort_seconds, self._sorted)

    def _sorted(self) -> None:
        self._sorting = False
        self.deliver(self._lists.popleft())
        self._sort_next()

    def kpis(self) -> dict[str, float]:
        """``picking_seconds`` is the paper's length of day: it ends when the last cart is unloaded."""
        began_at = self._first_start_at or 0.0
        seconds = max(0.0, self._last_unload_at - began_at)
        cycles = min(zone.unloaded for zone in self._zones)
        busy = any(zone.started > zone.unloaded for zone in self._zones)
        paid = ((self.env.now if busy else self._last_unload_at) - began_at) * len(self._zones)
        return {
            "picking_seconds": seconds,
            "mean_cycle_seconds": seconds / cycles if cycles else 0.0,
            "utilisation": self._working_seconds / paid if paid > 0 else 0.0,
        }
