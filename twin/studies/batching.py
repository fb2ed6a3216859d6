"""Hong (2010), chapter IV: the distance walked under each way of batching (Tables 1 and 2)."""

from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

from twin.planning.batching import greedy
from twin.planning.batching.bounds import ideal_bound, relax
from twin.planning.batching.layout import Layout, Routing
from twin.planning.batching.methods import Method, checked_batches, make_trips
from twin.planning.batching.problem import Budget, Cart, Crew, Problem
from twin.planning.batching.profile import random_orders
from twin.studies.rows import Row, within, within_percent

_ORDERS = 2160


class _Published(NamedTuple):
    routing: Routing
    cart: Cart
    fcfs: float
    seed: float
    savings: float
    lp_bound: float
    ideal_bound: float
    rbp_gap_percent: float


_SORTING, _PIECES = Cart(10, "sort-while-pick"), Cart(30, "pick-then-sort")
_TABLES = (
    _Published("one-way", _SORTING, 36033.8, 16605.7, 15412.0, 14031.8, 13916.0, 1.07),
    _Published("one-way", _PIECES, 28257.9, 14683.5, 13065.3, 11672.5, 11550.7, 3.60),
    _Published("two-way", _SORTING, 32725.9, 14273.7, 14506.4, 12679.8, 12443.9, 1.89),
    _Published("two-way", _PIECES, 25743.9, 12423.5, 12168.7, 10382.3, 10137.0, 6.24),
)
_GAP_MISPRINT = "Misprint: the gap is defined over the bound, but tabulated over the distance, as here."
_LOAD_MISPRINT = "Misprint: the printed formula leaves out each order's load."


def rows(quick: bool) -> Iterator[Row]:
    for layout, published in ((Layout(routing="one-way"), 88), (Layout(routing="two-way"), 511)):
        routes = len({layout.route(mask) for mask in range(1, 1 << layout.aisles)})
        yield within(f"{layout.routing}: routes through 10 aisles", published, routes, 0)
    for table in _TABLES[: 1 if quick else None]:
        yield from _table(table, samples=8 if quick else 20, solved=1 if quick else 4)


def _table(table: _Published, samples: int, solved: int) -> Iterator[Row]:
    layout, case = Layout(routing=table.routing), f"{table.routing}, {table.cart.sorting}"
    problems = [
        Problem(random_orders(_ORDERS, layout, n), layout, table.cart, Crew()) for n in range(samples)
    ]
    bounds = [relax(problem, Budget()).bound for problem in problems]

    fcfs = fmean(problem.distance(greedy.fcfs(problem)) for problem in problems)
    note = "Misprint: equations 6.1 and 6.26 count one aisle too many sideways."
    yield within_percent(f"{case}: fcfs distance", table.fcfs, fcfs, 3, note)
    seed = fmean(problem.distance(greedy.seed(problem)) for problem in problems)
    note = "Fitted: ties, on which the text is silent, go to the order in most aisles."
    yield within_percent(f"{case}: seed distance", table.seed, seed, 5, note)
    savings = fmean(problem.distance(greedy.savings(problem)) for problem in problems)
    note = "The rule as stated does better."
    yield within_percent(f"{case}: savings distance", table.savings, savings, 5, note).good_if("lower")
    ideal = fmean(map(ideal_bound, problems))
    yield within_percent(f"{case}: ideal bound", table.ideal_bound, ideal, 3, _LOAD_MISPRINT)
    yield within_percent(f"{case}: LP bound", table.lp_bound, fmean(bounds), 3)

    def gap_percent(method: Method) -> float:
        gaps = []
        for problem, bound in zip(problems[:solved], bounds, strict=False):
            trips = make_trips(problem, method, Budget())
            checked_batches(problem, trips)
            gaps.append(100 * (1 - bound / problem.distance(trips)))
        return fmean(gaps)

    notes: dict[Method, str] = {"rbp": _GAP_MISPRINT, "shortest": "Our method, against the published rbp."}
    for method, note in notes.items():
        gap = gap_percent(method)
        yield within_percent(f"{case}: {method} gap, %", table.rbp_gap_percent, gap, 10, note).good_if(
            "lower"
        )
