from itertools import product

import pytest

from twin.core.errors import InputError
from twin.planning.batching import greedy
from twin.planning.batching.exact import exact
from twin.planning.batching.layout import Layout
from twin.planning.batching.problem import Budget, Cart, Crew, Problem
from twin.planning.batching.profile import random_orders
from twin.planning.batching.timing import evaluate


def cost(problem, trips):
    timing = evaluate(problem, trips)
    return timing.walk_seconds + timing.blocked_seconds


@pytest.mark.parametrize(("seed", "pickers"), [(0, 3), (2, 2), (3, 2)])
def test_the_exact_model_finds_what_trying_every_plan_finds(seed, pickers):
    layout = Layout(4, 3)
    problem = Problem(random_orders(5, layout, seed), layout, Cart(2), Crew(pickers, 5, 1, 3, 3))
    plans = [
        [[order for order in range(5) if choice[order] == trip] for trip in range(3)]
        for choice in product(range(3), repeat=5)
    ]
    costs = [cost(problem, plan) for plan in plans if all(1 <= len(trip) <= 2 for trip in plan)]

    trips, proven = exact(problem, greedy.fcfs(problem), Budget())

    assert proven
    assert cost(problem, trips) == min(costs) < cost(problem, greedy.fcfs(problem))


def test_the_exact_model_refuses_a_problem_that_would_take_it_hours():
    layout = Layout(4, 3)
    problem = Problem(random_orders(17, layout, 0), layout, Cart(), Crew())
    with pytest.raises(InputError, match="up to 16 orders"):
        exact(problem, greedy.fcfs(problem), Budget())
