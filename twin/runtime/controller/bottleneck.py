"""Which cell holds the plant back. docs/flows.md gives the rule."""

from collections.abc import Mapping

from twin.runtime.controller.activity import Times
from twin.runtime.controller.controller import Controller

_NOTABLE_SHARE = 0.1


def bottleneck(controller: Controller, now: float | None = None, lately: bool = False) -> str | None:
    """With ``lately``, a cell that has been faulted in the last minutes comes before all others."""
    readings = {name: cell.activity(now) for name, cell in controller.cells.items()}
    times = {name: reading.times for name, reading in readings.items()}
    if len(times) < 2 or not any(each.active for each in times.values()):
        return None
    recent = _faulted({name: reading.recent for name, reading in readings.items()}) if lately else []
    if faulted := recent or _faulted(times):
        return max(faulted, key=lambda name: times[name].lost)
    return _most_active(controller, times)


def _faulted(times: Mapping[str, Times]) -> list[str]:
    """Time in which every cell stood still, as when the controller was away, is no one cell's fault."""
    common = min(each.shares()["faulted"] for each in times.values())
    return [name for name, each in times.items() if each.lost > (common + _NOTABLE_SHARE) * each.total]


def _most_active(controller: Controller, times: Mapping[str, Times]) -> str:
    """Several cells of a route may always have some work. Orders then gather in the slowest."""
    desk = controller.desk
    routes = map(desk.routes.with_carriers, desk.routes.heads)
    route = max(routes, key=lambda route: sorted((times[name].active for name in route), reverse=True))
    most = max(times[name].active for name in route)
    rivals = [name for name in route if times[name].active >= (1 - _NOTABLE_SHARE) * most]
    return max(rivals, key=lambda name: desk.order_seconds(name, controller.cells[name].record.now))
