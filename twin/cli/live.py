"""``twin run`` and ``twin demo``"""

import enum
import math
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli.collector import collector_paused, resume_collector
from twin.cli.options import (
    DurationOption,
    JournalOption,
    JsonOption,
    LockstepOption,
    LogFormat,
    LogOption,
    OrdersOption,
    PlantArgument,
    SeedOption,
    SetOption,
    SpeedOption,
    checked_speed,
    in_lockstep,
    load_run,
)
from twin.cli.output import note, progress_bar, show_logs
from twin.cli.serving import DashboardOption, IntakeOption, ListenOption, intake_of, services
from twin.cli.summary import conclude, show_progress
from twin.core.errors import InputError
from twin.links import SCHEMES

if TYPE_CHECKING:
    from twin.dashboard.service import Services
    from twin.runtime.controller import Controller
    from twin.runtime.controller.summary import Summary
    from twin.runtime.plant import Plant, Run
    from twin.runtime.plant.intake import IntakeSettings

_DEMO_SPEED, _DEMO_SPEED_FOR_FILES = 20.0, 200.0
_DEMO_WALL_SECONDS = 55.0

Protocol = enum.StrEnum("Protocol", list(SCHEMES))  # type: ignore[misc]


@collector_paused()
def run(
    plant: PlantArgument,
    arm: Annotated[bool, typer.Option("--arm", help="Really drive the equipment.")] = False,
    overrides: SetOption = None,
    orders: OrdersOption = None,
    seed: SeedOption = 0,
    duration: DurationOption = None,
    journal: JournalOption = None,
    intake: IntakeOption = None,
    dashboard: DashboardOption = True,
    listen: ListenOption = None,
    log_format: LogOption = LogFormat.text,
    as_json: JsonOption = False,
) -> None:
    """Drive the equipment at the plant's URLs. Run it again on the same journal to carry on."""
    from twin.runtime.live.loop import run_fast

    show_logs(log_format)
    described = load_run(plant, overrides, orders, seed, duration)
    if not arm:
        links = described.plant.links
        cells = "".join(
            f"\n  {name} at {links[cell.link].url}" for name, cell in described.plant.cells.items()
        )
        raise InputError(
            f"not armed, so nothing was written. With --arm, this moves:{cells}\n"
            "To look without touching, use twin probe or twin shadow."
        )
    taking = intake_of(described.plant, intake)
    if taking is not None and journal is None:
        raise InputError("an order is acknowledged only once it is in the journal, so add --journal FILE")
    if orders is None and taking is None:
        note("Neither --orders nor --intake: unless the journal has orders, they are made up.", "yellow")
    if journal is None:
        note("No --journal: nothing is recorded, and a restart will not know what is on the line.", "yellow")
    with services(plant, dashboard, listen, taking) as beside:
        summary = run_fast(_run(described, journal, beside))
    conclude(summary, as_json)


async def _run(run: "Run", journal: Path | None, beside: "Services") -> "Summary":
    from twin.runtime.controller.summary import summarise
    from twin.runtime.live.running import Driving
    from twin.runtime.recovery import driving

    with driving(run, journal, "run") as (controller, drivers), progress_bar("ARMED") as advance:
        began = controller.now

        def look(controller: "Controller") -> None:
            resume_collector()
            show_progress(advance, controller, began)

        live = Driving(controller, drivers)
        await live.run(look, [beside])
        return _recorded(controller, summarise(controller, live.wall_seconds, None))


def _recorded(controller: "Controller", summary: "Summary") -> "Summary":
    """For ``twin report``. A full disk must not cost the summary too."""
    from twin.runtime.journal.file import JournalFull

    if controller.journal is not None:
        controller.journal.set_meta(summary=summary)
        with suppress(JournalFull):
            controller.journal.flush()
    return summary


