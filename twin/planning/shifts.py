"""Loads orders into shifts so that orders which need the same tray share one fetch.

Ashayeri et al. (1998) announce such a mixed-integer model and do not print it; this one is our own.

    minimise    the sum of fetch_seconds[t] * fetched[t, s]
    subject to  each order is in one shift, between its release and its due time
                fetched[t, s] >= assigned[o, s] for each tray t of order o
                in each aisle and shift, neither the crane nor the picker works longer than the shift
                no shift has more orders than there are sort lanes
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil, inf

from twin.core.errors import InputError
from twin.core.orders import Order


@dataclass(frozen=True, slots=True)
class Fetch:
    """A tray, and the crane time of the cycle that fetches it and takes it back."""

    tray: str
    aisle: int
    seconds: float


@dataclass(frozen=True, slots=True)
class Limits:
    """``shifts`` defaults to as many as loading in order of arrival needs."""

    shift_seconds: float
    pick_seconds: float = 0.0
    lanes: int | None = None
    shifts: int | None = None


@dataclass(frozen=True, slots=True)
class Shift:
    orders: tuple[str, ...]
    lines: int
    trays: int
    crane_seconds: float


@dataclass(frozen=True, slots=True)
class ShiftPlan:
    """``held`` gives the reason for each order that no shift can take."""

    shifts: tuple[Shift, ...]
    arrival_order_seconds: float
    lower_bound_seconds: float
    held: dict[str, str]

    @property
    def crane_seconds(self) -> float:
        return sum(shift.crane_seconds for shift in self.shifts)


@dataclass(frozen=True, slots=True)
class _Work:
    """An order as the model sees it. It may go in the shifts from ``first`` to ``last``."""

    order: Order
    fetches: tuple[Fetch, ...]
    lines_by_aisle: Counter[int]
    first: int
    last: float


class _Loading:
    """A shift that is being filled."""

    def __init__(self) -> None:
        self.work: list[_Work] = []
        self.fetches: dict[Fetch, None] = {}
        self.crane_seconds: dict[int, float] = defaultdict(float)
        self.lines: Counter[int] = Counter()

    def fits(self, work: _Work, limits: Limits) -> bool:
        crane = self.crane_seconds.copy()
        for fetch in work.fetches:
            crane[fetch.aisle] += 0 if fetch in self.fetches else fetch.seconds
        picker = [lines * limits.pick_seconds for lines in (self.lines + work.lines_by_aisle).values()]
        has_lane = len(self.work) < (limits.lanes or inf)
        return has_lane and max([*crane.values(), *picker], default=0) <= limits.shift_seconds

    def add(self, work: _Work) -> None:
        self.work.append(work)
        self.lines += work.lines_by_aisle
        for fetch in work.fetches:
            if fetch not in self.fetches:
                self.fetches[fetch] = None
                self.crane_seconds[fetch.aisle] += fetch.seconds

    def shift(self) -> Shift:
        orders = tuple(work.order.id for work in self.work)
        return Shift(orders, self.lines.total(), len(self.fetches), sum(self.crane_seconds.values()))


def plan_shifts(
    orders: Sequence[Order], fetch_of: Mapping[str, Fetch], limits: Limits, *, solver_seconds: float = 10.0
) -> ShiftPlan:
    """The best loading found in ``solver_seconds``. ``fetch_of`` gives the tray of each SKU."""
    work, held = _admit(orders, fetch_of, limits)
    if not work:
        return ShiftPlan((), 0.0, 0.0, held)
    start = _in_arrival_order(work, limits)
    count = limits.shifts or max(start) + 1
    chosen, bound = _solve(work, count, limits, start, solver_seconds)
    arrival_seconds = sum(shift.crane_seconds for shift in _shifts(work, start))
    return ShiftPlan(_shifts(work, chosen), arrival_seconds, bound, held)


def _admit(
    orders: Sequence[Order], fetch_of: Mapping[str, Fetch], limits: Limits
) -> tuple[list[_Work], dict[str, str]]:
    admitted, held = [], {}
    for order in orders:
        if unknown := [line.sku for line in order.lines if line.sku not in fetch_of]:
            held[order.id] = f"unknown SKU {unknown[0]}"
            continue
        fetches = [fetch_of[line.sku] for line in order.lines]
        first = ceil(order.released / limits.shift_seconds)
        last = inf if order.due is None else order.due // limits.shift_seconds - 1
        work = _Work(order, tuple(dict.fromkeys(fetches)), Counter(f.aisle for f in fetches), first, last)
        if not _Loading().fits(work, limits):
            held[order.id] = "takes longer than one shift"
        elif last < first:
            held[order.id] = "no whole shift lies between its release and its due time"
        elif first >= (limits.shifts or inf):
            held[order.id] = "released after the last shift starts"
        else:
            admitted.append(work)
    return admitted, held


def _in_arrival_order(work: Sequence[_Work], limits: Limits) -> list[int]:
    """The shift of each order if each takes the first with room, those due soonest choosing first."""
    loadings: dict[int, _Loading] = defaultdict(_Loading)
    chosen = [0] * len(work)
    for number in sorted(range(len(work)), key=lambda number: work[number].last):
        shift = work[number].first
        while not loadings[shift].fits(work[number], limits):
            shift += 1
        loadings[shift].add(work[number])
        chosen[number] = shift
    return chosen


def _shifts(work: Sequence[_Work], chosen: Sequence[int]) -> tuple[Shift, ...]:
    loadings = [_Loading() for _ in range(max(chosen) + 1)]
    for one, shift in zip(work, chosen, strict=True):
        loadings[shift].add(one)
    return tuple(loading.shift() for loading in loadings)


def _solve(
    work: Sequence[_Work], count: int, limits: Limits, start: list[int], solver_seconds: float
) -> tuple[list[int], float]:
    """The shift of each order, and a lower bound on the crane time."""
    import highspy

    windows = [range(one.first, int(min(one.last, count - 1)) + 1) for one in work]
    pairs = [(number, shift) for number, window in enumerate(windows) for shift in window]
    assigned = {pair: column for column, pair in enumerate(pairs)}
    fetched: dict[tuple[Fetch, int], int] = {}
    rows: list[tuple[float, float, dict[int, float]]] = [
        (1, 1, {assigned[number, shift]: 1 for shift in window}) for number, window in enumerate(windows)
    ]
    lanes: dict[int, dict[int, float]] = defaultdict(dict)
    busy: dict[tuple[str, int, int], dict[int, float]] = defaultdict(dict)
    for (number, shift), column in assigned.items():
        lanes[shift][column] = 1
        for aisle, lines in work[number].lines_by_aisle.items():
            busy["picker", aisle, shift][column] = lines * limits.pick_seconds
        for fetch in work[number].fetches:
            tray = fetched.setdefault((fetch, shift), len(assigned) + len(fetched))
            busy["crane", fetch.aisle, shift][tray] = fetch.seconds
            rows.append((0, inf, {tray: 1, column: -1}))
    rows += [(0, limits.lanes or inf, terms) for terms in lanes.values()]
    rows += [(0, limits.shift_seconds, terms) for terms in busy.values()]

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", float(solver_seconds))
    costs = [0.0] * len(assigned) + [fetch.seconds for fetch, _ in fetched]
    for column, cost in enumerate(costs):
        solver.addCol(cost, 0, 1, 0, [], [])
        solver.changeColIntegrality(column, highspy.HighsVarType.kInteger)
    for lower, upper, terms in rows:
        solver.addRow(lower, upper, len(terms), list(terms), list(terms.values()))

    start_is_feasible = all(shift in window for shift, window in zip(start, windows, strict=True))
    if start_is_feasible:
        values = [0.0] * len(costs)
        for number, shift in enumerate(start):
            values[assigned[number, shift]] = 1
            for fetch in work[number].fetches:
                values[fetched[fetch, shift]] = 1
        solution = highspy.HighsSolution()
        solution.col_value = values
        solver.setSolution(solution)
    solver.run()

    each_tray_once = sum(fetch.seconds for fetch in dict.fromkeys(fetch for fetch, _ in fetched))
    bound = max(each_tray_once, solver.getInfo().mip_dual_bound)
    if solver.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        values = solver.getSolution().col_value
        return [shift for (_, shift), column in assigned.items() if values[column] > 0.5], bound
    if start_is_feasible:
        return start, bound
    if solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        raise InputError(
            f"the orders do not fit {count} shifts by their due times; add shifts, hours or lanes"
        )
    raise InputError(f"no loading of {count} shifts was found in {solver_seconds:g} s; allow more of either")
