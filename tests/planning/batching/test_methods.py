from dataclasses import replace
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.planning.batching import greedy, sequencing
from twin.planning.batching.bounds import ideal_bound, relax
from twin.planning.batching.layout import Layout
from twin.planning.batching.methods import Method, checked_batches, make_trips
from twin.planning.batching.problem import Batch, Budget, Cart, Crew, IllegalPlanError, Problem, check_plan
from twin.planning.batching.profile import random_orders
from twin.planning.batching.timing import evaluate
from twin.planning.programme import Programme


def order(name, *aisles, quantity=1, position=1):
    return Order(name, tuple(Line(f"S{aisle}", quantity, aisle, position) for aisle in aisles))


def profile(count, layout, cart=None, seed=0, **crew):
    return Problem(random_orders(count, layout, seed), layout, cart or Cart(), Crew(**crew))


@st.composite
def problems(draw):
    layout = Layout(draw(st.integers(2, 7)), 4, draw(st.sampled_from(["one-way", "two-way"])))
    line = st.builds(Line, st.just("S"), st.integers(1, 2), st.integers(1, layout.aisles), st.integers(1, 4))
    orders = draw(st.lists(st.lists(line, min_size=1, max_size=3), max_size=16))
    cart = draw(st.sampled_from([Cart(1), Cart(3), Cart(6, "pick-then-sort"), Cart(7, "pick-then-sort")]))
    orders = [Order(str(name), tuple(lines)) for name, lines in enumerate(orders)]
    return Problem(orders, layout, cart, Crew(draw(st.integers(1, 4))))


@settings(max_examples=30)
@given(problems())
def test_every_method_gives_a_legal_plan_that_is_no_shorter_than_the_bounds(problem):
    relaxation = relax(problem, Budget())
    assert relaxation.solved
    assert ideal_bound(problem) <= relaxation.bound
    for method in get_args(Method):
        trips = make_trips(problem, method, Budget(effort=0.02))
        checked_batches(problem, trips)
        assert problem.distance(trips) >= relaxation.bound - 1e-6


@pytest.mark.parametrize("layout", [Layout(6), Layout(5), Layout(5, routing="two-way")])
def test_column_generation_reaches_the_value_of_hongs_programme_over_all_routes(layout):
    problem = profile(40, layout, Cart(12, "pick-then-sort"))
    programme = Programme()
    placed = [programme.require([], 1, 1) for _ in problem.orders]
    for route in {layout.covered(mask) for mask in range(1, 1 << layout.aisles)}:
        trips = programme.variable(layout.length(route))
        room = programme.require([(trips, 12)], least=0)
        for row, mask, load in zip(placed, problem.masks, problem.loads, strict=True):
            if mask & ~route == 0:
                share = programme.variable(rows={row: 1, room: -load})
                programme.require([(trips, 1), (share, -1)], least=0)
    assert relax(problem, Budget()).bound == pytest.approx(programme.solve().objective, rel=1e-4)


def test_a_bound_whose_search_was_cut_short_says_so_and_still_holds():
    problem = profile(100, Layout())
    hurried = relax(problem, Budget(), nodes=2)
    assert not hurried.solved
    assert hurried.bound <= relax(problem, Budget()).bound


def test_the_classic_rules_on_a_worked_example():
    orders = [order("a", 1), order("b", 3, 4), order("c", 2), order("d", 1, 3, 4), order("e", 4)]
    problem = Problem(orders, Layout(4), Cart(2), Crew())
    assert greedy.fcfs(problem) == [[0, 1], [2, 3], [4]]
    assert greedy.seed(problem) == [[0, 2], [1, 3], [4]]
    assert problem.distance(greedy.savings(problem)) == 46 + 54 + 96


def test_shortest_beats_savings_and_comes_near_the_bound():
    problem = profile(500, Layout(6), Cart(30, "pick-then-sort"))
    distance = problem.distance(make_trips(problem, "shortest", Budget()))
    assert distance < problem.distance(greedy.savings(problem))
    assert distance < 1.03 * relax(problem, Budget()).bound


