"""``twin shadow``"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.options import (
    DurationOption,
    JournalOption,
    JsonOption,
    LogFormat,
    LogOption,
    OrdersOption,
    PlantArgument,
    SeedOption,
    SetOption,
    load_run,
)
from twin.cli.output import Advance, note, print_json, progress_bar, say, show_logs
from twin.cli.serving import DashboardOption, ListenOption, services
from twin.cli.summary import print_differences

if TYPE_CHECKING:
    from twin.dashboard.service import Services
    from twin.runtime.plant import Plant, Run
    from twin.runtime.shadow.watching import Shadow

_ESTIMATE = """\
Observed:  {observed_orders_per_hour:.1f} orders an hour
Twin:      {twin_incumbent_orders_per_hour:.1f} for the incumbent, an error of {twin_error:+.1%}
Estimate:  {estimated_orders_per_hour:.1f} with our settings, {estimated_gain:+.1%} on the twin"""


def shadow(
    plant: PlantArgument,
    overrides: SetOption = None,
    incumbent: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="How the incumbent differs from the plant file, for the estimate."
        ),
    ] = None,
    infer: Annotated[bool, typer.Option("--infer", help="Work the commands out from confirmations.")] = False,
    orders: OrdersOption = None,
    seed: SeedOption = 0,
    duration: DurationOption = None,
    journal: JournalOption = None,
    dashboard: DashboardOption = True,
    listen: ListenOption = None,
    log_format: LogOption = LogFormat.text,
    as_json: JsonOption = False,
) -> None:
    """Watch equipment that someone else drives, and show where we would decide otherwise. Writes nothing.

    Give it the incumbent's orders. The plant file describes the incumbent; --set describes what to try.
    """
    import asyncio

    from twin.runtime.plant import load_plant

    show_logs(log_format)
    run = load_run(plant, overrides, orders, seed, duration)
    theirs = load_plant(
        plant, [*(each for each in overrides or () if not _is_policy(each)), *(incumbent or ())]
    )
    with services(plant, dashboard, listen) as beside:
        summary = asyncio.run(_watch(run, theirs, journal, infer, beside))
    if as_json:
        print_json(summary)
        return
    print_differences(summary, "the incumbent")
    if missed := summary["missed_commands"]:
        say(f"{missed:,} of the incumbent's commands were missed; try a shorter interval_seconds.", "yellow")
    for name in summary["synchronising"]:
        say(f"{name} was still synchronising at the end.", "yellow")
    if estimate := summary["estimate"]:
        say(_ESTIMATE.format(**estimate))


def _is_policy(override: str) -> bool:
    """What ``--set`` says of a cell is on trial, unless it is the demand; the rest describes the site."""
    return override.startswith("cells.") and ".demand." not in override


async def _watch(
    run: "Run", incumbent: "Plant", journal: Path | None, infer: bool, beside: "Services"
) -> dict[str, Any]:
    from twin.runtime.controller import Controller
    from twin.runtime.recovery import recorded
    from twin.runtime.shadow.watching import Shadow

    controller = Controller(run)
    with recorded(controller, journal, "shadow"):
        live = Shadow(controller, infer)
        with progress_bar("shadow") as advance:
            await live.run(lambda _: _show_progress(advance, live), [beside])
        summary = live.summary()
        note("Estimating on the twin...")
        summary["estimate"] = live.estimate(incumbent)
        if controller.journal is not None:
            controller.journal.set_meta(summary={**summary, "differences": []})
    return summary


def _show_progress(advance: Advance, live: "Shadow") -> None:
    tally, cells = live.tally, live.controller.cells
    detail = f"{tally.compared.total():,} compared, {tally.differing.total():,} differ"
    if unsure := [name for name, cell in cells.items() if not cell.control.synchronised]:
        detail += f"; synchronising {', '.join(unsure)}"
    duration = live.controller.run.duration_seconds
    advance(live.controller.now, duration if duration < float("inf") else None, detail)
