"""``twin soak``"""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.options import (
    JsonOption,
    LockstepOption,
    OrdersOption,
    PlantArgument,
    SchedulerOption,
    SeedOption,
    SeedsOption,
    SetOption,
    SpeedOption,
    checked_speed,
    in_lockstep,
    load_run,
)
from twin.cli.output import Advance, note, print_json, print_table, progress_bar, say
from twin.cli.raw_io import ArmOption, ClientOption, IoOption, check_options, print_verdict, soak_plc
from twin.core.errors import InputError, LinkError
from twin.core.words import counted

if TYPE_CHECKING:
    from twin.runtime.soak.campaign import Campaign
    from twin.runtime.soak.emulation import Pace

_LIVE_SPEED = 20.0
_LISTED = 10


def soak(
    plant: PlantArgument,
    seeds: SeedsOption = 1,
    seed: SeedOption = 0,
    duration: Annotated[
        str | None,
        typer.Option(
            metavar="30d", help="Plant time for each seed. Default: 1d; 1h on sockets; 5m with --io."
        ),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Use real sockets and processes, on loopback.")
    ] = False,
    external: Annotated[
        bool, typer.Option("--external", help="Serve the emulators, and judge the controller that connects.")
    ] = False,
    io: IoOption = False,
    client: ClientOption = False,
    arm: ArmOption = False,
    speed: SpeedOption = None,
    lockstep: LockstepOption = None,
    overrides: SetOption = None,
    orders: OrdersOption = None,
    scheduler: SchedulerOption = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the verdict as JUnit XML.")
    ] = None,
    keep: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where the journals of failures go.", show_default=False)
    ] = Path(),
    as_json: JsonOption = False,
) -> None:
    """Run the plant under faults, and give a verdict. A failure comes with a command that repeats it."""
    from dataclasses import replace

    from twin.files.writing import write_file
    from twin.runtime.soak.campaign import Campaign, soak_in_virtual_time
    from twin.runtime.soak.junit import junit_xml
    from twin.runtime.soak.verdicts import check_thresholds_exist

    on_sockets = live or external or io
    check_options(io, client, arm, lockstep)
    for clash, option, cause in (
        (live and external, "--external", "judges another controller, and --live ours; choose one"),
        (external and seeds > 1, "--seeds", "an external controller is judged on one seed at a time"),
        (io and (live or external), "--io", "judges a PLC program, and not a controller; choose one"),
        (io and seeds > 1, "--seeds", "a PLC program is judged on one seed at a time"),
        (on_sockets and scheduler, "--scheduler", "only soaks in virtual time run on a cluster"),
        (not on_sockets and speed is not None, "--speed", "needs --live, --external or --io"),
        (not on_sockets and lockstep is not None, "--lockstep", "needs --live, --external or --io"),
        (
            junit and (junit.is_dir() or not junit.parent.is_dir()),
            junit,
            "is not a file in an existing folder",
        ),
        (keep.is_file(), keep, "is a file; --keep takes a folder"),
    ):
        if clash:
            raise InputError(cause, option)
    duration = duration or ("5m" if io else None)
    run = load_run(
        plant, overrides, orders, seed, duration or ("1h" if on_sockets else "30d" if orders else "1d")
    )
    check_thresholds_exist(run, plant)
    campaign = Campaign(
        replace(run, endless=True), range(seed, seed + seeds), plant, overrides or (), orders, keep
    )
    with progress_bar("soaking") as advance:
        if io:
            report = soak_plc(campaign, client, checked_speed(speed, 1.0), bool(lockstep), advance)
        elif on_sockets:
            pace = _pace(campaign, checked_speed(speed, _LIVE_SPEED if live else 1.0), lockstep)
            report = _soak_on_sockets(campaign, pace, live, advance)
        else:
            report = soak_in_virtual_time(campaign, scheduler, advance)
    if as_json:
        print_json(report)
    else:
        (print_verdict if io else _print)(report)
    if junit is not None:
        write_file(junit, junit_xml(report, Path(plant).stem))
    if any(failure.get("inconclusive") for failure in report["failures"]):
        raise typer.Exit(LinkError.exit_code)
    raise typer.Exit(0 if report["ok"] else 1)


def _pace(campaign: "Campaign", speed: float, lockstep: bool | None) -> "Pace":
    from twin.runtime.soak.emulation import Pace

    return Pace(speed, in_lockstep(campaign.run.plant, speed, lockstep))


