from itertools import product
from random import Random

import pytest

from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.planning.shifts import Fetch, Limits, plan_shifts

FETCHES = {sku: Fetch(sku, 1, seconds) for sku, seconds in zip("abcdef", range(40, 52, 2), strict=True)}


def order(name, skus, **times):
    return Order(name, tuple(map(Line, skus)), **times)


def grouped(plan):
    return [shift.orders for shift in plan.shifts]


def test_orders_that_share_trays_share_a_shift():
    orders = [order("1", "a"), order("2", "b"), order("3", "a"), order("4", "b")]
    plan = plan_shifts(orders, FETCHES, Limits(1000, lanes=2))
    assert sorted(grouped(plan)) == [("1", "3"), ("2", "4")]
    assert (plan.crane_seconds, plan.arrival_order_seconds) == (82, 164)


@pytest.mark.parametrize("seed", range(5))
def test_the_plan_is_as_good_as_trying_every_loading(seed):
    random = Random(seed)
    baskets = [random.sample("abcdef", 2) for _ in range(6)]

    def cost(shifts):
        loaded = [[basket for basket, s in zip(baskets, shifts, strict=True) if s == n] for n in range(3)]
        seconds = [sum(FETCHES[sku].seconds for sku in set().union(*each)) for each in loaded]
        return sum(seconds) if max(seconds) <= 200 and max(map(len, loaded)) <= 3 else float("inf")

    orders = [order(str(number), basket) for number, basket in enumerate(baskets)]
    plan = plan_shifts(orders, FETCHES, Limits(200, lanes=3, shifts=3), solver_seconds=60)
    assert plan.crane_seconds == min(map(cost, product(range(3), repeat=6)))
    assert plan.lower_bound_seconds == pytest.approx(plan.crane_seconds, rel=1e-3)


def test_release_and_due_times_keep_orders_apart():
    orders = [order("late", "a", released=50), order("soon", "a", due=150)]
    assert grouped(plan_shifts(orders, FETCHES, Limits(100))) == [("soon",), ("late",)]


def test_the_picker_limits_a_shift_too():
    plan = plan_shifts([order(name, "a") for name in "123"], FETCHES, Limits(100, pick_seconds=40))
    assert sorted(shift.lines for shift in plan.shifts) == [1, 2]


def test_each_aisle_has_a_crane_of_its_own():
    fetches = {"a": Fetch("a", 1, 90), "b": Fetch("b", 2, 90)}
    assert grouped(plan_shifts([order("1", "a"), order("2", "b")], fetches, Limits(100))) == [("1", "2")]


def test_an_order_that_no_shift_can_take_is_held_and_the_rest_are_planned():
    orders = [order("1", "z"), order("2", "abc"), order("3", "a", due=99), order("4", "a")]
    plan = plan_shifts(orders, FETCHES, Limits(100))
    assert grouped(plan) == [("4",)]
    assert plan.held == {
        "1": "unknown SKU z",
        "2": "takes longer than one shift",
        "3": "no whole shift lies between its release and its due time",
    }


def test_too_few_shifts_are_refused():
    with pytest.raises(InputError, match="do not fit 1 shifts"):
        plan_shifts([order("1", "ab"), order("2", "cd")], FETCHES, Limits(100, shifts=1))
