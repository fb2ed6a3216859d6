"""Arguments and options that several commands share."""

import enum
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.core.errors import InputError, suggest

if TYPE_CHECKING:
    from twin.files.orders import OrderFile
    from twin.links.addresses import AddressMap
    from twin.runtime.plant import Plant, Run

_SHORTEST_DEADLINE_SECONDS = 0.2  # on the wall

PlantArgument = Annotated[
    str, typer.Argument(metavar="PLANT", help="A plant file, or the name of a shipped example.")
]
JournalArgument = Annotated[Path, typer.Argument(metavar="JOURNAL", help="A journal written with --journal.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a plant-file key, or with @FILE all in a file."
    ),
]
OrdersOption = Annotated[
    Path | None, typer.Option("--orders", metavar="FILE", help="Order lines, as CSV, TSV, xlsx or xls.")
]
SeedOption = Annotated[
    int,
    typer.Option(
        "--seed", metavar="N", help="Starts the random numbers: the same seed gives the same result."
    ),
]
DurationOption = Annotated[
    str | None, typer.Option("--duration", metavar="8h", help="Stop after this plant time: 90s, 15m, 8h, 7d.")
]
JournalOption = Annotated[
    Path | None, typer.Option("--journal", metavar="FILE", help="Record every input and decision here.")
]
DrawOption = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE.html", help="Also draw it, as an HTML file.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
CellOption = Annotated[
    str | None,
    typer.Option("--cell", metavar="NAME", help="Which cell, if the plant has several of the kind."),
]
SpeedOption = Annotated[
    float | None, typer.Option("--speed", metavar="X", help="Plant seconds for each second on the wall.")
]
SeedsOption = Annotated[
    int, typer.Option("--seeds", metavar="N", min=1, max=100_000, help="How many seeds, counted from --seed.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, not on the local cores."),
]
LinkOption = Annotated[
    str | None, typer.Option("--link", metavar="NAME", help="Only this link of the plant.")
]
OutputOption = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Standard output if not given.")
]
LockstepOption = Annotated[
    bool | None,
    typer.Option(help="Let the plant's clock wait for the controller; the default at high speeds."),
]


class LogFormat(enum.StrEnum):
    text = "text"
    json = "json"


LogOption = Annotated[
    LogFormat,
    typer.Option("--log-format", help="With json, stderr has an object a line, with orders and alarms too."),
]


def duration_seconds(text: str | None, option: str = "--duration") -> float:
    from twin.core.durations import parse_duration

    if text is None:
        return math.inf
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise InputError(str(error), option) from None
    if seconds <= 0:
        raise InputError("must be more than 0", option)
    return seconds


def checked_speed(speed: float | None, default: float) -> float:
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"must be a number above 0, not {speed}", "--speed")
    return speed or default


def in_lockstep(plant: "Plant", speed: float, wanted: bool | None = None) -> bool:
    """Unless told, the plant's clock waits once a late answer would be the speed-up's fault."""
    deadline = min(cell.deadline_seconds for cell in plant.cells.values()) / speed
    return deadline < _SHORTEST_DEADLINE_SECONDS if wanted is None else wanted


def load_run(
    plant: str,
    overrides: list[str] | None,
    orders: Path | None,
    seed: int = 0,
    duration: str | None = None,
    quiet: bool = False,
) -> "Run":
    """What the shared options describe. Remarks on the order file go to stderr."""
    from twin.runtime.plant import Run, load_plant

    seconds = duration_seconds(duration)
    loaded = load_plant(plant, overrides or ())
    if orders is None:
        return Run(loaded, seed, None, seconds)
    from twin.files.orders import read_orders

    attributes = [name for cell in loaded.cells.values() for name in cell.attribute_names]
    order_file = read_orders(orders, loaded.orders, attributes=attributes)
    if not quiet:
        tell_how_read(orders, order_file)
    return Run(loaded, seed, order_file, seconds)


def tell_how_read(path: Path | None, orders: "OrderFile") -> None:
    from twin.cli.output import note

    for remark in (f"read the columns {orders.columns_in_words}", *orders.remarks):
        note(f"{path}: {remark}")


def addresses_by_link(plant: "Plant", only: str | None) -> dict[str, "AddressMap[Any, Any]"]:
    """Of all links that a cell uses, or of the one that ``--link`` names."""
    from twin.links.protocols import address_map

    used = plant.layouts_by_link()
    if only is not None and only not in used:
        raise InputError(f"no cell is on a link {only!r}; {suggest(only, used)}", "--link")
    return {name: address_map(plant.links[name], used[name]) for name in used if only in (None, name)}


def cell_of_kind(plant: "Plant", kind: str, chosen: str | None, file: str) -> str:
    """The name of the cell that a planner should work on."""
    names = [name for name, cell in plant.cells.items() if cell.kind == kind]
    if not names:
        raise InputError(f"has no cell of kind {kind}", file)
    if chosen in names or (chosen is None and len(names) == 1):
        return chosen or names[0]
    raise InputError(f"name one of the plant's {kind} cells: {', '.join(names)}", "--cell")
