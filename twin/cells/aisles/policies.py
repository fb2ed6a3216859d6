"""The one decision of this cell: which orders share a cart, and which cart goes first.

These functions run in the solver's process.
"""

from collections.abc import Sequence
from typing import Protocol, cast, get_args

from twin.cells.aisles.config import AislesConfig
from twin.cells.plugins import make_policy
from twin.planning.batching.layout import Layout
from twin.planning.batching.methods import Method, checked_batches, make_trips
from twin.planning.batching.problem import Batch, Budget, Cart, Crew, IllegalPlanError, Problem, Trips
from twin.planning.batching.profile import random_orders

_MARGIN_DEVIATIONS = 1.0
_SHARE_OF_DEADLINE = 0.8  # The rest is for finishing the step in hand and sending the answer.


class Batching(Protocol):
    def batches(self, problem: Problem) -> Sequence[Sequence[str]]:
        """The ids of ``problem.orders``, cart by cart, in release order."""


def plan(config: AislesConfig, problem: Problem, budget: Budget) -> tuple[Trips, list[Batch]]:
    """A checked plan by the configured method."""
    if config.batching in get_args(Method):
        method = cast(Method, config.batching)
        trips = make_trips(
            problem, method, budget, config.planning.completion_weight, _margin_seconds(config)
        )
    else:
        trips = _users_trips(config.batching, problem)
    return trips, checked_batches(problem, trips)


def solve(config: AislesConfig, problem: Problem, seed: int, seconds: float | None) -> list[list[str]] | str:
    """Order ids by batch, or what was wrong with the policy's answer."""
    try:
        _, batches = plan(config, problem, _budget(config, seed, seconds))
    except IllegalPlanError as error:
        return str(error)
    return [list(batch.orders) for batch in batches]


def revise(
    config: AislesConfig, problem: Problem, trips: Trips, seed: int, seconds: float | None
) -> list[list[str]]:
    """Settles the next few releases again, from where the pickers really are."""
    from twin.planning.batching.sequencing import least_blocking

    planning, budget = config.planning, _budget(config, seed, seconds)
    weight, margin = planning.completion_weight, _margin_seconds(config)
    revised = least_blocking(problem, trips, budget, weight, margin, planning.replan_trips)
    return [list(batch.orders) for batch in checked_batches(problem, revised)]


def warm(method: str) -> None:
    """Compiles or loads the method's kernels."""
    if method in get_args(Method):
        layout = Layout(4, 4)
        problem = Problem(random_orders(12, layout, seed=0), layout, Cart(3), Crew(2))
        make_trips(problem, cast(Method, method), Budget(effort=0.01))


def _users_trips(name: str, problem: Problem) -> Trips:
    index = {order.id: place for place, order in enumerate(problem.orders)}
    try:
        policy: Batching = make_policy(name, {})
        batches = [list(batch) for batch in policy.batches(problem)]
        unknown = [order for batch in batches for order in batch if order not in index]
    except Exception as error:
        raise IllegalPlanError(f"{name} raised {error!r:.120}") from error
    if unknown:
        raise IllegalPlanError(f"order {unknown[0]!r:.60} is in the plan but was not asked for")
    return [[index[order] for order in batch] for batch in batches]


def _budget(config: AislesConfig, seed: int, seconds: float | None) -> Budget:
    return Budget(config.planning.effort, seed, None if seconds is None else seconds * _SHARE_OF_DEADLINE)


def _margin_seconds(config: AislesConfig) -> float:
    return _MARGIN_DEVIATIONS * config.pick_variation * config.pick_seconds