def demo(
    plant: PlantArgument = "plant",
    protocol: Annotated[Protocol | None, typer.Option(help="Use this protocol on every link.")] = None,
    speed: SpeedOption = None,
    lockstep: LockstepOption = None,
    overrides: SetOption = None,
    orders: OrdersOption = None,
    seed: SeedOption = 0,
    duration: DurationOption = None,
    journal: JournalOption = None,
    intake: IntakeOption = None,
    dashboard: DashboardOption = True,
    listen: ListenOption = None,
    log_format: LogOption = LogFormat.text,
    as_json: JsonOption = False,
) -> None:
    """Start emulators and the controller on free loopback ports, run, and clean up.

    It ends after about a minute, unless --duration, --orders or --intake says otherwise.
    """
    import asyncio

    from twin.runtime.live.emulator_process import on_loopback
    from twin.runtime.recovery import refuse_to_overwrite

    show_logs(log_format)
    speed = checked_speed(speed, _DEMO_SPEED_FOR_FILES if orders and not duration else _DEMO_SPEED)
    as_written = _as_written(plant, overrides or [], protocol.value if protocol else None)
    lockstep = in_lockstep(as_written, speed, lockstep)
    overrides = [*(overrides or ()), *on_loopback(as_written, protocol.value if protocol else None)]
    if in_lockstep(as_written, speed / 2):  # well past that speed, the links' interval would set the pace
        overrides = [*(f"links.{name}.interval_seconds=0.002" for name in as_written.links), *overrides]
    described = load_run(plant, overrides, orders, seed, duration)
    if journal is not None:
        refuse_to_overwrite(journal)
    wall_seconds = math.inf
    taking = _without_a_foreign_broker(described.plant, intake_of(described.plant, intake))
    if not (orders or duration or taking):
        described, wall_seconds = (
            replace(described, duration_seconds=_DEMO_WALL_SECONDS * speed),
            _DEMO_WALL_SECONDS + 5,
        )

    arguments = [f"--speed={speed}", f"--seed={seed}", *(f"--set={each}" for each in overrides)]
    arguments += [f"--orders={orders}"] * (orders is not None) + ["--lockstep"] * lockstep + ["--", plant]
    for link, layouts in described.plant.layouts_by_link().items():
        note(f"Emulating {', '.join(each.cell for each in layouts)} at {described.plant.links[link].url}")
    note(f"Speed {speed:g}" + (", or less: the plant's clock waits for the controller" if lockstep else ""))
    with (
        services(plant, dashboard, listen, taking) as beside,
        _journal_for(dashboard or taking is not None, journal) as path,
    ):
        summary = asyncio.run(_demo(described, arguments, path, wall_seconds, beside))
    conclude(summary, as_json)
    if not as_json:
        command = "twin" if shutil.which("twin") else sys.argv[0]  # make demo leaves the PATH alone
        note(f"\nThe controller drove emulated PLCs over real sockets, at up to {speed:g} times real time.")
        note(f"Next, try it under faults:     {command} soak {plant} --duration 4h")
        note(f"Or describe your own conveyor: {command} init conveyor")


def _as_written(plant: str, overrides: list[str], protocol: str | None) -> "Plant":
    """``--set`` may give keys of the protocol that ``--protocol`` is about to choose."""
    from twin.runtime.live.emulator_process import on_loopback
    from twin.runtime.plant import load_plant

    try:
        return load_plant(plant, overrides)
    except InputError:
        if protocol is None:
            raise
    bare = load_plant(plant, [each for each in overrides if not each.startswith(("links.", "@"))])
    return load_plant(plant, [*overrides, *on_loopback(bare, protocol)])


def _without_a_foreign_broker(plant: "Plant", intake: "IntakeSettings | None") -> "IntakeSettings | None":
    """A demo touches nothing outside itself, and has a broker only where it emulates a cell on MQTT."""
    if intake is None or intake.link is None:
        return intake
    if intake.link in plant.layouts_by_link() and plant.links[intake.link].protocol == "mqtt":
        return intake
    note(f"This demo has no broker for the link {intake.link}, so orders are taken over HTTP only.", "yellow")
    return intake.model_copy(update={"link": None})


@contextmanager
def _journal_for(needed: bool, journal: Path | None) -> Iterator[Path | None]:
    """The intake cannot do without one, nor can the dashboard's search and histories."""
    from tempfile import TemporaryDirectory

    if not needed or journal is not None:
        yield journal
        return
    with TemporaryDirectory(prefix="twin-") as folder:
        yield Path(folder, "journal.db")


async def _demo(
    run: "Run", arguments: list[str], journal: Path | None, wall_seconds: float, beside: "Services"
) -> "Summary":
    import asyncio

    from twin.dashboard.address import url_of
    from twin.dashboard.server import import_ahead
    from twin.runtime.controller.summary import summarise
    from twin.runtime.live.emulator_process import emulator_process
    from twin.runtime.live.running import Driving
    from twin.runtime.recovery import driving

    if beside.listener is not None:
        import_ahead()
    label = "emulated" if beside.listener is None else f"emulated, see {url_of(beside.listener)}"
    with driving(run, journal, "demo") as (controller, drivers), progress_bar(label) as advance:
        async with emulator_process(arguments) as emulator:
            live = Driving(controller, drivers)
            death = asyncio.create_task(emulator.process.wait())
            death.add_done_callback(lambda _: live.stop())
            beside = replace(beside, emulator=emulator)
            async with emulator.judging(controller):
                await live.run(lambda controller: show_progress(advance, controller), [beside], wall_seconds)
            violations, truth = await emulator.verdict(controller.finished)
        return _recorded(controller, summarise(controller, live.wall_seconds, violations, truth["cells"]))
