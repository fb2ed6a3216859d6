"""``twin shadow``"""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.options import (
    CellOption,
    DurationOption,
    JournalOption,
    JsonOption,
    LogFormat,
    LogOption,
    PlantArgument,
    SeedOption,
    SetOption,
    load_run,
)
from twin.cli.output import Advance, note, print_json, progress_bar, show_logs
from twin.cli.serving import DashboardOption, IntakeOption, ListenOption, intake_of, services
from twin.cli.shadow_summary import print_shadow
from twin.core.errors import InputError

if TYPE_CHECKING:
    from twin.dashboard.service import Services
    from twin.runtime.controller import Controller
    from twin.runtime.plant import Plant, Run
    from twin.runtime.shadow.watching import Shadow


def shadow(
    plant: PlantArgument,
    overrides: SetOption = None,
    incumbent: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="How the incumbent differs from the plant file, for the estimate."
        ),
    ] = None,
    log: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Read the site's scans and decisions from this, and connect to nothing."
        ),
    ] = None,
    cell: CellOption = None,
    infer: Annotated[bool, typer.Option("--infer", help="Work the commands out from confirmations.")] = False,
    orders: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The incumbent's orders; or a folder in which such files appear."),
    ] = None,
    seed: SeedOption = 0,
    duration: DurationOption = None,
    journal: JournalOption = None,
    intake: IntakeOption = None,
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
    folder = orders if orders is not None and orders.is_dir() else None
    run = load_run(plant, overrides, None if folder else orders, seed, duration)
    theirs = load_plant(
        plant, [*(each for each in overrides or () if not _is_policy(each)), *(incumbent or ())]
    )
    if log is not None:
        if folder or intake or infer:
            raise InputError("is read at once, so it takes neither a folder, --intake nor --infer", "--log")
        summary = _read(run, theirs, log, cell, journal)
    elif cell is not None:
        raise InputError("is only for --log", "--cell")
    else:
        taking = intake_of(run.plant, intake)
        with services(plant, dashboard, listen, taking) as beside:
            summary = asyncio.run(_watch(run, theirs, journal, infer, beside, folder))
    (print_json if as_json else print_shadow)(summary)


def _is_policy(override: str) -> bool:
    """What ``--set`` says of a cell is on trial, unless it is the demand; the rest describes the site."""
    return override.startswith("cells.") and ".demand." not in override


def _read(
    run: "Run", incumbent: "Plant", path: Path, chosen: str | None, journal: Path | None
) -> dict[str, Any]:
    from twin.runtime.controller import Controller
    from twin.runtime.controller.summary import summarise
    from twin.runtime.recovery import recorded, refuse_to_overwrite
    from twin.runtime.shadow import from_log
    from twin.runtime.shadow.estimate import estimate

    began, cell = time.perf_counter(), from_log.cell_of_log(run.plant, chosen)
    if journal is not None:
        refuse_to_overwrite(journal)
    log = from_log.read_log(run.plant, cell, path)
    controller = Controller(run := from_log.for_log(run, cell))
    controller.desk.stop_making_up_orders()
    reader = from_log.LogShadow(controller, log)
    for remark in log.remarks:
        note(f"{path}: {remark}")
    with recorded(controller, journal, "shadow"):
        with progress_bar("reading") as advance:
            reader.run(advance)
        summary = {
            **summarise(controller, time.perf_counter() - began, None),
            **{"missed_reports": 0, "missed_commands": 0, "synchronising": []},
            **reader.summary(),
        }
        note("Estimating on the twin...")
        with progress_bar("estimating") as advance:
            ended = reader.observed.ended if log.timed else ()
            found = estimate(run, from_log.alone(incumbent, cell), ended, feed_unseen=True, progress=advance)
        return _concluded(controller, summary, found)


async def _watch(
    run: "Run", incumbent: "Plant", journal: Path | None, infer: bool, beside: "Services", folder: Path | None
) -> dict[str, Any]:
    from contextlib import ExitStack
    from tempfile import TemporaryDirectory

    from twin.runtime.shadow.folder import OrderFolder
    from twin.runtime.shadow.watching import Shadow, watching

    with ExitStack() as stack:
        if journal is None and (folder or beside.intake):  # it tells a repeated order from a new one
            journal = Path(stack.enter_context(TemporaryDirectory(prefix="twin-")), "shadow.journal")
        controller = stack.enter_context(watching(run, journal))
        if folder is not None and controller.journal is not None:
            controller.desk.stop_making_up_orders()
            controller.journal.snapshot(controller.now, controller.snapshot())
        live = Shadow(controller, infer)
        if live.resumed:
            note(
                f"{journal}: carrying on with its orders and its counts ({live.tally.compared.total():,} "
                f"compared, {live.tally.differing.total():,} differ). To begin afresh, name a new file.",
                "yellow",
            )
        for name, coverage in live.coverage.items():
            for line in coverage.lines(name) if coverage.unseen else ():
                note(line, "" if coverage.compared else "yellow")
        with progress_bar("shadow") as advance:
            await live.run(
                lambda _: _show_progress(advance, live), [beside, *([OrderFolder(folder)] if folder else [])]
            )
        summary = live.summary()
        note("Estimating on the twin...")
        with progress_bar("estimating") as advance:
            return _concluded(controller, summary, live.estimate(incumbent, progress=advance))


def _concluded(controller: "Controller", summary: dict[str, Any], estimate: Any) -> dict[str, Any]:
    from twin.runtime.shadow.estimate import TOO_LITTLE

    summary |= {"estimate": estimate, "verdict": estimate["verdict"] if estimate else TOO_LITTLE}
    if controller.journal is not None:
        controller.journal.set_meta(summary={**summary, "differences": []})
    return summary


def _show_progress(advance: Advance, live: "Shadow") -> None:
    tally, cells = live.tally, live.controller.cells
    detail = f"{tally.compared.total():,} compared, {tally.differing.total():,} differ"
    if unmatched := [name for name in cells if tally.mostly_unmatched(name)]:
        detail += f"; most labels match no order in {', '.join(unmatched)}"
    if unsure := [name for name, cell in cells.items() if not cell.control.synchronised]:
        detail += f"; synchronising {', '.join(unsure)}"
    duration = live.controller.run.duration_seconds
    advance(min(live.watched_seconds, duration), duration if duration < float("inf") else None, detail)
