"""What ``--io`` adds to ``plc-emulator``, ``twin soak`` and ``twin tags export``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.output import Advance, note, print_table, say
from twin.core.errors import InputError, suggest
from twin.core.words import counted

if TYPE_CHECKING:
    from twin.links.addresses import AddressMap
    from twin.runtime.plant import Plant
    from twin.runtime.plant.raw_io import RawIo
    from twin.runtime.soak.campaign import Campaign

IoOption = Annotated[
    bool,
    typer.Option("--io", help="A conveyor's raw I/O, for your own PLC program: eyes, motors and diverters."),
]
ClientOption = Annotated[
    bool, typer.Option("--client", help="With --io: the PLC is the server, and the equipment its client.")
]
ArmOption = Annotated[
    bool, typer.Option("--arm", help="With --client: allow writing the inputs into that PLC.")
]

_CHANGES_SHOWN = 15
_SOON_SECONDS = 30.0


def check_options(io: bool, client: bool, arm: bool | None = None, lockstep: bool | None = None) -> None:
    """``arm`` is None for a command that writes to no PLC."""
    armed = (
        "writes eyes and scanners into the PLC, which may then move real machines; add --arm if it is safe"
    )
    for clash, option, cause in (
        (client and not io, "--client", "needs --io"),
        (arm and not client, "--arm", "is only for --io --client"),
        (client and arm is False, "--client", armed),
        (
            client and lockstep,
            "--lockstep",
            "needs the PLC to write its outputs, so it cannot go with --client",
        ),
    ):
        if clash:
            raise InputError(cause, option)


def raw_io_of(plant: "Plant", client: bool, file: str, quiet: bool = False) -> "RawIo":
    from twin.runtime.plant.raw_io import raw_io, remarks

    io = raw_io(plant, client, file)
    for remark in () if quiet else remarks(plant):
        note(remark)
    return io


def raw_io_links(
    plant: "Plant", client: bool, file: str, only: str | None
) -> dict[str, "AddressMap[Any, Any]"]:
    links = raw_io_of(plant, client, file).links
    if only is not None and only not in links:
        raise InputError(f"no raw I/O is on a link {only!r}; {suggest(only, links)}", "--link")
    return {name: addresses for name, addresses in links.items() if only in (None, name)}


def say_where(io: "RawIo") -> None:
    for link, addresses in io.links.items():
        cells, url = ", ".join(io.cells_on(link)), addresses.config.url
        note(
            f"exchanging the raw I/O of {cells} with {url}"
            if addresses.client
            else f"serving the raw I/O of {cells} at {url}"
        )
    note("The plant's clock starts when the PLC is first heard.")


def soak_plc(
    campaign: "Campaign", client: bool, speed: float, lockstep: bool, advance: Advance
) -> dict[str, Any]:
    from twin.runtime.soak.raw_io import soak_raw_io

    io = raw_io_of(campaign.run.plant, client, campaign.plant)
    options = ["--io", *["--client", "--arm"] * client, *["--lockstep"] * lockstep]
    options += ["--speed", f"{speed:g}"] * (speed != 1)
    return soak_raw_io(campaign, io, options, lambda: say_where(io), advance)


def print_exits(cells: dict[str, Any]) -> None:
    rows = ((name, place, totes) for name, cell in cells.items() for place, totes in cell["exits"].items())
    print_table(("cell", "exit", "totes"), rows)


def print_lapses(summary: dict[str, Any]) -> None:
    if times := summary["behind"]["times"]:
        longest = f"by up to {1000 * summary['behind']['longest_seconds']:.0f} ms"
        slip = f"its clock slipped {summary['slipped_seconds']:.1f} s"
        say(f"The emulator fell behind {counted(times, 'time')}, {longest}; {slip}.", "yellow")
    for each in summary.get("violations", ())[:_CHANGES_SHOWN]:
        if (lapse := each["last_lapse"]) and (since := each["time"] - lapse["time"]) < _SOON_SECONDS:
            what = "The {check} at {time:.1f} s".format(**each)
            say(f"{what} came {since:.1f} s after one, and may not be the PLC's fault.")


def print_verdict(report: dict[str, Any]) -> None:
    from twin.core.durations import format_duration

    print_exits(report["results"][0]["cells"])
    faults = counted(report["faults_injected"], "fault")
    total = f"{format_duration(report['plant_seconds'])} of plant time and {faults}"
    for failure in report["failures"]:
        say("Seed {seed}: {check} at {time:.1f} s: {detail}".format(**failure), "bold red")
        for change in failure["io_near"][-_CHANGES_SHOWN:]:
            value = int(change["value"]) if isinstance(change["value"], bool) else change["value"]
            say(f"  {change['time']:9.3f} s  {change['tag']} {value}")
        say(f"  the last seconds of I/O: {Path(failure['io_file'])}")
        say(f"  {failure['reproduce']}\n", "bold")
    print_lapses(report)
    if report["ok"]:
        say(f"PASSED: {total}.", "bold green")
    elif report["failures"][0]["inconclusive"]:
        say(f"NO VERDICT on the PLC: the emulator fell behind, in {total}.", "bold yellow")
    else:
        say(f"FAILED, in {total}.", "bold red")
