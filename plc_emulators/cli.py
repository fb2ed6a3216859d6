"""The ``plc-emulator`` command."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.collector import collector_paused, resume_collector
from twin.cli.options import (
    DurationOption,
    JsonOption,
    OrdersOption,
    PlantArgument,
    SeedOption,
    SetOption,
    SpeedOption,
    checked_speed,
    load_run,
)
from twin.cli.output import note, print_json, run_command_line, say, show_logs
from twin.cli.raw_io import (
    ArmOption,
    ClientOption,
    IoOption,
    check_options,
    print_exits,
    print_lapses,
    raw_io_of,
)
from twin.cli.summary import print_violations
from twin.core.errors import InputError

if TYPE_CHECKING:
    from plc_emulators.scan import Emulator

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.command(no_args_is_help=True)
def emulate(
    plant: PlantArgument,
    speed: SpeedOption = None,
    lockstep: Annotated[
        bool, typer.Option(help="Let the plant's clock wait for the controller, or the PLC.")
    ] = False,
    overrides: SetOption = None,
    orders: OrdersOption = None,
    seed: SeedOption = 0,
    duration: DurationOption = None,
    as_json: JsonOption = False,
    io: IoOption = False,
    client: ClientOption = False,
    arm: ArmOption = False,
    dashboard: Annotated[bool, typer.Option(help="With --io: serve the page with the moving plan.")] = True,
    listen: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="With --io: where; a free port if not given.")
    ] = None,
    console: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Serve the plant's devices at the URLs of its links, until Ctrl-C.

    Give it the controller's --set, --orders and --seed, so that both start from the same stock.
    """
    import asyncio

    from plc_emulators.scan import Emulator

    show_logs()
    check_options(io, client, arm, lockstep)
    if listen and not (io and dashboard):
        raise InputError("is only for the page of --io", "--listen")
    run, speed = load_run(plant, overrides, orders, seed, duration, quiet=console), checked_speed(speed, 1.0)
    if io:
        cells = raw_io_of(run.plant, client, plant, quiet=console)
        from plc_emulators.raw_io import command, cycle

        emulator = cycle.IoEmulator(run, cells, speed, lockstep, strict=console)
        with (
            command.page_at(listen, Path(plant).stem) if dashboard and not console else nullcontext() as page
        ):
            summary = asyncio.run(command.serve(emulator, page, console))
    else:
        with collector_paused():  # searching 500 cells for garbage would stop them for a second each time
            summary = asyncio.run(_serve(Emulator(run, speed, lockstep), console))
    if console:
        return
    if as_json:
        print_json(summary)
    else:
        say("Ran {plant_seconds:.0f} s of plant time, and slipped {slipped_seconds:.1f} s.".format(**summary))
        if io:
            print_exits(summary["cells"])
            print_lapses(summary)
            if not summary["plc_heard"]:
                say("No PLC was heard, so nothing moved.", "yellow")
        print_violations(summary)
    raise typer.Exit(0 if summary["ok"] else 1)


async def _serve(emulator: "Emulator", console: bool) -> dict[str, Any]:
    import asyncio

    from plc_emulators.console import serve_console
    from twin.runtime.live.running import on_interrupt

    interrupted = asyncio.Event()
    tasks: list[asyncio.Task[Any]] = []
    with on_interrupt((lambda: None) if console else interrupted.set):
        try:
            await emulator.start()
            resume_collector()
            tasks.append(asyncio.create_task(emulator.scan_until_over()))
            tasks.append(asyncio.create_task(serve_console(emulator) if console else interrupted.wait()))
            for link, layouts in emulator.run.plant.layouts_by_link().items() if not console else ():
                cells = ", ".join(layout.cell for layout in layouts)
                note(f"serving {cells} at {emulator.run.plant.links[link].url}")
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await emulator.stop()
    return emulator.summary()


def main() -> None:
    run_command_line(app)
