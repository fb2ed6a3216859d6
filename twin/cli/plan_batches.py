"""``twin plan batches``"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.options import (
    CellOption,
    JsonOption,
    OrdersOption,
    PlantArgument,
    SeedOption,
    SetOption,
    cell_of_kind,
    load_run,
)
from twin.cli.output import note, number, print_json, print_table, progress_bar, say

if TYPE_CHECKING:
    from twin.cells.aisles.config import AislesConfig
    from twin.cells.setup import Setup
    from twin.planning.batching.problem import Batch, Problem, Trips

_PICK_LIST = ("batch", "route", "stop", "aisle", "position", "sku", "quantity", "order", "slot")
_BATCHES_SHOWN = 100


def batches(
    plant: PlantArgument,
    overrides: SetOption = None,
    orders: OrdersOption = None,
    seed: SeedOption = 0,
    cell: CellOption = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write pick lists: CSV, TSV or xlsx."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Group an aisles cell's orders into carts, and compare the walk with a bound that no plan can beat."""
    from twin.cells.aisles.policies import plan
    from twin.files.writing import refuse_to_replace, write_table
    from twin.planning.batching.bounds import relax
    from twin.planning.batching.problem import Budget
    from twin.planning.batching.timing import evaluate

    refuse_to_replace(output, {"the order file": orders})
    run = load_run(plant, overrides, orders, seed)
    setup = run.setups[cell_of_kind(run.plant, "aisles", cell, plant)]
    problem = _problem(setup, orders)
    if run.orders is not None and (others := len(run.orders.orders) - len(problem.orders)):
        note(f"{orders}: {others} orders do not pass through cell {setup.name}")
    with progress_bar("planning") as advance:
        effort = setup.config.planning.effort
        budget = Budget(effort, seed, progress=lambda stage, done: advance(done, 1, stage))
        trips, planned = plan(setup.config, problem, budget)
        relaxation, timing = relax(problem, budget), evaluate(problem, trips)
    distance = problem.distance(trips)
    result = {
        "batches": [{"orders": batch.orders, "route": batch.route} for batch in planned],
        "distance": distance,
        "lower_bound": relaxation.bound,
        "gap": 1 - relaxation.bound / distance if distance else 0.0,
        "blocked_seconds": timing.blocked_seconds,
        "makespan_seconds": timing.makespan_seconds,
    }
    if not relaxation.solved:
        note(
            "the search for the bound was cut short, so the plan may be nearer to the best than the gap says"
        )
    if output is not None:
        write_table(output, _PICK_LIST, _pick_lists(problem, trips, planned))
        note(f"wrote {output}")
    if as_json:
        print_json(result)
    else:
        _show(setup.config.batching, problem, trips, planned, result)


def _problem(setup: "Setup[AislesConfig]", file: Path | None) -> "Problem":
    from twin.cells.aisles.demand import located, windows
    from twin.planning.batching.problem import Problem, refuse_unfit

    config = setup.config
    given = (
        [order for window in windows(setup, False) for order in window]
        if file is None
        else setup.orders or ()
    )
    if unplaced := sum(None in (line.aisle, line.position) for order in given for line in order.lines):
        note(f"{file}: {unplaced} lines have no aisle or position, and were given one by their SKU")
    orders = [located(order, config.layout) for order in sorted(given, key=lambda order: order.released)]
    refuse_unfit(orders, config.layout, config.cart, file or "")
    return Problem(orders, config.layout, config.cart, config.crew)


def _pick_lists(problem: "Problem", trips: "Trips", planned: Sequence["Batch"]) -> Iterator[list[object]]:
    from twin.cells.aisles.routes import visits_for

    for place, (trip, batch) in enumerate(zip(trips, planned, strict=True), 1):
        cart = [problem.orders[order] for order in trip]
        visits = visits_for(
            problem.layout, [(order, [line.quantity for line in order.lines]) for order in cart]
        )
        for stop, visit in enumerate((visit for visit in visits if visit.slot), 1):
            order = cart[visit.slot - 1]
            what = order.lines[visit.line - 1].sku, visit.quantity, order.id, visit.slot
            yield [place, _route(batch), stop, visit.aisle, visit.position, *what]


def _route(batch: "Batch") -> str:
    return " > ".join(map(str, batch.route))  # A spreadsheet would read 1-2 as a date.


def _show(
    method: str, problem: "Problem", trips: "Trips", planned: Sequence["Batch"], result: dict[str, Any]
) -> None:
    rows = [
        (place, _route(batch), problem.distance([trip]), ", ".join(batch.orders))
        for place, (trip, batch) in enumerate(zip(trips[:_BATCHES_SHOWN], planned, strict=False), 1)
    ]
    print_table(("batch", "route", "distance", "orders"), rows)
    if len(trips) > _BATCHES_SHOWN:
        say(f"and {len(trips) - _BATCHES_SHOWN} more; --output and --json have them all\n")
    say(f"{len(problem.orders):,} orders in {len(trips):,} batches, by {method}", "bold")
    distance, bound = number(result["distance"]), number(result["lower_bound"])
    say(f"distance {distance} positions; lower bound {bound}; gap {result['gap']:.2%}")
    blocked, makespan = number(result["blocked_seconds"]), number(result["makespan_seconds"])
    say(f"{problem.crew.pickers} pickers are blocked for {blocked} s in all, and finish after {makespan} s")
