"""The indexed batching model as an integer programme, for a handful of orders (Hong, appendix C).

A batch's index is its place in the release order. The programme lets a picker wait longer than it must,
which on rare occasions pays, by changing who reaches a later aisle first. Real pickers do not, so each
solution is timed by the evaluator, and struck out if the programme promised less.
"""

from itertools import combinations, pairwise, product

from twin.core.errors import InputError
from twin.planning.batching.problem import Budget, Problem, Trips
from twin.planning.batching.timing import evaluate
from twin.planning.programme import Programme

_MOST_AISLES = 6
_MOST_ORDERS = 16
_NODES = 200_000
_ROUNDS = 100


def exact(problem: Problem, start: Trips, budget: Budget) -> tuple[Trips, bool]:
    """The least walking plus blocking with as many batches as ``start``, and whether that was proven."""
    layout = problem.layout
    if layout.routing != "one-way" or layout.aisles not in range(2, _MOST_AISLES + 1, 2):
        raise InputError(
            f"the exact model needs one-way routing and an even number of aisles up to {_MOST_AISLES}"
        )
    if len(problem.orders) > _MOST_ORDERS or problem.floor:
        raise InputError(f"the exact model takes up to {_MOST_ORDERS} orders, on an empty floor")

    def cost(trips: Trips) -> float:
        timing = evaluate(problem, trips)
        return timing.walk_seconds + timing.blocked_seconds

    best, model = start, _Model(problem, len(start), cost(start))
    for _ in range(_ROUNDS):
        solution = model.programme.solve(budget.seconds_left(), budget.count(_NODES))
        if solution is None:
            return best, model.programme.infeasible()
        trips = [
            [order for order, x in enumerate(riders) if solution.values[x] > 0.5] for riders in model.rides
        ]
        best = min(best, trips, key=cost)
        if not solution.optimal or cost(best) <= solution.objective + 1e-3:
            return best, solution.optimal
        chosen = [
            (riders[order], 1) for riders, trip in zip(model.rides, trips, strict=True) for order in trip
        ]
        model.programme.require(chosen, most=len(chosen) - 1)
    return best, False