def test_orders_that_only_fit_a_cart_when_split_get_another_trip():
    orders = [order(name, 1, quantity=4) for name in "abc"]
    problem = Problem(orders, Layout(2), Cart(6, "pick-then-sort"), Crew())
    assert make_trips(problem, "shortest", Budget()) == [[0], [1], [2]]


@pytest.mark.parametrize("method", ["rbp", "ibm", "shortest", "least-blocking"])
def test_one_seed_gives_one_plan_and_no_time_still_gives_a_plan(method):
    problem = profile(60, Layout(6), pickers=4)
    first, again = (make_trips(problem, method, Budget(0.05, seed=3)) for _ in range(2))
    assert first == again
    assert len(checked_batches(problem, make_trips(problem, method, Budget(seconds=0)))) >= 6


def test_least_blocking_removes_most_of_the_blocking_and_walks_no_further():
    problem = profile(240, Layout(), pickers=8)
    start = greedy.savings(problem)
    before = evaluate(problem, start)
    careless, timely = (
        evaluate(problem, sequencing.least_blocking(problem, start, Budget(0.3), weight)) for weight in (0, 5)
    )
    assert careless.blocked_seconds < before.blocked_seconds / 10
    assert careless.walk_seconds <= before.walk_seconds
    assert timely.makespan_seconds < careless.makespan_seconds


@pytest.mark.parametrize("neighbourhood", ["NB1", "NB2", "NB3", "NB4"])
def test_each_neighbourhood_cuts_blocking_within_its_rules(neighbourhood):
    problem = profile(120, Layout(), pickers=8)
    start = greedy.savings(problem)
    trips = sequencing.ibm(problem, start, Budget(0.1), neighbourhood)
    assert evaluate(problem, trips).blocked_seconds < evaluate(problem, start).blocked_seconds
    assert (sorted(trips) == sorted(start)) == (neighbourhood == "NB2")
    assert neighbourhood == "NB1" or problem.distance(trips) <= problem.distance(start)


def test_a_follower_waits_for_the_leaders_pick():
    orders = [order("a", 1, position=3), order("b", 2)]
    timing = evaluate(Problem(orders, Layout(2, 4), Cart(1), Crew(2, 5, 1, 10, 10)), [[0], [1]])
    assert (timing.walk_seconds, timing.blocked_seconds, timing.makespan_seconds) == (28, 5, 45)


@pytest.mark.parametrize(
    ("batches", "flaw"),
    [
        ([("a", (1, 2))], "order b is in the plan 0 times"),
        ([("a", (1, 2)), ("a", (1, 2)), ("b", (3, 4))], "order a is in the plan 2 times"),
        ([("a", (1, 2)), ("b", (3, 4)), ("z", (1, 2))], "order z .* not asked for"),
        ([("ab", (1, 2, 3, 4))], "over the capacity"),
        ([("a", (1, 2)), ("b", (1, 2))], "aisle 3, which is not on its route"),
        ([("a", (1, 2)), ("b", (3,))], "ends at the back"),
        ([("a", (2, 1)), ("b", (3, 4))], "against its direction"),
        ([("a", (1, 6)), ("b", (3, 4))], "leaves the layout"),
        ([("a", (1, 2)), ("b", (3, 4)), ("", (1, 2))], "is empty"),
    ],
)
def test_the_checker_names_each_flaw(batches, flaw):
    problem = Problem([order("a", 1), order("b", 3)], Layout(4), Cart(1), Crew())
    with pytest.raises(IllegalPlanError, match=flaw):
        check_plan(problem, [Batch(tuple(names), route) for names, route in batches])


@pytest.mark.parametrize(
    ("unfit", "cause"),
    [
        (order("X", 1, 2, quantity=3), "its 6 pieces do not fit a cart with a capacity of 5"),
        (order("X", 5), "SKU S5 is in aisle 5, but the aisles are 1 to 4"),
        (order("X", 1, position=21), "SKU S1 is at position 21, but the positions are 1 to 20"),
    ],
)
def test_orders_that_cannot_be_picked_are_named(unfit, cause):
    with pytest.raises(InputError) as raised:
        Problem([order("a", 1), unfit, replace(unfit, id="Y")], Layout(4), Cart(5, "pick-then-sort"), Crew())
    assert str(raised.value) == f"order X: {cause}; 1 more cannot be picked either: Y"
