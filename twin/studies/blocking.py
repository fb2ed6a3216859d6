"""Hong (2010), chapters V and VI: how much pickers block each other, and how much planning helps."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from random import Random
from statistics import fmean

from twin.planning import blocking
from twin.planning.batching import packing, sequencing
from twin.planning.batching.layout import Layout
from twin.planning.batching.problem import Budget, Cart, Crew, Problem, Trips
from twin.planning.batching.profile import random_orders
from twin.planning.batching.timing import evaluate
from twin.runtime.simulation import simulate
from twin.studies.rows import Row, within, within_percent
from twin.studies.runs import checked_figures, example_run

_POSITIONS, _ORDERS = 20, 720
_TABLE_A4 = {0.1: (0.5208, 25.6410), 0.5: (2.5000, 8.6957), 0.9: (4.3269, 5.2356)}
_FCFS = {2: 17.69, 5: 20.25, 10: 25.39, 20: 36.84}
# By pick time: walk plus delay, the standard deviation of one instance, and the makespan.
_SHORTEST_WALK = {5: (9.91, 0.5, 1608.88), 10: (14.50, 1.2, 2351.93)}
_IBM = {5: (7.79, 1504.50), 10: (8.86, 2098.08)}
_NEIGHBOURHOODS: dict[sequencing.Neighbourhood, dict[int, float]] = {
    "NB1": {5: 7.79, 10: 8.86},
    "NB2": {5: 8.43, 10: 11.17},
    "NB3": {5: 7.87, 10: 9.74},
    "NB4": {5: 7.62, 10: 9.21},
}
_COOLING_MISPRINT = "Misprint: as printed, Figure 28 is cold after 31 steps; we cool over the whole run."
_MATRIX_MISPRINT = "Misprint: the first row of the matrix in B.2 has q/2 one column too far left."


def rows(quick: bool) -> Iterator[Row]:
    yield from _two_pickers(quick)
    for pick_seconds in [5] if quick else _FCFS:
        measured = fmean(_simulated_fcfs(pick_seconds, seed) for seed in range(6 if quick else 20))
        note = "Controller and SimPy model. Assumed: a position is free once its picker steps away."
        claim = f"{pick_seconds}:1 fcfs: walk plus delay, s"
        row = within_percent(claim, _FCFS[pick_seconds], measured, 5, note)
        yield replace(row, curve="Walk plus delay, s against seconds a pick", series="fcfs", x=pick_seconds)
    yield from _planned(quick)


def narrow_ring(density: float, positions: int, walk_picks: float, steps: int, random: Random) -> float:
    """The share of time blocked on a ring, under the aisles' rule: step on once the other has stepped away.

    ``walk_picks`` is the time of a step, in picks. Each picker keeps the times at which it left the positions
    that the other has yet to enter.
    """
    gap = positions // 2
    vacated = [deque([0.0] * (gap - 1)), deque([0.0] * (positions - gap - 1))]
    clocks, blocked = [0.0, 0.0], 0.0
    for _ in range(steps):
        for picker in (0, 1):
            while random.random() < density:
                clocks[picker] += 1
            wait = max(0.0, vacated[1 - picker].popleft() - clocks[picker])
            vacated[picker].append(clocks[picker] + wait)
            clocks[picker] += wait + walk_picks
            blocked += wait
    return blocked / sum(clocks)


def wide_ring(density: float, positions: int, steps: int, random: Random) -> float:
    """The share of time blocked on a ring where pickers pass, but cannot pick at one position together."""
    places, blocked, waiting = [0, positions // 2], 0, False
    for _ in range(steps):
        picks = [random.random() < density, waiting or random.random() < density]
        waiting = all(picks) and places[0] == places[1]
        blocked += waiting
        places = [(place + (not pick)) % positions for place, pick in zip(places, picks, strict=True)]
    return blocked / (2 * steps)


def _two_pickers(quick: bool) -> Iterator[Row]:
    random, steps = Random(0), 200_000 if quick else 1_000_000
    for density in [0.5] if quick else _TABLE_A4:
        paces = (("1:1", 1.0, blocking.narrow_aisle), ("1:0", 0.0, blocking.narrow_aisle_instant_walk))
        for (ratio, walk, formula), published in zip(paces, _TABLE_A4[density], strict=True):
            case = f"narrow aisle, {ratio}, density {density}: % blocked"
            yield within(f"{case}, formula", published, 100 * formula(density, _POSITIONS), 1e-4)
            simulated = 100 * narrow_ring(density, _POSITIONS, walk, steps, random)
            yield within_percent(f"{case}, simulated", published, simulated, 5)
    formula_percent = 100 * blocking.wide_aisle(0.5, _POSITIONS)
    simulated = 100 * wide_ring(0.5, _POSITIONS, 3 * steps, random)
    claim = "wide aisle, 1:1, density 0.5: % blocked, simulated against equation A1"
    yield within_percent(claim, formula_percent, simulated, 5, _MATRIX_MISPRINT)


def _simulated_fcfs(pick_seconds: int, seed: int) -> float:
    run = example_run("aisles", {"batching": "fcfs", "pick_seconds": pick_seconds}, seed)
    figures = checked_figures(simulate(run), "aisles")
    return figures["walk_seconds_per_order"] + figures["blocked_seconds"] / _ORDERS


def _planned(quick: bool) -> Iterator[Row]:
    """Timed by the evaluator, which the tests hold equal to the SimPy model."""
    layout, budget, samples = Layout(), Budget(), 2 if quick else 10
    instances = [Problem(random_orders(_ORDERS, layout, n), layout, Cart(), Crew()) for n in range(samples)]
    starts = [packing.shortest(problem, budget, attempts=1) for problem in instances]
    for pick_seconds in [5] if quick else [5, 10]:
        problems = [replace(problem, crew=Crew(pick_seconds=pick_seconds)) for problem in instances]
        pairs, case = list(zip(problems, starts, strict=True)), f"{pick_seconds}:1"

        published, deviation, makespan = _SHORTEST_WALK[pick_seconds]
        cost, finish = _means(problems, starts)
        three_errors = 3 * deviation * (1 / samples + 1 / 20) ** 0.5
        note = '"Random release" is read as release by earliest order.'
        yield within(f"{case} shortest walk: walk plus delay, s", published, cost, three_errors, note)
        yield within_percent(f"{case} shortest walk: makespan, s", makespan, finish, 8)

        for name, values in _NEIGHBOURHOODS.items():
            cost, _ = _means(problems, [sequencing.ibm(*pair, budget, name) for pair in pairs])
            claim, published = f"{case} ibm, {name}: walk plus delay, s", values[pick_seconds]
            yield within_percent(claim, published, cost, 10, _COOLING_MISPRINT).good_if("lower")

        ours = _means(problems, [sequencing.least_blocking(*pair, budget) for pair in pairs])
        for figure, theirs, value in zip(
            ("walk plus delay", "makespan"), _IBM[pick_seconds], ours, strict=True
        ):
            claim, note = f"{case} least-blocking: {figure}, s", "Our method, against the published ibm."
            yield within_percent(claim, theirs, value, 10, note).good_if("lower")


def _means(problems: list[Problem], plans: list[Trips]) -> tuple[float, float]:
    """Walk plus delay for each order, and makespan."""
    timings = list(map(evaluate, problems, plans))
    cost = fmean(timing.walk_seconds + timing.blocked_seconds for timing in timings) / _ORDERS
    return cost, fmean(timing.makespan_seconds for timing in timings)
