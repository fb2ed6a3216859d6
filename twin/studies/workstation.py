"""Andriansyah, Etman, Adan and Rooda (2011): picking policies of a robot whose pallets come out of sequence.

The paper shows its results as plots alone. Its stated claims are checked as stated, and the rest against
reference values from an independent model.
"""

from collections.abc import Iterator, Mapping, Sequence
from random import Random
from typing import NamedTuple

from twin.cells.workstation.state import WorkstationState
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.planning.overtaking import fit_overtaking, overtaking_curve
from twin.runtime.plant import Run, build_plant, load_plant
from twin.runtime.simulation import Simulation
from twin.runtime.simulation.jobs import run_jobs
from twin.studies.rows import Row, within, within_percent
from twin.studies.runs import checked_figures, example_run

_POLICIES = ("nearest-head", "nearest-neighbor", "dp")
_SHAPES = (0.1, 0.5, 1.0)
_CAROUSEL_PLACES = 500  # never filled, so as good as the paper's endless one

# By order length k, reach L and overtaking p: for each shape c, the orders an hour of each policy.
_REFERENCE = {
    (1, 10, 0.2): ((796, 804, 803), (829, 817, 830), (852, 826, 856)),
    (1, 10, 0.5): ((653, 729, 736), (708, 767, 784), (754, 789, 818)),
    (1, 10, 0.8): ((599, 661, 663), (623, 716, 732), (650, 750, 775)),
    (10, 2, 0.8): ((70.6, 71.3, 70.4), (84.5, 86.0, 85.7), (85.6, 87.2, 87.1)),
    (10, 6, 0.8): ((70.2, 78.1, 77.9), (81.5, 85.0, 85.0), (84.4, 86.7, 86.8)),
    (10, 10, 0.8): ((69.3, 78.0, 78.3), (81.5, 84.9, 85.0), (84.4, 86.7, 86.8)),
}


class Case(NamedTuple):
    lines: int
    reach: int
    overtaking: float
    shape: float

    def __str__(self) -> str:
        return f"k={self.lines}, L={self.reach}, p={self.overtaking:g}, c={self.shape:g}"

    def run(self, policy: str, picks: int) -> Run:
        keys = {
            "policy": policy,
            "reach_places": self.reach,
            "carousel_places": _CAROUSEL_PLACES,
            "demand.lines_per_order": self.lines,
            "demand.overtaking": self.overtaking,
            "demand.shape": self.shape,
            "demand.pipeline": 10 if self.lines == 1 else 30,
            "demand.orders": picks // self.lines,
        }
        return example_run("workstation", keys)


CASES = {
    Case(*key, shape): dict(zip(_POLICIES, values, strict=True))
    for key, by_shape in _REFERENCE.items()
    for shape, values in zip(_SHAPES, by_shape, strict=True)
}


class _Result(NamedTuple):
    orders_per_hour: float
    overtaken: dict[int, int]


def rows(quick: bool) -> Iterator[Row]:
    for lines in (1, 10):
        for policy in _POLICIES:
            measured = _measure(Case(lines, 10, 0, 0.5).run(policy, 200)).orders_per_hour
            yield within(f"No overtaking, k={lines}, {policy}: orders/h", 900 / lines, measured, 0)

    keys = [(case, policy) for case in CASES for policy in _POLICIES]
    results = run_jobs(_measure, [case.run(policy, 2500 if quick else 10_000) for case, policy in keys])
    rates = {key: result.orders_per_hour for key, result in zip(keys, results, strict=True)}
    yield from _claims(rates)
    for (case, policy), rate in rates.items():
        note = "Reference value from an independent model."
        yield within_percent(f"{case}, {policy}: orders/h", CASES[case][policy], rate, 2, note)
    yield from _cranes(600, (10,)) if quick else _cranes(3000, (10, 20, 30))


def _measure(run: Run) -> _Result:
    simulation = Simulation(run)
    figures = checked_figures(simulation.complete(), "workstation")
    state: WorkstationState = simulation.controller.cells["workstation"].control.state
    return _Result(figures["orders_per_hour"], state.overtaken)


