"""``twin compare``"""

from pathlib import Path
from typing import Annotated, Any

import typer

from twin.cli.options import (
    DrawOption,
    DurationOption,
    JsonOption,
    OrdersOption,
    PlantArgument,
    SchedulerOption,
    SeedOption,
    SeedsOption,
    SetOption,
    load_run,
)
from twin.cli.output import number, print_json, print_table, progress_bar, say
from twin.core.errors import InputError

_LISTED = 10


def compare(
    plant: PlantArgument,
    varied: Annotated[
        list[str],
        typer.Option(
            "--vary",
            metavar="KEY=A,B,...",
            help="A key of the plant file, and the values to try. Repeat it to try every combination.",
        ),
    ],
    metrics: Annotated[
        list[str] | None,
        typer.Option(
            "--metric", metavar="NAME", help="The summary's figure to compare; by default the throughput."
        ),
    ] = None,
    seeds: SeedsOption = 5,
    seed: SeedOption = 0,
    overrides: SetOption = None,
    orders: OrdersOption = None,
    duration: DurationOption = None,
    scheduler: SchedulerOption = None,
    output: DrawOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate several settings on the same random seeds, and compare each with the first."""
    from twin.files.writing import refuse_to_replace, write_file
    from twin.runtime.simulation.variants import Variant, combinations
    from twin.runtime.simulation.variants import compare as compare_variants

    refuse_to_replace(output, {"the order file": orders, "the plant file": Path(plant)})
    variants: list[Variant] = []
    for settings in combinations(varied):
        options = [*(overrides or ()), *(f"{key}={value}" for key, value in settings.items())]
        try:
            run = load_run(plant, options, orders, seed, duration, quiet=bool(variants))
        except InputError as error:
            if any(key.startswith(error.place) for key in settings):
                raise InputError(error.cause, error.file.replace("--set", "--vary"), error.place) from None
            raise
        variants.append(Variant(settings, run))
    with progress_bar("comparing") as advance:
        result = compare_variants(variants, range(seed, seed + seeds), metrics or (), scheduler, advance)
    if as_json:
        print_json(result)
    else:
        _print(result)
    if output is not None:
        from twin.reports import compare_html

        write_file(output, compare_html(result).encode())
    raise typer.Exit(0 if result["ok"] else 1)


def _print(result: dict[str, Any]) -> None:
    within = f"{result['confidence']:.0%} interval"
    for metric in dict.fromkeys(row["metric"] for row in result["rows"]):
        rows = [row for row in result["rows"] if row["metric"] == metric]
        header = (*rows[0]["settings"], "mean", within, "difference", within, "")
        print_table(header, map(_cells, rows), metric)
    say(f"{result['runs']} runs. Differences are to the first row, paired over {len(result['seeds'])} seeds.")
    for violation in result["violations"][:_LISTED]:
        settings = ", ".join(violation["settings"].values())
        say("VIOLATION {check} with {0}, seed {seed}: {detail}".format(settings, **violation), "bold red")


def _cells(row: dict[str, Any]) -> tuple[object, ...]:
    own, paired = (" to ".join(map(number, row[key] or ())) for key in ("interval", "difference_interval"))
    verdict = ""
    if row["difference_interval"]:
        low, high = row["difference_interval"]
        verdict = "higher" if low > 0 else "lower" if high < 0 else "same" if low == high else "may be chance"
    return (*row["settings"].values(), row["mean"], own, row["difference"], paired, verdict)