class _Model:
    """Every trip passes the aisles from left to right, and spends no time in those off its route."""

    def __init__(self, problem: Problem, trips: int, cost_ceiling: float) -> None:
        self._problem, crew = problem, problem.crew
        self.programme = programme = Programme(mip_rel_gap=0.0)
        self._aisles = range(1, problem.layout.aisles + 1)
        # No time in a plan as good as the one in hand can be later than this.
        work = crew.pick_seconds * sum(len(order.lines) for order in problem.orders)
        handling = trips * (crew.load_seconds + crew.unload_seconds + crew.stagger_seconds)
        self._horizon = (
            cost_ceiling
            + work
            + handling
            + 2 * crew.walk_seconds * problem.layout.length(1 << self._aisles[-2])
        )

        self.rides = [[programme.variable(most=1, whole=True) for _ in problem.orders] for _ in range(trips)]
        for choices in zip(*self.rides, strict=True):
            programme.require([(ride, 1) for ride in choices], 1, 1)
        self._walks: dict[tuple[int, int], list[int]] = {}
        self._arrives: dict[tuple[int, int], int] = {}
        self._leaves: dict[tuple[int, int], list[int]] = {}
        self._release([self._add_trip(trip) for trip in range(trips)])
        for (earlier, later), aisle in product(combinations(range(trips), 2), self._aisles):
            self._keep_apart(earlier, later, aisle)

    def _add_trip(self, trip: int) -> tuple[int, int]:
        """Returns the variables for the trip's start and end."""
        problem, programme, rides = self._problem, self.programme, self.rides[trip]
        layout, crew = problem.layout, problem.crew
        programme.require(zip(rides, problem.loads, strict=True), 1, problem.cart.capacity)
        needs = {
            mask: programme.variable(layout.length(mask) * crew.walk_seconds, most=1, whole=True)
            for mask in range(1, 1 << layout.aisles)
        }
        programme.require([(need, 1) for need in needs.values()], 1, 1)

        start = now = programme.variable()
        elapsed = crew.load_seconds
        for aisle in self._aisles:
            bit = 1 << (aisle - 1)
            needed = [(need, -1) for mask, need in needs.items() if mask & bit]
            visitors = [(ride, 1) for ride, mask in zip(rides, problem.masks, strict=True) if mask & bit]
            programme.require([*visitors, *needed], least=0)
            for visitor in visitors:
                programme.require([visitor, *needed], most=0)
            self._walks[trip, aisle] = [need for mask, need in needs.items() if aisle in layout.route(mask)]
            self._arrives[trip, aisle] = now = self._after(now, elapsed)
            now = self._add_aisle(trip, aisle)
            elapsed = crew.walk_seconds * layout.spacing
        # The trip turned for home at its rightmost aisle, not at the last aisle.
        home = [
            (need, crew.walk_seconds * layout.spacing * (2 * max(layout.route(mask)) - layout.aisles - 1))
            for mask, need in needs.items()
        ]
        return start, self._after(now, crew.unload_seconds, home)

    def _add_aisle(self, trip: int, aisle: int) -> int:
        """Adds the times of leaving the mouth and each position, and returns the time of coming out."""
        problem, crew = self._problem, self._problem.crew
        step = [(walks, crew.walk_seconds) for walks in self._walks[trip, aisle]]
        leaves = [self._after(self._arrives[trip, aisle], 0, [(self.programme.variable(1), 1)])]
        positions = range(1, problem.layout.positions + 1)
        for position in positions if aisle % 2 else reversed(positions):
            picks = [
                (ride, crew.pick_seconds)
                for ride, order in zip(self.rides[trip], problem.orders, strict=True)
                for line in order.lines
                if (line.aisle, line.position) == (aisle, position)
            ]
            leaves.append(self._after(leaves[-1], 0, [*step, *picks, (self.programme.variable(1), 1)]))
        self._leaves[trip, aisle] = leaves
        return self._after(leaves[-1], 0, step)

    def _after(self, time: int, seconds: float, terms: list[tuple[int, float]] | None = None) -> int:
        later = self.programme.variable()
        self.programme.require([(time, 1), *(terms or []), (later, -1)], -seconds, -seconds)
        return later

    def _release(self, spans: list[tuple[int, int]]) -> None:
        """Each trip takes a fresh picker, or the picker of one earlier trip."""
        programme, crew = self.programme, self._problem.crew
        handed: list[list[int]] = [[] for _ in spans]
        for trip, (start, _) in enumerate(spans):
            if trip < crew.pickers:
                programme.require([(start, 1)], trip * crew.stagger_seconds, trip * crew.stagger_seconds)
                continue
            for earlier, (_, end) in enumerate(spans[:trip]):
                handed[earlier].append(follows := programme.variable(most=1, whole=True))
                self._no_later(end, start, [(follows, 1)], 1)
                self._no_later(start, end, [(follows, 1)], 1)
            programme.require([(handed[earlier][-1], 1) for earlier in range(trip)], 1, 1)
        for (start, _), (next_start, _) in pairwise(spans):
            programme.require([(start, 1), (next_start, -1)], most=0)
        for (_, end), followers in zip(spans, handed, strict=True):
            if followers:  # A picker who gets no more work was not back before the last release.
                programme.require([(follows, 1) for follows in followers], most=1)
                self._no_later(spans[-1][0], end, [(follows, -1) for follows in followers], 0)

    def _keep_apart(self, one: int, other: int, aisle: int) -> None:
        """If both trips walk the aisle, whoever arrives second stays behind."""
        one_leads = self.programme.variable(most=1, whole=True)
        both = [(walks, 1) for trip in (one, other) for walks in self._walks[trip, aisle]]
        for ahead, behind, sign, total in ((one, other, 1, 3), (other, one, -1, 2)):
            condition = [*both, (one_leads, sign)], total
            self._no_later(self._arrives[ahead, aisle], self._arrives[behind, aisle], *condition)
            for vacated, entered in zip(
                self._leaves[ahead, aisle][1:], self._leaves[behind, aisle], strict=False
            ):
                self._no_later(vacated, entered, *condition)

    def _no_later(self, first: int, second: int, switches: list[tuple[int, int]], total: int) -> None:
        """``first`` is no later than ``second``, provided that the ``switches`` reach their ``total``."""
        slack = [(switch, sign * self._horizon) for switch, sign in switches]
        self.programme.require([(first, 1), (second, -1), *slack], most=total * self._horizon)
