"""Batching and release order together, to cut the time that pickers stand blocked.

Both methods start from batches with a short walk. Hong's ``ibm`` anneals the whole schedule, where an early
change shifts everything after it and is nearly always refused. ``least_blocking`` anneals one round of
pickers at a time and never looks back, so each evaluation is cheap and each gain stays.
"""

from typing import Literal

import numpy as np

from twin.planning.batching.annealing import Rule, anneal, carts_of, trips_of
from twin.planning.batching.problem import Budget, Problem, Trips
from twin.planning.batching.timing import evaluate, pace_of, prepare, run

Neighbourhood = Literal["NB1", "NB2", "NB3", "NB4", "all"]

_NEIGHBOURHOODS = {  # The share of batch swaps; whether routes must match; whether the walk may grow.
    "NB1": (0.0, False, True),
    "NB2": (1.0, False, False),
    "NB3": (0.0, True, True),
    "NB4": (0.0, False, False),
    "all": (0.05, False, True),
}
_IBM_EVALUATIONS = 40_000
_IBM_STAGES = 20
_EVALUATIONS_PER_BATCH = 3000
_WINDOWS_PER_ROUND = 4
_BATCH_SWAP_SHARE = 0.05
_TEMPERATURE_PICKS = 0.4
_CLOSING_ROUNDS = 2.5


def ibm(problem: Problem, start: Trips, budget: Budget, neighbourhood: Neighbourhood = "all") -> Trips:
    """NB1 swaps two orders and NB2 two batches. NB3 is NB1 within a route; NB4 never walks further."""
    (schedule, state), carts, pace = prepare(problem, start), carts_of(problem, start), pace_of(problem)
    evaluations = budget.count(_IBM_EVALUATIONS / _IBM_STAGES)
    for stage in range(_IBM_STAGES):
        if not budget.seconds_left():
            break
        budget.progress("sequencing", stage / _IBM_STAGES)
        rule = Rule(*_NEIGHBOURHOODS[neighbourhood], 0.0, problem.crew.pick_seconds * 0.8**stage)
        anneal(carts, schedule, pace, state, 0, len(start), rule, evaluations, budget.seed + stage)
    return _better(problem, start, trips_of(carts, schedule), 0.0)


def least_blocking(
    problem: Problem,
    start: Trips,
    budget: Budget,
    completion_weight: float = 1.0,
    margin_seconds: float = 0.0,
    batches: int | None = None,
) -> Trips:
    """Minimises walking plus blocking plus ``completion_weight`` times the makespan.

    ``margin_seconds`` plans for a gap between pickers, which pays when pick times vary. With ``batches``,
    only so many of the first releases are settled: the rest will be planned again before they are due.
    """
    (schedule, state), carts = prepare(problem, start), carts_of(problem, start)
    pace, total = pace_of(problem, margin_seconds), len(start)
    window = max(len(state.clock), 2 * _WINDOWS_PER_ROUND)
    stride = window // _WINDOWS_PER_ROUND
    wanted = min(total, batches or total)
    for first in range(0, wanted, stride):
        if not budget.seconds_left():
            break
        budget.progress("sequencing", first / wanted)
        # Only the last trips decide the makespan, and they need more than one round to even out.
        closing = total - first <= _CLOSING_ROUNDS * window
        last = total if closing else first + window
        rule = Rule(
            _BATCH_SWAP_SHARE,
            False,
            False,
            completion_weight * closing,
            _TEMPERATURE_PICKS * problem.crew.pick_seconds,
        )
        evaluations = budget.count(_EVALUATIONS_PER_BATCH * stride)
        anneal(carts, schedule, pace, state, first, last, rule, evaluations, budget.seed + first)
        run(schedule, pace, state, first, min(total, first + stride), True, np.inf)
    planned = trips_of(carts, schedule)
    return planned if batches or margin_seconds else _better(problem, start, planned, completion_weight)


def _better(problem: Problem, start: Trips, planned: Trips, completion_weight: float) -> Trips:
    def cost(trips: Trips) -> float:
        timing = evaluate(problem, trips)
        return timing.walk_seconds + timing.blocked_seconds + completion_weight * timing.makespan_seconds

    return min(planned, start, key=cost)
