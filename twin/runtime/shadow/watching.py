"""Shadow mode: watch equipment that someone else drives, over links that cannot write."""

import asyncio
import time
from dataclasses import replace

from twin.core.durations import per_hour
from twin.runtime.controller import Controller
from twin.runtime.controller.cell import Cell
from twin.runtime.controller.desk import DeskState, OrderEvent
from twin.runtime.controller.summary import Summary, summarise
from twin.runtime.live.connection import Connection
from twin.runtime.live.running import Live
from twin.runtime.plant import Plant, Run
from twin.runtime.shadow.decisions import Tally
from twin.runtime.shadow.watcher import CellWatcher
from twin.runtime.simulation import Simulation

_ESTIMATE_LIMIT_SECONDS = 7 * 86_400.0


class Shadow(Live):
    def __init__(self, controller: Controller, infer: bool = False) -> None:
        super().__init__(controller)
        self.tally = Tally()
        self._watchers = {
            name: CellWatcher(
                controller, cell, self.tally, infer or _hides_commands(controller, cell), time.monotonic
            )
            for name, cell in controller.cells.items()
        }
        for link, config, parties in self._by_link(self._watchers):
            self.connections[link] = Connection(link, config, parties, self.flush)
        controller.decide = lambda cell: False
        controller.order_listeners.append(self._order_changed)
        self._dealt_with_unseen: set[str] = set()

    def summary(self) -> Summary:
        cells = self.controller.cells
        return {
            **summarise(self.controller, self.wall_seconds, None),
            "plant_seconds": max(watcher.plc_seconds for watcher in self._watchers.values()),
            "missed_reports": sum(cell.record.missed_reports for cell in cells.values()),
            "missed_commands": sum(watcher.missed_commands for watcher in self._watchers.values()),
            "synchronising": [name for name, cell in cells.items() if not cell.control.synchronised],
            **self.tally.summary(),
        }

    def estimate(self, incumbent: Plant) -> dict[str, float] | None:
        """Orders an hour: as observed, and from the twin under the incumbent's settings and under ours."""
        run, desk = self.controller.run, self.controller.desk.state
        if not (observed := _rate(desk)):
            return None
        if run.orders is not None:
            watched = tuple(order for order in run.orders.orders if order.id not in self._dealt_with_unseen)
            run = replace(run, orders=replace(run.orders, orders=watched))
        run = replace(run, duration_seconds=min(desk.completed_at + 1, _ESTIMATE_LIMIT_SECONDS))
        theirs, ours = _orders_per_hour(replace(run, plant=incumbent)), _orders_per_hour(run)
        return {
            "observed_orders_per_hour": observed,
            "twin_incumbent_orders_per_hour": theirs,
            "twin_error": theirs / observed - 1,
            "estimated_orders_per_hour": ours,
            "estimated_gain": ours / theirs - 1 if theirs else 0.0,
        }

    def _over(self, until: float) -> bool:
        watched = min(watcher.plc_seconds for watcher in self._watchers.values())
        return self.controller.finished or watched >= self.controller.run.duration_seconds

    async def _wind_down(self, keepers: list[asyncio.Task[None]]) -> None:
        for watcher in self._watchers.values():
            watcher.finish()

    def _order_changed(self, event: OrderEvent) -> None:
        if event.status == "cancelled" and self.controller.run.orders is not None:
            self._dealt_with_unseen.add(event.order)


def _hides_commands(controller: Controller, cell: Cell) -> bool:
    """Equipment without the handshake shows only the channels that the plant file lists."""
    plain = controller.run.plant.links[cell.config.link].plain
    listed = {name.partition(".")[2] for name in plain if name.partition(".")[0] == cell.name}
    return bool(listed) and not any(channel.path in listed for channel in cell.kind.signals.commands)


def _orders_per_hour(run: Run) -> float:
    simulation = Simulation(run)
    simulation.complete()
    return _rate(simulation.controller.desk.state)


def _rate(desk: DeskState) -> float:
    return per_hour(desk.ended["completed"], desk.completed_at)