def _soak_on_sockets(campaign: "Campaign", pace: "Pace", live: bool, advance: Advance) -> dict[str, Any]:
    from twin.runtime.soak.external import soak_external
    from twin.runtime.soak.live import soak_live

    def serving() -> None:
        plant = campaign.run.plant
        for link, layouts in plant.layouts_by_link().items():
            note(f"serving {', '.join(layout.cell for layout in layouts)} at {plant.links[link].url}")
        note("The plant's clock starts with the controller's first heartbeat.")

    return soak_live(campaign, pace, advance) if live else soak_external(campaign, pace, serving, advance)


def _print(report: dict[str, Any]) -> None:
    from twin.core.durations import format_duration

    checks = {failure["seed"]: failure["check"] for failure in report["failures"]}
    rows = (
        (
            str(result["seed"]),
            format_duration(result["plant_seconds"]),
            sum(result["faults"].values()),
            result["orders"].get("completed"),
            result["orders"].get("held"),
            result["rightly_held"] if result["orders"] else None,
            checks.get(result["seed"], "passed" if result["drained"] else "passed, still at work"),
        )
        for result in report["results"]
    )
    print_table(("seed", "plant time", "faults", "orders completed", "held", "rightly", "verdict"), rows)
    _print_coverage(report)
    for result in report["results"]:
        if samples := result["samples"]:
            _print_resources(result["seed"], samples)
    for failure in report["failures"][:_LISTED]:
        _print_failure(failure)
    faults = counted(report["faults_injected"], "fault")
    total = f"{format_duration(report['plant_seconds'])} of plant time and {faults}"
    if report["ok"]:
        say(f"PASSED: {total}.", "bold green")
    else:
        seeds = counted(report["runs"], "seed")
        say(f"FAILED: {len(report['failures'])} of {seeds}, in {total}.", "bold red")


def _print_coverage(report: dict[str, Any]) -> None:
    if report["faults"]:
        say("Struck: " + ", ".join(f"{kind} {times:,}" for kind, times in report["faults"].items()) + ".")
    alarms: Counter[str] = Counter()
    for alarm in (each for result in report["results"] for each in result["alarms"]):
        alarms[alarm["code"]] += alarm["raised"]
    if alarms:
        say("Alarms: " + ", ".join(f"{code} {times:,}" for code, times in sorted(alarms.items())) + ".")
    if stalls := sum(cell.get("stalls", 0) for each in report["results"] for cell in each["cells"].values()):
        say(
            f"A sorter stalled {counted(stalls, 'time')}. If that is often, look at its policy and lanes.",
            "yellow",
        )
    if report["never_struck"]:
        say(
            f"Faults that never occurred, and so were not tested: {', '.join(report['never_struck'])}.",
            "yellow",
        )
    if excused := [each for result in report["results"] for each in result["excused"]]:
        found, first = counted(len(excused), "finding"), excused[0]["detail"]
        cause = "A power cut took the journal's last seconds, so the controller ordered some work again"
        remedy = 'That does not fail the soak; journal.survives = "power-cut" prevents it.'
        say(f"{cause}. This led to {found}, such as: {first}. {remedy}", "yellow")


def _print_resources(seed: int, samples: list[dict[str, float]]) -> None:
    from statistics import median

    gauges = [name for name in samples[0] if not name.endswith(("_seconds", "_life"))]
    series = {name.replace("_", " "): [sample[name] for sample in samples] for name in gauges}
    rows = ((name, values[0], median(values), max(values), values[-1]) for name, values in series.items())
    print_table((f"seed {seed}", "first", "median", "highest", "last"), rows)


def _print_failure(failure: dict[str, Any]) -> None:
    say("Seed {seed}: {check} at {time:.1f} s: {detail}".format(**failure), "bold red")
    faults = failure["faults"]
    if not faults:
        say("  with no fault at all")
    elif len(faults) > _LISTED:
        say(f"  after {len(faults) - _LISTED:,} earlier faults")
    for fault in faults[-_LISTED:]:
        target = fault.get("cell") or fault.get("link") or fault.get("tag")
        lasting = f" for {fault['duration']:g} s" if fault["duration"] else ""
        say(f"  at {fault['at']:.1f} s: {fault['kind']}{f' on {target}' if target else ''}{lasting}")
    if failure["journal"]:
        say(f"  journal: {failure['journal']}")
    say(f"  {failure['reproduce']}\n", "bold")
