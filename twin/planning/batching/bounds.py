"""Lower bounds on the distance walked: ideal batching, and the linear relaxation of route packing.

Hong solves the relaxation (RPP-LP) over a list of all routes, which grows exponentially with the aisles.
Column generation reaches the same value without the list. A row is a group of orders with one set of aisles.
A column is a cart: a route, and an amount of each group that it covers. If no cart is worth more than its
walk at some prices, the worth of all the orders at those prices is a lower bound.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twin.planning.batching import greedy, pricing
from twin.planning.batching.problem import Budget, Problem
from twin.planning.kernels import Floats
from twin.planning.programme import Programme

_ROUNDS = 400
_SEARCH_NODES = 20_000_000
_SMOOTHING = 0.7  # The duals swing wildly; pricing near the best prices so far needs far fewer rounds.
_CLOSE = 1 - 2e-5


@dataclass(frozen=True, slots=True)
class Relaxation:
    """``routes`` are masks: those that the relaxation uses most, then those that it most nearly uses.
    The first ``busy_routes`` of them are walked half a time or more.

    Unless ``solved``, the budget ran out: ``bound`` still holds, but may be well below the relaxation.
    """

    bound: float
    solved: bool
    routes: list[int]
    busy_routes: int = 0


def ideal_bound(problem: Problem) -> float:
    """Every order rides in a full cart on its own shortest route."""
    lengths = map(problem.layout.length, problem.masks)
    return sum(map(int.__mul__, problem.loads, lengths)) / problem.cart.capacity


def relax(problem: Problem, budget: Budget, nodes: int = _SEARCH_NODES) -> Relaxation:
    """``nodes`` limits the work spent on proving the bound, which doubles with every few aisles."""
    if not problem.orders:
        return Relaxation(0.0, True, [])
    master = _Master(problem)
    prices = np.array([problem.layout.length(mask) / problem.cart.capacity for mask in master.masks.tolist()])
    bound, nodes = ideal_bound(problem), budget.count(nodes)
    for _ in range(_ROUNDS):
        if not (budget.seconds_left() and master.solve(budget)):
            break
        if bound >= master.objective * _CLOSE:
            return Relaxation(bound, True, master.ranked_routes(prices), master.busy_routes())
        if not nodes:
            break
        budget.progress("bounding", master.worth(prices) / master.objective)
        if master.worth(prices) < master.objective * _CLOSE:
            trial = _SMOOTHING * prices + (1 - _SMOOTHING) * master.duals
            prices = max(prices, trial / master.add_nearby_carts(trial), key=master.worth)
            continue
        # Climbing finds nothing better, but only a full search proves that there is nothing.
        route, ratio, left = pricing.search(master.market(prices), nodes)
        if route:
            master.add_cart(route, prices)
        prices = prices / ratio
        if left:
            bound = max(bound, master.worth(prices))
        nodes = left if left > nodes - left else 0  # The next search would be as long as this one.
    return Relaxation(bound, False, master.ranked_routes(prices), master.busy_routes())


class _Master:
    """The relaxation over the carts met so far."""

    def __init__(self, problem: Problem) -> None:
        self._layout, self._capacity = problem.layout, problem.cart.capacity
        demand: Counter[int] = Counter()
        for mask, load in zip(problem.masks, problem.loads, strict=True):
            demand[mask] += load
        self.masks = np.array(list(demand), np.int64)
        self._loads = np.array(list(demand.values()), np.int64)
        self.objective, self.duals = 0.0, np.zeros(len(demand))

        self._programme = Programme(simplex_strategy=4)  # Primal: new columns leave the basis feasible.
        self._routes: list[int] = []
        self._use: Counter[int] = Counter()
        rows = {mask: self._programme.require([], least=load) for mask, load in demand.items()}
        for mask, load in demand.items():
            self._add(mask, {rows[mask]: min(load, self._capacity)})
        for trip in greedy.seed(problem):
            amounts: Counter[int] = Counter()
            for order in trip:
                amounts[rows[problem.masks[order]]] += problem.loads[order]
            self._add(problem.mask(trip), amounts)

    def solve(self, budget: Budget) -> bool:
        solution = self._programme.solve(budget.seconds_left())
        if solution is None or not solution.optimal:
            return False
        self.objective, self.duals = solution.objective, np.maximum(solution.duals, 0.0)
        self._use.clear()
        for route, trips in zip(self._routes, solution.values, strict=True):
            if trips > 1e-6:
                self._use[route] += round(trips * 1e6)
        return True

    def worth(self, prices: Floats) -> float:
        return float((prices * self._loads).sum())

    def market(self, prices: Floats) -> pricing.Market:
        rank = _dearest_first(prices)
        groups = self.masks[rank], self._loads[rank], prices[rank]
        return pricing.Market(*groups, self._capacity, self._layout.shape)

    def add_nearby_carts(self, prices: Floats) -> float:
        """Adds the paying carts near the routes in use, and returns the best ratio of worth to walk."""
        routes = np.array(sorted(self._use), np.int64)
        ratios = pricing.climb(self.market(prices), routes)
        for route in sorted(set(routes[ratios > 1].tolist())):
            self.add_cart(route, prices)
        return max(1.0, float(ratios.max()))

    def add_cart(self, mask: int, prices: Floats) -> None:
        amounts = np.zeros_like(self.masks)
        pricing.fill(self.market(prices), ~self._layout.covered(mask), amounts)
        taken = np.flatnonzero(amounts)
        self._add(mask, dict(zip(_dearest_first(prices)[taken], amounts[taken], strict=True)))

    def ranked_routes(self, prices: Floats) -> list[int]:
        market, amounts = self.market(prices), np.zeros_like(self.masks)

        def rank(route: int) -> tuple[int, float, int]:
            regret = self._layout.length(route) - pricing.fill(market, ~route, amounts)[0]
            return -self._use[route], round(regret, 6), route

        return sorted(set(self._routes), key=rank)

    def busy_routes(self) -> int:
        return sum(millionths >= 500_000 for millionths in self._use.values())

    def _add(self, mask: int, amounts: Mapping[int, float]) -> None:
        self._programme.variable(self._layout.length(mask), rows=amounts)
        self._routes.append(self._layout.covered(mask))


def _dearest_first(prices: Floats) -> np.ndarray:
    return np.argsort(-prices, kind="stable")
