from itertools import pairwise, product

import pytest

from twin.planning.batching.layout import Layout, mask_of


@pytest.mark.parametrize(
    ("aisles", "routing", "picks", "route", "length"),
    [
        (10, "one-way", [1], (1, 2), 46),
        (10, "one-way", [1, 5], (1, 2, 5, 6), 104),
        (10, "one-way", [10], (1, 10), 78),
        (10, "two-way", [1, 5], (1, 5), 58),
        (10, "two-way", [1, 3, 5], (1, 2, 3, 5), 100),
        (11, "one-way", [11], (11, 10), 82),
        (11, "one-way", [2, 11], (11, 2), 82),
        (11, "one-way", [9, 11], (9, 10, 11, 10), 124),
        (3, "two-way", [1, 2, 3], (1, 2, 3, 1), 92),
        (1, "two-way", [1], (1, 1), 42),
        (62, "one-way", [61], (61, 62), 286),
    ],
)
def test_worked_routes(aisles, routing, picks, route, length):
    layout = Layout(aisles, 20, routing)
    assert layout.route(mask_of(picks)) == route
    assert layout.length(mask_of(picks)) == length


@pytest.mark.parametrize(("routing", "counts"), [("one-way", [1, 4, 12, 33]), ("two-way", [1, 7, 31, 127])])
def test_there_are_as_many_routes_as_hong_counts(routing, counts):
    layouts = [Layout(aisles, 20, routing) for aisles in (2, 4, 6, 8)]
    assert [len(set(map(each.route, range(1, 1 << each.aisles)))) for each in layouts] == counts


@pytest.mark.parametrize(("aisles", "routing"), list(product([2, 3, 5, 7, 8], ["one-way", "two-way"])))
def test_every_route_can_be_walked_and_more_aisles_never_shorten_it(aisles, routing):
    layout = Layout(aisles, 5, routing)
    for mask in range(1, 1 << aisles):
        route = layout.route(mask)
        assert len(route) % 2 == 0
        assert mask & ~mask_of(route) == 0
        assert max(route) <= aisles
        assert routing == "two-way" or all(aisle % 2 != leg % 2 for leg, aisle in enumerate(route))
        walked = 6 * len(route) + 2 * sum(abs(a - b) for a, b in pairwise((1, *route, 1)))
        assert layout.length(mask) == walked == layout.length(layout.covered(mask))
        assert all(layout.length(mask | 1 << bit) >= walked for bit in range(aisles))
