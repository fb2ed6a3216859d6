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
    from twin.planning.programme import Programme

    programme = Programme()
    windows = [range(one.first, int(min(one.last, count - 1)) + 1) for one in work]
    pairs = ((number, shift) for number, window in enumerate(windows) for shift in window)
    assigned = {pair: programme.variable(most=1, whole=True) for pair in pairs}
    for number, window in enumerate(windows):
        programme.require([(assigned[number, shift], 1) for shift in window], 1, 1)

    fetched: dict[tuple[Fetch, int], int] = {}
    lanes: dict[int, dict[int, float]] = defaultdict(dict)
    busy: dict[tuple[str, int, int], dict[int, float]] = defaultdict(dict)
    for (number, shift), order in assigned.items():
        lanes[shift][order] = 1
        for aisle, lines in work[number].lines_by_aisle.items():
            busy["picker", aisle, shift][order] = lines * limits.pick_seconds
        for fetch in work[number].fetches:
            if (fetch, shift) not in fetched:
                fetched[fetch, shift] = programme.variable(fetch.seconds, most=1, whole=True)
                busy["crane", fetch.aisle, shift][fetched[fetch, shift]] = fetch.seconds
            programme.require([(fetched[fetch, shift], 1), (order, -1)], least=0)
    for terms in lanes.values():
        programme.require(terms.items(), 0, limits.lanes or inf)
    for terms in busy.values():
        programme.require(terms.items(), 0, limits.shift_seconds)

    if start_is_feasible := all(pair in assigned for pair in enumerate(start)):
        trays = (
            fetched[fetch, shift] for one, shift in zip(work, start, strict=True) for fetch in one.fetches
        )
        programme.start_from(dict.fromkeys([*(assigned[pair] for pair in enumerate(start)), *trays], 1))
    solution = programme.solve(solver_seconds)
    each_tray_once = sum(fetch.seconds for fetch in dict.fromkeys(fetch for fetch, _ in fetched))
    bound = max(each_tray_once, programme.bound())
    if solution is not None:
        return [shift for (_, shift), order in assigned.items() if solution.values[order] > 0.5], bound
    if start_is_feasible:
        return start, bound
    if programme.infeasible():
        raise InputError(
            f"the orders do not fit {count} shifts by their due times; add shifts, hours or lanes"
        )
    raise InputError(f"no loading of {count} shifts was found in {solver_seconds:g} s; allow more of either")
