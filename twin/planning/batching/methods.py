"""The batching methods by name. Solvers are imported when first used, so importing this module is quick."""

from collections.abc import Sequence
from typing import Literal

from twin.planning.batching import greedy
from twin.planning.batching.problem import Batch, Budget, Problem, Trips, check_plan

Method = Literal["fcfs", "seed", "savings", "rbp", "ibm", "shortest", "least-blocking"]

_RULES = {"fcfs": greedy.fcfs, "seed": greedy.seed, "savings": greedy.savings}


def make_trips(
    problem: Problem,
    method: Method,
    budget: Budget,
    completion_weight: float = 1.0,
    margin_seconds: float = 0.0,
) -> Trips:
    if not problem.orders:
        return []
    if method in _RULES:
        return _RULES[method](problem)

    from twin.planning.batching import packing, sequencing

    match method:
        case "rbp":
            return packing.rbp(problem, budget)
        case "ibm":
            return sequencing.ibm(problem, packing.rbp(problem, budget), budget)
        case "least-blocking":
            start = packing.shortest(problem, budget, attempts=1)
            return sequencing.least_blocking(problem, start, budget, completion_weight, margin_seconds)
    return packing.shortest(problem, budget)


def checked_batches(problem: Problem, trips: Sequence[Sequence[int]]) -> list[Batch]:
    """Gives each trip its route. No plan leaves the planner without passing through here."""
    batches = [
        Batch(tuple(problem.orders[order].id for order in trip), problem.layout.route(problem.mask(trip)))
        for trip in trips
    ]
    check_plan(problem, batches)
    return batches
