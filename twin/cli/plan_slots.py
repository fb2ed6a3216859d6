"""``twin plan slots``"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.options import (
    CellOption,
    JsonOption,
    OrdersOption,
    PlantArgument,
    SetOption,
    cell_of_kind,
    load_run,
)
from twin.cli.output import note, number, print_json, print_table, say
from twin.core.errors import InputError

if TYPE_CHECKING:
    from twin.cells.miniload.config import MiniloadConfig
    from twin.files.slotting import StockedTray

_Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write the stock table here, as CSV, TSV or xlsx."),
]


def slots(
    plant: PlantArgument,
    overrides: SetOption = None,
    orders: OrdersOption = None,
    cell: CellOption = None,
    output: _Output = None,
    as_json: JsonOption = False,
) -> None:
    """Plan where a miniload stores each SKU (its ABC class, tray and slot), from past orders."""
    from twin.cells.miniload.stock import expected_picks, opening_stock, plan_stock
    from twin.files.slotting import write_stock
    from twin.files.writing import refuse_to_replace

    run = load_run(plant, overrides, orders)
    setup = run.setups[cell_of_kind(run.plant, "miniload", cell, plant)]
    config, history = setup.config, setup.orders
    present: Sequence[StockedTray] = ()
    if config.stock is not None and config.stock.exists():
        if history is None:
            raise InputError(f"is needed to rank the SKUs of {config.stock}", "--orders")
        present = opening_stock(config, None).trays
    elif config.stock is not None:
        note(f"{config.stock} does not exist yet, so only the SKUs of the orders are slotted")
    refuse_to_replace(output, {"the order file": orders})
    picks = expected_picks(history)
    stock = plan_stock(config, picks, history or (), present)
    if output is not None:
        write_stock(output, stock.trays)
    result = {**_figures(config, stock.trays, picks), "unplaced": list(stock.unplaced)}
    if as_json:
        print_json(result)
    else:
        _show(result, output)


def _figures(
    config: "MiniloadConfig", trays: Sequence["StockedTray"], picks: Mapping[str, float]
) -> dict[str, Any]:
    from twin.planning.slotting.rack import Slot
    from twin.planning.slotting.travel import strict_travel

    def picks_of(tray: "StockedTray") -> float:
        return sum(picks.get(sku, 0) for sku in tray.skus)

    classes = []
    for abc in sorted({tray.abc for tray in trays}):
        members = [tray for tray in trays if tray.abc == abc]
        classes.append(
            {
                "class": abc,
                "skus": sum(len(tray.skus) for tray in members),
                "picks": round(sum(map(picks_of, members))),
                "trays": len(members),
                "slots": sum(tray.height for tray in members),
            }
        )
    # The face and the aisle make no difference to the time.
    demand: dict[Slot, float] = defaultdict(float)
    for tray in trays:
        demand[Slot(1, tray.column, tray.level)] += picks_of(tray)
    rack = config.rack()
    anywhere = {slot: 1.0 for slot in rack.slots if slot.face == 1}
    planned = strict_travel(rack, demand if any(demand.values()) else anywhere)
    return {
        "classes": classes,
        "free_slots": rack.size * config.aisles - sum(tray.height for tray in trays),
        "cycle_seconds": planned.cycle_seconds(config.handling_seconds),
        "random_cycle_seconds": strict_travel(rack, anywhere).cycle_seconds(config.handling_seconds),
    }


def _show(result: dict[str, Any], output: Path | None) -> None:
    keys = ("class", "skus", "picks", "trays", "slots")
    print_table(keys, ([row[key] for key in keys] for row in result["classes"]))
    say(f"{result['free_slots']:,} slots stay free.")
    say(
        f"A dual cycle of strict picking takes {number(result['cycle_seconds'])} s, "
        f"against {number(result['random_cycle_seconds'])} s with random storage."
    )
    if unplaced := result["unplaced"]:
        some = ", ".join(unplaced[:3]) + (", ..." if len(unplaced) > 3 else "")
        say(f"The rack is full: {len(unplaced):,} SKUs have no tray ({some}).", "yellow")
    say(f"Wrote {output}; name it as the cell's `stock`." if output else "Write the table with -o stock.csv.")
