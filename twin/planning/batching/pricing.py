"""Finds carts that are worth more than their walk, given a price for each group of orders.

A group is all the load that needs one set of aisles. Groups come dearest first, so the best cart on a route
takes the first groups that the route covers.
"""

from typing import NamedTuple

import numpy as np

from twin.planning.batching.compiled import route_length
from twin.planning.batching.layout import Shape
from twin.planning.kernels import Floats, Ints, kernel

_TOLERANCE = 1e-7


class Market(NamedTuple):
    masks: Ints
    loads: Ints
    prices: Floats
    capacity: int
    shape: Shape


@kernel
def fill(market: Market, barred: int, amounts: Ints) -> tuple[float, int]:
    """The worth and the aisles of the dearest cart that keeps out of ``barred``. Sets its ``amounts``."""
    masks, loads, prices, room, _ = market
    worth, visited = 0.0, 0
    for group in range(len(masks)):
        if masks[group] & barred == 0:
            amounts[group] = min(room, loads[group])
            worth += amounts[group] * prices[group]
            visited |= masks[group]
            room -= amounts[group]
            if room == 0:
                break
    return worth, visited


@kernel
def climb(market: Market, routes: Ints) -> Floats:
    """Improves each of ``routes`` in place, two aisles at a time. Returns their ratios of worth to walk."""
    aisles = market.shape[0]
    legs, amounts = np.zeros(aisles + 2, np.int64), np.zeros_like(market.masks)
    ratios = np.zeros(len(routes))
    for index in range(len(routes)):
        start = 0
        while start != routes[index]:
            start = routes[index]
            for first in range(aisles + 1):
                for second in range(first, aisles + 1):
                    worth, visited = fill(market, ~(start ^ (1 << first | 1 << second)), amounts)
                    ratio = worth / max(1, route_length(visited, market.shape, legs))
                    if ratio > ratios[index] + _TOLERANCE:
                        routes[index], ratios[index] = visited, ratio
    return ratios


@kernel
def search(market: Market, nodes: int) -> tuple[int, float, int]:
    """The best ratio of worth to walk, if above 1, by branch and bound on the aisles.

    Returns the aisles (0 if none), the ratio, and the nodes left. With none left, nothing is proven.
    """
    shape = market.shape
    legs, amounts = np.zeros(shape[0] + 2, np.int64), np.zeros_like(market.masks)
    best, best_ratio = 0, 1 + _TOLERANCE
    branches = [(0, 0)]
    while len(branches) and nodes:
        nodes -= 1
        required, barred = branches.pop()
        worth, visited = fill(market, barred, amounts)
        ratio = worth / max(1, route_length(visited, shape, legs))
        if ratio > best_ratio:
            best, best_ratio = visited, ratio
        # A better cart lacks one of these aisles. The rightmost that it lacks names its branch.
        for aisle in range(shape[0] - 1, -1, -1):
            bit = 1 << aisle
            if visited & bit and not required & bit:
                if worth <= best_ratio * route_length(required, shape, legs):
                    break
                branches.append((required, barred | bit))
                required |= bit
    return best, best_ratio, nodes
