"""``twin plan zones``"""

from collections.abc import Sequence
from dataclasses import asdict, replace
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
    tell_how_read,
)
from twin.cli.output import note, print_json, print_table, progress_bar, say
from twin.core.errors import InputError, TwinError

if TYPE_CHECKING:
    from twin.core.orders import Order
    from twin.planning.zones.design import Design
    from twin.runtime.plant import Plant

_MADE_UP_DAYS = 5
_HEADER = ("zones", "batch", "aisle m", "best h", "with allowance h", "simulated h", "fits", "cost a day")


def zones(
    plant: PlantArgument,
    overrides: SetOption = None,
    orders: OrdersOption = None,
    items: Annotated[
        Path | None,
        typer.Option("--items", metavar="FILE", help="A table of each SKU's size. Overrides design.items."),
    ] = None,
    days: Annotated[
        float | None,
        typer.Option(
            "--days", metavar="N", help="Working days in the order file; by default, from its dates."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the recommended layout, as CSV or xlsx."),
    ] = None,
    cell: CellOption = None,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Find the cheapest storage, number of zones and batch size that get a day's orders picked in a shift.

    Formulas rule out the designs that cannot fit. The rest are simulated, cheapest first.
    """
    from twin.cells.zones import planner
    from twin.files.writing import refuse_to_replace
    from twin.planning.zones.design import candidates, prune, shortlist, summarise
    from twin.runtime.plant import load_plant

    if days is not None and not 0.01 <= days <= 100_000:
        raise InputError(f"must be from 0.01 to 100,000, not {days:g}", "--days")
    loaded = load_plant(plant, overrides or ())
    name = cell_of_kind(loaded, "zones", cell, plant)
    config: Any = loaded.cells[name]
    refuse_to_replace(output, {"the order file": orders, "the item table": items or config.design.items})
    history, days = _history(loaded, name, orders, days, seed)
    catalogue, unsized = planner.catalogue(config, items, history)
    if unsized:
        note(f"{unsized:,} SKUs have no size in an item table, and are taken to be design.unit_m")
    site = planner.site(config)
    designs = candidates(catalogue, summarise(history, days), site)
    survivors = prune(designs, site.shift_seconds)
    with progress_bar("simulating") as advance:

        def day_seconds(design: "Design") -> float:
            advance(0, None, f"{design.zones} zones, batches of {design.batch}")
            return _simulate(loaded, name, design, history) / days

        tried = shortlist(designs, site.shift_seconds, day_seconds)
    best = next((each for each in tried if each[1] <= site.shift_seconds), None)
    if best is not None and output is not None:
        planner.write_layout(output, best[0])
    result = {
        "ok": best is not None,
        "days": days,
        "shift_seconds": site.shift_seconds,
        "considered": len(designs),
        "pruned": len(designs) - len(survivors),
        "simulated": [_describe(*each) for each in tried],
        "recommended": _describe(*best) if best else None,
    }
    if as_json:
        print_json(result)
    else:
        _print(result, name, output)
    raise typer.Exit(0 if best else 1)


def _history(
    plant: "Plant", name: str, path: Path | None, days: float | None, seed: int
) -> tuple[list["Order"], float]:
    """The orders that reach the cell, all open at once, and how many days' work they are."""
    from itertools import islice

    from twin.files.orders import read_orders
    from twin.files.values import DAY_SECONDS
    from twin.runtime.plant import Run

    if path is None:
        if days is not None:
            raise InputError("describes an order file, so it needs --orders", "--days")
        note(f"no --orders, so the history is {_MADE_UP_DAYS} days of the cell's made-up demand")
        setup = Run(plant, seed).setups[name]
        made_up = (order for batch in plant.kind(name).demand(setup, True) for order in batch)
        return list(islice(made_up, _MADE_UP_DAYS * setup.config.demand.orders)), _MADE_UP_DAYS
    order_file = read_orders(path, plant.orders, with_times=True)
    tell_how_read(path, order_file)
    orders = Run(plant, seed, order_file).setups[name].orders or ()
    days = days or max(1, len({order.released // DAY_SECONDS for order in order_file.orders}))
    return [replace(order, released=0.0) for order in sorted(orders, key=lambda order: order.released)], days


def _simulate(plant: "Plant", name: str, design: "Design", history: Sequence["Order"]) -> float:
    """The time that the real controller takes to pick the history, on the very layout that we would write."""
    from tempfile import TemporaryDirectory

    from twin.cells.zones import planner
    from twin.files.orders import OrderFile
    from twin.runtime.plant import Run
    from twin.runtime.simulation import simulate

    with TemporaryDirectory() as folder:
        planner.write_layout(layout := Path(folder) / "layout.csv", design)
        config = plant.cells[name].model_copy(update={**planner.keys(design), "stock": layout, "holds": ()})
        alone = plant.model_copy(update={"cells": {name: config}, "flows": ()})
        summary = simulate(Run(alone, orders=OrderFile(tuple(history), 0, 0, ())))
    for held in summary["held"]:
        raise InputError(f"order {held['order']!r} cannot be picked: {held['reason']}")
    if summary["violations"]:
        raise TwinError(f"the twin found a violation: {summary['violations'][0]['detail']}")
    return float(summary["cells"][name]["picking_seconds"])


def _describe(design: "Design", day_seconds: float) -> dict[str, Any]:
    from twin.cells.zones import planner
    from twin.planning.zones.storage import length_by_storage

    return {
        **planner.keys(design),
        "storage_m": length_by_storage([placement for aisle in design.aisles for placement in aisle]),
        "best_day_seconds": design.best_day_seconds,
        "safe_day_seconds": design.safe_day_seconds,
        "simulated_day_seconds": day_seconds,
        "costs_per_day": {**asdict(design.costs), "total": design.costs.total},
    }


def _print(result: dict[str, Any], name: str, output: Path | None) -> None:
    shift = result["shift_seconds"]
    say(f"Days of orders: {result['days']:g}. Shift: {shift / 3600:.2f} h.")
    say(f"The formulas rule out {result['pruned']} of {result['considered']} designs. Simulated:")
    rows = [
        (
            *(each["zones"], each["batch_orders"], round(sum(each["storage_m"].values()))),
            *(each[f"{day}_day_seconds"] / 3600 for day in ("best", "safe", "simulated")),
            *("yes" if each["simulated_day_seconds"] <= shift else "no", each["costs_per_day"]["total"]),
        )
        for each in result["simulated"]
    ]
    if rows:
        print_table(_HEADER, rows)
    if (best := result["recommended"]) is None:
        say("No design fits the shift. Raise max_zones, max_batch_orders or shift_seconds under design.")
        return
    storage = ", ".join(f"{length_m:,.0f} m of {kind}" for kind, length_m in best["storage_m"].items())
    say(f"Recommended: {best['zones']} zones and batches of {best['batch_orders']}, on {storage}.", "bold")
    print_table(("cost", "a day"), best["costs_per_day"].items())
    if output is not None:
        keys = ", ".join(f"{key} = {best[key]:g}" for key in ("zones", "batch_orders", "grab_seconds"))
        say(f"Wrote {output}. To run it, name it as stock under [cells.{name}], with {keys}.")