def _claims(rates: Mapping[tuple[Case, str], float]) -> Iterator[Row]:
    def percent_below(case: Case, policy: str, other: str) -> float:
        return 100 * (1 - rates[case, policy] / rates[case, other])

    single = [case for case in CASES if case.lines == 1]
    loss = max(percent_below(case, "nearest-head", "dp") for case in single)
    yield within(
        "Nearest-to-the-head below DP at worst, %", 17, loss, 2, "The paper's range of c is unknown."
    )
    decline = max(100 - rates[case, "dp"] / 9 for case in single if case.overtaking == 0.2)
    yield within("Decline when 20% of pallets overtake, at worst, DP, %", 11, decline, 1.5)

    orderings = (
        (
            "Little overtaking: nearest-to-the-head beats nearest neighbour",
            0.2,
            "nearest-head",
            "nearest-neighbor",
        ),
        (
            "Much overtaking: nearest neighbour beats nearest-to-the-head",
            0.8,
            "nearest-neighbor",
            "nearest-head",
        ),
    )
    for claim, overtaking, winner, loser in orderings:
        lead = percent_below(Case(1, 10, overtaking, 1.0), loser, winner)
        yield Row(f"{claim}, %", 0, lead, lead > 0, "Holds if above 0. At c=1.")

    for name, cases, tolerance, note in (
        ("one line", single, 1, ""),
        ("ten lines", CASES.keys() - single, 2, "Robust, but not the best: nearest neighbour ties or leads."),
    ):
        behind = max(percent_below(case, "dp", other) for case in cases for other in _POLICIES)
        yield within(f"DP behind the best policy at worst, {name}, %", 0, behind, tolerance, note)


def _cranes(lines: int, pipelines: Sequence[int]) -> Iterator[Row]:
    """The example plant's miniload and workstation, as they are and set up like the paper's store."""
    plant = load_plant("plant").document()
    plant["cells"] = {name: plant["cells"][name] for name in ("miniload", "workstation")}
    (flow,) = (flow for flow in plant["flows"] if flow["from"] == "miniload")

    def run(orders: OrderFile | None, buffer_orders: int, keys: Sequence[str]) -> Run:
        document = {**plant, "flows": [{**flow, "buffer_orders": buffer_orders}]}
        overrides = [f"cells.miniload.{key}" for key in keys]
        overrides.append(f"cells.workstation.carousel_places={_CAROUSEL_PLACES}")
        return Run(build_plant(document, overrides), orders=orders)

    # Five racks of slow movers with one SKU to a tray, and cranes that serve four requests at a time.
    papers_store = ("aisles=5", "trays=[{bins=1}]", "storage=random", "slotting=random", "batch_lines=4")
    random = Random(0)
    orders = tuple(Order(f"C{n}", (Line(f"S{random.randrange(10_000)}"),)) for n in range(lines))
    runs = [run(OrderFile(orders, lines, 0, ()), pipeline, papers_store) for pipeline in pipelines]
    *papers, example = run_jobs(
        _measure, [*runs, run(None, flow["buffer_orders"], [f"demand.lines={lines}"])]
    )
    for pipeline, result in zip(pipelines, papers, strict=True):
        yield _fitted(f"Five cranes, N={pipeline}", result.overtaken, pipeline)
    yield _fitted("The example plant's cranes", example.overtaken, max(example.overtaken) + 1)


def _fitted(case: str, overtaken: Mapping[int, int], pipeline: int) -> Row:
    fit = fit_overtaking(overtaken, pipeline)
    curve = sum(x * chance for x, chance in enumerate(overtaking_curve(fit.share, fit.shape, pipeline)))
    mean = sum(x * count for x, count in overtaken.items()) / sum(overtaken.values())
    note = (
        f"Fitted: p={fit.share:.2f} and c={fit.shape:.2f}, for N={pipeline}. "
        f"The cumulative distributions differ by at most {fit.error:.2f}."
    )
    return within_percent(
        f"{case}: mean pallets overtaken, the paper's curve beside ours", curve, mean, 10, note
    )
