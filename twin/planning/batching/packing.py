"""Route packing: choose how often each route is walked, then load the carts.

Hong's insight is that the routes decide the distance and the carts follow. ``rbp`` offers the integer
programme (RPP) his elementary and combined routes; ``shortest`` offers it those that the relaxation favours.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations
from math import ceil

from twin.planning.batching import greedy
from twin.planning.batching.bounds import relax
from twin.planning.batching.loading import load_carts
from twin.planning.batching.problem import Budget, Problem, Trips
from twin.planning.programme import Programme

_NODES = 50
_ROUTES = 50
_MORE_ROUTES = 25
_MANY_ROUTES = 60
_SAVINGS_ORDERS = 5000
_PROOF_NODES = 100_000
_COMBINING_ROUNDS = 2
# Good solutions come from the heuristics at the root; the work of proving them optimal is wasted here.
_QUICK_SEARCH = {
    "mip_rel_gap": 1e-3,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
}


def rbp(problem: Problem, budget: Budget) -> Trips:
    layout = problem.layout
    elementary: list[int] = []
    for mask in dict.fromkeys(problem.masks):
        length = layout.length(mask)
        if not any(_covers(route, mask) and layout.length(route) == length for route in elementary):
            elementary.append(layout.covered(mask))
    routes, latest = set(elementary), elementary
    for _ in range(_COMBINING_ROUNDS):
        latest = list(_combined(problem, latest))
        routes.update(latest)
    return _pack(problem, routes, budget)


def _combined(problem: Problem, routes: list[int]) -> Iterator[int]:
    """Pairs the routes off, highest saving first."""
    length, single = problem.layout.length, set(routes)
    pairs = combinations(sorted(single), 2)
    for _, a, b in sorted((length(a | b) - length(a) - length(b), a, b) for a, b in pairs):
        if a in single and b in single:
            single -= {a, b}
            yield problem.layout.covered(a | b)


def shortest(problem: Problem, budget: Budget, attempts: int = 2) -> Trips:
    """Each attempt offers more routes. More is not always better within the budget, so the best is kept."""
    relaxation = relax(problem, budget, _PROOF_NODES)
    fewest = max(_ROUTES, 4 * problem.layout.aisles, relaxation.busy_routes)
    plans: list[Trips] = []
    for attempt in range(attempts):
        offered = relaxation.routes[: fewest + attempt * _MORE_ROUTES]
        plans.append(_pack(problem, offered, budget, attempt))
        if not budget.seconds_left() or fewest > _MANY_ROUTES:
            break  # With many routes, one attempt is work enough.
    if len(problem.orders) <= _SAVINGS_ORDERS and 2 * max(problem.loads) > problem.cart.capacity:
        plans.append(greedy.savings(problem))  # Orders that nearly fill a cart are far from divisible.
    return min(plans, key=problem.distance)


def _covers(route: int, mask: int) -> bool:
    return mask & ~route == 0


def _pack(problem: Problem, offered: Iterable[int], budget: Budget, attempt: int = 0) -> Trips:
    everywhere = problem.layout.covered(problem.mask(range(len(problem.orders))))
    budget.progress("choosing routes", 0)
    walked = _choose_routes(problem, sorted({*offered, everywhere}), budget, attempt)
    if walked is None:
        return greedy.seed(problem)
    budget.progress("loading carts", 0)
    routes = sorted(walked.elements())
    trips = load_carts(problem, _first_loading(problem, walked), routes, budget)
    return greedy.by_earliest_order(_oldest_first(problem, trips))


def _oldest_first(problem: Problem, trips: Trips) -> Trips:
    """Deals the orders of each route again, so that its first cart has the oldest. Loads stay the same."""
    places: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    for number, trip in enumerate(trips):
        route = problem.layout.covered(problem.mask(trip))
        for order in trip:
            places[route, problem.loads[order]].append((number, order))
    dealt: Trips = [[] for _ in trips]
    for alike in places.values():
        for (number, _), order in zip(alike, sorted(order for _, order in alike), strict=True):
            dealt[number].append(order)
    return dealt


def _by_eligibility(problem: Problem, routes: list[int]) -> dict[int, list[int]]:
    """Groups the orders by the routes that cover them, given as a bit set of indices into ``routes``."""
    eligible = {mask: _covering(routes, mask) for mask in set(problem.masks)}
    groups = defaultdict(list)
    for order, mask in enumerate(problem.masks):
        groups[eligible[mask]].append(order)
    return groups


def _covering(routes: list[int], mask: int) -> int:
    return sum(1 << index for index, route in enumerate(routes) if _covers(route, mask))


def _members(bits: int) -> list[int]:
    return [index for index in range(bits.bit_length()) if bits >> index & 1]


def _choose_routes(problem: Problem, routes: list[int], budget: Budget, attempt: int) -> Counter[int] | None:
    """RPP with whole trips and divisible orders.

    Load is sent only to the smallest routes that cover it, and spills from there to the next larger ones.
    That allows the same assignments as a variable for every order and route, with far fewer variables.
    """
    capacity, length = problem.cart.capacity, problem.layout.length
    demand = {
        eligible: sum(problem.loads[order] for order in orders)
        for eligible, orders in _by_eligibility(problem, routes).items()
    }
    larger = [_covering(routes, route) & ~(1 << index) for index, route in enumerate(routes)]

    def smallest(eligible: int) -> list[int]:
        for index in _members(eligible):
            eligible &= ~larger[index]
        return _members(eligible)

    programme = Programme(random_seed=attempt, **_QUICK_SEARCH)
    trips = [programme.variable(length(route), whole=True) for route in routes]
    room = [programme.require([(trip, capacity)], least=0) for trip in trips]
    for index in range(len(routes)):
        for above in smallest(larger[index]):
            programme.variable(rows={room[index]: 1, room[above]: -1})
    for eligible, load in demand.items():
        placed = programme.require([], least=load)
        for index in smallest(eligible):
            programme.variable(rows={placed: 1, room[index]: -1})
    # The routes of a set must carry all that only they cover, in whole carts. Rounding up is what cuts.
    for chosen in sorted({*demand, *_natural_sets(problem, routes)}):
        load = sum(load for eligible, load in demand.items() if _covers(chosen, eligible))
        programme.require([(trips[index], 1) for index in _members(chosen)], least=ceil(load / capacity))

    solution = programme.solve(budget.seconds_left(), budget.count(_NODES))
    if solution is None:
        return None
    return +Counter({route: round(solution.values[trip]) for route, trip in zip(routes, trips, strict=True)})


def _natural_sets(problem: Problem, routes: list[int]) -> Iterator[int]:
    """The routes that reach a given aisle, that have a given length or more, and that leave a given route."""
    lengths = [problem.layout.length(route) for route in routes]
    for aisle in range(problem.layout.aisles):
        yield sum(1 << index for index, route in enumerate(routes) if route >> aisle)
    for least in set(lengths):
        yield sum(1 << index for index, length in enumerate(lengths) if length >= least)
    for inner in routes:
        yield sum(1 << index for index, route in enumerate(routes) if not _covers(inner, route))


def _first_loading(problem: Problem, walked: Counter[int]) -> Trips:
    """Shares the orders among the routes as a transportation problem does, rounded to whole orders."""
    routes, loads = sorted(walked), problem.loads
    groups = _by_eligibility(problem, routes)
    programme = Programme()
    room = [programme.require([], most=walked[route] * problem.cart.capacity) for route in routes]
    flows = {}
    for eligible, orders in groups.items():
        placed = programme.require([], least=sum(loads[order] for order in orders))
        flows[eligible] = {i: programme.variable(1, rows={placed: 1, room[i]: 1}) for i in _members(eligible)}
    solution = programme.solve()
    assert solution is not None, "the routes were chosen to carry every order"

    riders: list[list[int]] = [[] for _ in routes]
    for eligible, orders in groups.items():
        share = {index: solution.values[flow] for index, flow in flows[eligible].items()}
        for order in sorted(orders, key=loads.__getitem__, reverse=True):
            index = max(share, key=share.__getitem__)
            share[index] -= loads[order]
            riders[index].append(order)

    trips: Trips = []
    for route, orders in zip(routes, riders, strict=True):
        carts: list[tuple[int, int, list[int]]] = [(0, cart, []) for cart in range(walked[route])]
        for order in sorted(orders, key=loads.__getitem__, reverse=True):
            load, cart, trip = carts[0]
            trip.append(order)
            heapq.heapreplace(carts, (load + loads[order], cart, trip))
        trips += [trip for *_, trip in carts]
    return trips
