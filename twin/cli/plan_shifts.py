"""``twin plan shifts``"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli.options import (
    CellOption,
    JsonOption,
    OrdersOption,
    PlantArgument,
    SeedOption,
    SetOption,
    cell_of_kind,
    duration_seconds,
    load_run,
)
from twin.cli.output import note, print_json, print_table, say

if TYPE_CHECKING:
    from twin.cells.miniload.config import MiniloadConfig
    from twin.cells.setup import Setup
    from twin.core.orders import Order
    from twin.planning.shifts import Fetch, ShiftPlan

_HELD_SHOWN = 10


def shifts(
    plant: PlantArgument,
    overrides: SetOption = None,
    orders: OrdersOption = None,
    seed: SeedOption = 0,
    cell: CellOption = None,
    length: Annotated[
        str, typer.Option("--shift-length", metavar="8h", help="How long a shift lasts.")
    ] = "8h",
    count: Annotated[
        int | None,
        typer.Option(
            "--shifts",
            metavar="N",
            min=1,
            max=1000,
            help="How many shifts to plan. By default, as many as the orders need if taken as they came.",
        ),
    ] = None,
    lanes: Annotated[
        int | None, typer.Option("--lanes", metavar="N", min=1, help="The most orders in one shift.")
    ] = None,
    time_limit: Annotated[
        str, typer.Option("--time-limit", metavar="10s", help="How long the solver may search.")
    ] = "10s",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write each order's shift here.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Assign a miniload's orders to shifts, so that orders that need the same tray share one fetch."""
    from twin.cells.miniload import demand
    from twin.files.writing import refuse_to_replace, write_table
    from twin.planning.shifts import Limits, plan_shifts

    shift_seconds, solver_seconds = (
        duration_seconds(length, "--shift-length"),
        duration_seconds(time_limit, "--time-limit"),
    )
    run = load_run(plant, overrides, orders, seed)
    setup = run.setups[cell_of_kind(run.plant, "miniload", cell, plant)]
    refuse_to_replace(output, {"the order file": orders, "the stock table": setup.config.stock})
    work = setup.orders if setup.orders is not None else list(chain(*demand.orders(setup, False)))
    fetches, limits = _fetches(setup, work), Limits(shift_seconds, setup.config.pick_seconds, lanes, count)
    note(f"loading {len(work):,} orders, for at most {time_limit}")
    plan = plan_shifts(work, fetches, limits, solver_seconds=solver_seconds)
    if output is not None:
        rows = [(order, number, "") for number, shift in enumerate(plan.shifts, 1) for order in shift.orders]
        held = [(order, None, reason) for order, reason in plan.held.items()]
        write_table(output, ("order", "shift", "held"), [*rows, *held])
    if as_json:
        held_orders = [{"order": order, "reason": reason} for order, reason in plan.held.items()]
        print_json({**asdict(plan), "crane_seconds": plan.crane_seconds, "held": held_orders})
    else:
        _show(plan)


def _fetches(setup: "Setup[MiniloadConfig]", orders: Sequence["Order"]) -> dict[str, "Fetch"]:
    """A fetch costs four handlings, the way there and back, and the mean travel-between."""
    from twin.cells.miniload.stock import opening_stock
    from twin.planning.shifts import Fetch
    from twin.planning.slotting.rack import STATION, Slot
    from twin.planning.slotting.travel import strict_travel

    config, rack = setup.config, setup.config.rack()
    trays = {sku: tray for tray in reversed(opening_stock(config, setup.orders).trays) for sku in tray.skus}
    wanted = {line.sku: trays[line.sku] for order in orders for line in order.lines if line.sku in trays}
    if not wanted:
        return {}
    slots = {tray.number: Slot(tray.face, tray.column, tray.level) for tray in wanted.values()}
    fixed = 4 * config.handling_seconds + strict_travel(rack, Counter(slots.values())).between_seconds
    return {
        sku: Fetch(str(tray.number), tray.aisle, fixed + 2 * rack.seconds(STATION, slots[tray.number]))
        for sku, tray in wanted.items()
    }


def _show(plan: "ShiftPlan") -> None:
    rows = (
        (number, len(shift.orders), shift.lines, shift.trays, shift.crane_seconds / 3600)
        for number, shift in enumerate(plan.shifts, 1)
    )
    print_table(("shift", "orders", "lines", "trays", "crane hours"), rows)
    if seconds := plan.crane_seconds:
        say(
            f"{seconds / 3600:.2f} crane hours, against {plan.arrival_order_seconds / 3600:.2f} in order of "
            f"arrival. No loading of these shifts can take less than {plan.lower_bound_seconds / 3600:.2f}."
        )
    for order, reason in list(plan.held.items())[:_HELD_SHOWN]:
        say(f"Order {order} is held: {reason}.", "yellow")
    if len(plan.held) > _HELD_SHOWN:
        say(f"{len(plan.held) - _HELD_SHOWN:,} more are held; -o FILE lists them all.", "yellow")
