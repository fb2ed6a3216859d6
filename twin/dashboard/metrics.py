"""A live run in Prometheus' text format. docs/dashboard.md lists the metrics."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from twin.core.alarms import PRIORITIES
from twin.dashboard.bridge import Bridge
from twin.dashboard.live_board import LiveBoard
from twin.runtime.controller.activity import STATES
from twin.runtime.controller.cell import Cell
from twin.runtime.shadow.watching import Shadow

_Reading = tuple[str, dict[str, str], float]

_MEANINGS = {
    "mode": "1, labelled emulated, armed or shadow",
    "healthy": "1 while /healthz says ok",
    "plant_seconds": "The plant's clock",
    "orders_accepted_total": "Orders taken in",
    "orders_ended_total": "Orders that were completed, held or cancelled",
    "orders_open": "Orders that have yet to end",
    "link_up": "1 while the link is connected",
    "link_reconnections_total": "Times that the link was connected again",
    "link_lag_seconds": "Longest plant time from an event to its command, in the last second",
    "link_deadline_seconds": "The shortest deadline of the link's cells",
    "cell_state": "PackML state; 6 is execute",
    "cell_activity": "1 for the state that the cell is in: working, starved, blocked or faulted",
    "cell_activity_seconds_total": "Plant time that the cell has spent in each state",
    "cell_output_total": "Totes or lines that the cell has done",
    "cell_recent_per_hour": "The same per hour, over the last minutes",
    "cell_synchronised": "0 while the cell cannot be compared with an incumbent",
    "cell_figure": "The figures of the cell's summary",
    "decisions_total": "Commands sent, or in shadow mode seen",
    "late_decisions_total": "Commands that came after their deadline",
    "missed_reports_total": "Reports that were lost",
    "set_aside_total": "Values from the equipment that could not be used",
    "alarms_active": "Alarms that are active",
    "alarms_unacknowledged": "Alarms that wait for an acknowledgement",
    "alarms_raised_total": "Alarms that were raised",
    "drift_ratio": "Observed over predicted time of a device's latest moves",
    "shadow_compared_total": "Decisions compared with the incumbent's",
    "shadow_differing_total": "Decisions on which we differ from the incumbent",
}


class _Readings:
    def __init__(self, readings: list[_Reading]) -> None:
        self._readings = readings

    def collect(self) -> Iterator[Metric]:
        families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}
        for name, labels, value in self._readings:
            if name not in families:
                family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                families[name] = family(f"twin_{name}", _MEANINGS[name], labels=list(labels))
            families[name].add_metric(list(labels.values()), value)
        yield from families.values()


async def exposition(board: LiveBoard, bridge: Bridge) -> bytes:
    readings = await bridge.look(lambda: list(_of_plant(board)))
    for cell in board.controller.cells.values():
        readings += await bridge.look(partial(list, _of_cell(cell)))
    registry = CollectorRegistry()
    registry.register(_Readings(readings))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


def _of_plant(board: LiveBoard) -> Iterator[_Reading]:
    desk = board.controller.desk.state
    yield "mode", {"mode": board.mode}, 1
    yield "healthy", {}, not board.troubles()
    yield "plant_seconds", {}, board.controller.now
    yield "orders_accepted_total", {}, desk.accepted
    yield "orders_open", {}, len(desk.tickets)
    for status, count in desk.ended.items():
        yield "orders_ended_total", {"status": status}, count + desk.reopened * (status == "held")
    waiting = Counter(each.kind.priority for each in board.alarms() if each.acknowledged is None)
    for priority in PRIORITIES:
        yield "alarms_unacknowledged", {"priority": priority}, waiting[priority]
    for link in board.status()["links"]:
        labels = {"link": link["name"]}
        yield "link_up", labels, link["trouble"] is None
        yield "link_reconnections_total", labels, link["reconnections"]
        yield "link_lag_seconds", labels, link["lag_ms"] / 1000
        yield "link_deadline_seconds", labels, link["deadline_ms"] / 1000
    if isinstance(board.live, Shadow):
        tally = board.live.tally
        for (cell, decision), count in tally.compared.items():
            labels = {"cell": cell, "decision": decision}
            yield "shadow_compared_total", labels, count
            yield "shadow_differing_total", labels, tally.differing[cell, decision]


def _of_cell(cell: Cell) -> Iterator[_Reading]:
    labels, record, kpis = {"cell": cell.name}, cell.record, cell.kpis()
    yield "cell_state", labels, record.machine
    reading, output = cell.activity(), cell.control.output
    for state in STATES:
        yield "cell_activity", {**labels, "state": state}, reading.state == state
        yield "cell_activity_seconds_total", {**labels, "state": state}, getattr(reading.times, state)
    yield "cell_output_total", {**labels, "unit": output.unit}, output.done
    yield (
        "cell_recent_per_hour",
        {**labels, "unit": output.unit},
        (reading.recent_per_hour or 0) * cell.online,
    )
    yield "cell_synchronised", labels, cell.control.synchronised
    yield "decisions_total", labels, kpis.pop("decisions")
    yield "late_decisions_total", labels, kpis.pop("late_decisions")
    yield "missed_reports_total", labels, record.missed_reports
    yield "set_aside_total", labels, record.set_aside
    yield "alarms_active", labels, len(record.alarms)
    for code, count in record.alarms_raised.items():
        yield "alarms_raised_total", {**labels, "code": code}, count
    for device, drift in cell.drift.items():
        yield "drift_ratio", {**labels, "device": device}, drift.ratio
    for name, value in kpis.items():
        yield "cell_figure", {**labels, "figure": name}, value
