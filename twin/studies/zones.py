"""Gray, Karmarkar and Seidmann (1992): designing an order-consolidation warehouse.

The worked examples are in the paper's feet and minutes; the formulas hold in any consistent units. The
simulated days come from the zones cell. As in the paper's own simulation, 15% of the slow pallets is walked.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean, stdev

from twin.cells.zones.signals import Start
from twin.core.signals import Message
from twin.planning.zones import storage, workload
from twin.planning.zones.layout import Slot, deal_to_zones, expected_walk_m
from twin.runtime.plant import Run
from twin.runtime.simulation import Simulation
from twin.studies.rows import Row, within, within_percent
from twin.studies.runs import checked_figures, example_run

_M_PER_FOOT = 0.3048
_WALKED_SHARE = (600 + 0.15 * 280) / 880
_UNITS_PER_LINE = 3.3
_95TH_PERCENTILE = 1.645  # standard deviations


@dataclass(frozen=True, slots=True)
class _Times:
    """In minutes a line, and feet a minute."""

    name: str
    stop: float
    grab: float
    speed: float
    percent: float
    note: str


@dataclass(frozen=True, slots=True)
class _Case:
    """A cell of Table 3 or 4: the mean length of day and its 95th percentile, in hours."""

    name: str
    zones: int
    batch: int
    hours: float
    late_hours: float
    aisle_feet: float = 880
    orders: int = 40
    conveyor: bool = False


_STATED = _Times("stated times", 0.29, 0.126, 50, 8, "")
_FITTED = _Times(
    "fitted times", 0.219, 0.194, 58.5, 3, "Fitted on the 3-zone row of Table 3: stop time, speed."
)

_TABLE_3 = {
    3: ((8.16, 8.38), (7.03, 7.22), (6.42, 6.61), (6.06, 6.23)),
    4: ((6.43, 6.60), (5.51, 5.66), (5.02, 5.16), (4.72, 4.85)),
    5: ((5.41, 5.55), (4.61, 4.74), (4.18, 4.29), (3.92, 4.04)),
}
_TABLE_4 = {
    (3, 3): ((5.38, 5.53), (7.48, 7.68), (9.16, 9.42)),
    (3, 4): ((4.86, 4.99), (6.65, 6.84), (8.33, 8.57)),
    (4, 2): ((5.05, 5.18), (7.13, 7.32), (8.46, 8.70)),
    (4, 3): ((4.24, 4.36), (5.86, 6.02), (7.17, 7.38)),
}
_SCENARIOS = (("I", 748, 40, True), ("II", 1012, 50, True), ("III", 1012, 50, False))
_RUN_AHEAD_PERCENT = ((3, 3, 5.4), (4, 3, 7.4), (5, 2, 9.8))
_MISPRINTS = {
    "Table 3, 4 zones, batch 5": "Printed as 4.58, which its own 95th percentile belies.",
    "Table 4 II, 3 zones, batch 4": "Its 95th percentile is misprinted: 6.48 for 6.84.",
}


def rows(quick: bool) -> Iterator[Row]:
    yield from _item_allocation()
    yield from _operating_policy()
    yield from _days(quick)
    yield from _running_ahead(quick)


def _item_allocation() -> Iterator[Row]:
    chances = (0.1, 0.6, 0.4, 0.2, 0.5, 0.6, 0.4, 0.2, 0.4, 0.9)
    walk = expected_walk_m(deal_to_zones((Slot(str(item), chance) for item, chance in enumerate(chances)), 3))
    note = "Reference value: the best of all partitions. Table 2 omits item 1, and is not optimal."
    yield within("AIZ: expected walk for Table 1", 3.546, walk, 0.001, note)
    facing_cost = 2 * storage.passing_cost_per_m(
        cycles_per_day=40 / 3, speed_m_per_s=40_000, cost_per_second=150
    )
    facings = storage.ideal_facings(4 * 5, 40, 10, facing_cost)
    yield within("FAL: facings", 5, facings, 0.01, "The bin is 2 ft wide; the printed 2 inches gives 17.3.")


def _operating_policy() -> Iterator[Row]:
    load = workload.Workload(40, 48, walked_m=880, speed_m_per_s=50, line_seconds=0.29, unload_seconds=2)
    yield within("OBS: batch size", 3.33, workload.ideal_batch(800, 48, 6), 0.01, "With 880 ft it is 3.50.")
    yield within("NPZ: cycle, min", 24.72, workload.mean_cycle_seconds(load, 4, 4), 0.01)
    allowance = workload.imbalance(4, 4 * 48)
    yield within("PLV: allowance, %", 24.5, 100 * allowance, 0.1, 'The text says "95%" for 97.5%.')
    yield within("PLV: planned picks", 59.76, 48 * (1 + allowance), 0.01)

    skew, picks = workload.skew(0.16), 0.053 * 48 * 4 / 3
    yield within("PAT: skew", 0.122, skew, 0.001)
    yield within("PAT: deepest pick", 0.772, workload.walked_share(picks, 1), 0.001, "Misprinted as 0.722.")
    note = (
        f"It inverts a mean; the mean share on that curve is {workload.mean_walked_share(picks, skew):.1%}."
    )
    yield within("PAT: share walked, %", 12, 100 * workload.walked_share(picks, skew), 1, note)

    printed = replace(load, line_seconds=23.34 / 48)
    note = "From the printed pick time of 23.34; its own terms make 23.38, and its stated times 19.97."
    yield within("PCT: cycle, min", 42.5, workload.cycle_seconds(printed, 4, 4), 0.1, note)
    yield within("PCT: day, h", 7.08, workload.day_seconds(printed, 4, 4) / 60, 0.01)
    for zones, hours, percent in ((3, 6.46, 97), (4, 5.12, 77)):
        minutes = workload.day_seconds(load, zones, 4)
        note = "It follows from NPZ's pick time, not from PCT's as the text says."
        yield within(f"Day with {zones} zones, h", hours, minutes / 60, 0.01, note)
        yield within(f"Utilisation with {zones} zones, %", percent, 100 * minutes / 400, 1)


def _cases() -> Iterator[_Case]:
    for zones, row in _TABLE_3.items():
        for batch, hours in enumerate(row, 2):
            yield _Case(f"Table 3, {zones} zones, batch {batch}", zones, batch, *hours)
    for (zones, batch), cells in _TABLE_4.items():
        for (scenario, feet, orders, conveyor), hours in zip(_SCENARIOS, cells, strict=True):
            name = f"Table 4 {scenario}, {zones} zones, batch {batch}"
            yield _Case(name, zones, batch, *hours, feet, orders, conveyor)


def _days(quick: bool) -> Iterator[Row]:
    """A day has N/R cycles, fractions too. They are independent, which gives its spread."""
    for case in list(_cases())[1::16] if quick else _cases():
        for times in (_STATED, _FITTED):
            cycles = _cycle_hours(case, times, 100 if quick else 200)
            a_day = case.orders / case.batch
            hours = a_day * fmean(cycles)
            note = f"{times.note} {_MISPRINTS.get(case.name, '')}"
            yield within_percent(f"{case.name}, {times.name}: day, h", case.hours, hours, times.percent, note)
        spread = 1 + _95TH_PERCENTILE * stdev(cycles) * a_day**0.5 / hours
        claim, published = f"{case.name}: 95th percentile over mean", round(case.late_hours / case.hours, 3)
        yield Row(claim, published, spread, 1.02 <= spread <= 1.045, "must lie between 1.02 and 1.045.")


def _cycle_hours(case: _Case, times: _Times, cycles: int) -> list[float]:
    simulation = Simulation(_run(case, times, cycles * case.batch))
    cell, starts = simulation.controller.cells["zones"], []
    send = cell.send

    def note_start(command: Message) -> None:
        if isinstance(command, Start) and command.zone == 1:
            starts.append(cell.record.now / 3600)
        send(command)

    cell.send = note_start
    _complete(simulation)
    return [later - earlier for earlier, later in pairwise(starts)]


def _running_ahead(quick: bool) -> Iterator[Row]:
    """Ours, not the paper's: the same days with and without the wait at the end of each cycle."""
    for zones, batch, percent in _RUN_AHEAD_PERCENT[-1:] if quick else _RUN_AHEAD_PERCENT:
        case, days = _Case("", zones, batch, 0, 0), range(12 if quick else 40)
        synchronised, ahead = (
            sum(_complete(Simulation(_run(case, _FITTED, 40, day, pacing))) for day in days)
            for pacing in ("synchronised", "run-ahead")
        )
        claim = f"Running ahead, {zones} zones, batch {batch}: shorter day, %"
        note = "Reference value from an independent model; the paper has none. Fitted times."
        yield within(claim, percent, 100 * (1 - ahead / synchronised), 1.5, note)


def _run(case: _Case, times: _Times, orders: int, seed: int = 0, pacing: str = "synchronised") -> Run:
    keys = {
        "zones": case.zones,
        "batch_orders": case.batch,
        "pacing": pacing,
        "aisle_m": case.aisle_feet * _WALKED_SHARE * _M_PER_FOOT,
        "speed_m_per_s": times.speed * _M_PER_FOOT / 60,
        "stop_seconds": 60 * times.stop / (2 if case.conveyor else 1),
        "grab_seconds": 60 * times.grab / _UNITS_PER_LINE,
        "demand.orders": orders,
    }
    return example_run("zones", keys, seed)


def _complete(simulation: Simulation) -> float:
    """The seconds of picking."""
    return checked_figures(simulation.complete(), "zones")["picking_seconds"]
