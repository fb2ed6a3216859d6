"""Shows a run while it goes on, and how it ended."""

import math
from typing import TYPE_CHECKING, Any

import typer

from twin.cli.output import Advance, number, print_json, print_table, say
from twin.core.words import counted

if TYPE_CHECKING:
    from twin.runtime.controller import Controller

_LISTED = 10
_RATES = ("totes_per_hour", "lines_per_hour", "orders_per_hour")


def show_progress(advance: Advance, controller: "Controller", began: float = 0.0) -> None:
    """``began`` is the plant time at this start, from which the duration counts."""
    from twin.core.durations import format_duration

    desk, run = controller.desk.state, controller.run
    ended = sum(desk.ended.values())
    detail = f"{format_duration(controller.now)}, {ended:,} of {desk.accepted:,} orders ended"
    name, cell = max(controller.cells.items(), key=lambda item: item[1].record.now * bool(item[1].recent))
    if cell.recent:
        detail += f"; {name}: {cell.control.words(cell.recent[-1][1].command)}"
    if run.duration_seconds < math.inf:
        advance(min(controller.now - began, run.duration_seconds), run.duration_seconds, detail)
    else:
        advance(ended, desk.accepted if run.orders is not None else None, detail)


def conclude(summary: dict[str, Any], as_json: bool) -> None:
    """Print the summary, and exit with 1 if it is not ok."""
    if as_json:
        print_json(summary)
    else:
        print_summary(summary)
    if not summary["ok"]:
        raise typer.Exit(1)


def print_summary(summary: dict[str, Any]) -> None:
    from twin.core.durations import format_duration

    orders = summary["orders"]
    plant, wall = format_duration(summary["plant_seconds"]), format_duration(summary["wall_seconds"])
    say(f"Ran {plant} of plant time in {wall}.", "bold")
    if orders["lines_read"]:
        say(f"Lines:   {orders['lines_read']:,} read, {orders['lines_skipped']:,} skipped")
    rest = "".join(f", {orders[key]:,} {key}" for key in ("held", "cancelled", "open") if orders[key])
    say(f"Orders:  {orders['accepted']:,} accepted, {orders['completed']:,} completed{rest}")
    for held in summary["held"][:_LISTED]:
        say(f"  held {held['order']}: {held['reason']}", "yellow")
    _print_cells(summary["cells"], summary.get("time_shares", {}))
    for name, loads in summary.get("busiest", {}).items():
        say(f"Busiest in {name}: " + ", ".join(f"{part} {share:.0%}" for part, share in loads.items()))
    if summary["bottleneck"]:
        say(f"Bottleneck: {summary['bottleneck']}")
    for each in summary.get("stuck", ()):
        say(f"STUCK {each['cell']}: {each['reason']}", "red")
    if summary.get("set_aside"):
        say(f"Set aside as unusable: {summary['set_aside']:,}. The journal has each, as it came.", "yellow")
    if summary["alarms"]:
        say(
            "Alarms: " + ", ".join(f"{a['cell']} {a['code']} ({a['raised']})" for a in summary["alarms"]),
            "yellow",
        )
    if summary["checked"]:
        print_violations(summary)
    else:
        say("The goods were not checked: only an emulator or a simulation knows where they really went.")


def _print_cells(cells: dict[str, dict[str, Any]], shares: dict[str, dict[str, float]]) -> None:
    """Each cell's rate, late answers and use of its time. A single cell has room for all its figures."""
    rows = []
    for name, figures in cells.items():
        rates = [key for key in _RATES if figures.get(key)]
        rate = f"{number(figures[rates[0]])} {rates[0].replace('_', ' ')}" if rates else "nothing finished"
        spent = ", ".join(
            f"{state} {share:.0%}" for state, share in shares.get(name, {}).items() if share >= 0.005
        )
        rows.append((name, rate, figures["decisions"], figures["late_decisions"], spent))
    say("")
    print_table(("cell", "throughput", "decisions", "too late", "time"), rows)
    if len(cells) > 1:
        say("Add --json for each cell's other figures.", "dim")
    else:
        (figures,) = cells.values()
        shown: dict[str, float] = {}
        for key, value in figures.items():
            if isinstance(value, dict):
                shown |= {f"{key}: {part}": each for part, each in value.items()}
            elif value and not key.endswith("decisions"):
                shown[key.replace("_", " ")] = value
        for key, value in shown.items():
            say(f"  {key:<{max(map(len, shown))}}  {number(value):>10}")
    say("")


def print_violations(summary: dict[str, Any]) -> None:
    for violation in summary["violations"][:_LISTED]:
        say(f"VIOLATION {violation['check']} at {violation['time']:.1f} s: {violation['detail']}", "bold red")
    if not summary["violations"]:
        say("No violation.", "green")


def print_differences(summary: dict[str, Any], other_side: str) -> None:
    from twin.runtime.shadow.wording import decision_in_words, time_of

    agreement = [
        (
            row["cell"],
            decision_in_words(row["decision"]),
            row["compared"],
            row["differing"],
            row["percent"],
        )
        for row in summary["agreement"]
    ]
    if agreement:
        print_table(("cell", "decision", "compared", "differing", "agreement %"), agreement)
    if any(row["percent"] is None for row in summary["agreement"]):
        say("No percentage is given where too little was compared.", "dim")
    if differences := summary["differences"][:_LISTED]:
        keys = ("cell", "situation", "theirs", "ours", "reason")
        header = ("time", "cell", "after", other_side, "ours", "our reason")
        rows = ([time_of(row), *(row[key] for key in keys)] for row in differences)
        print_table(header, rows, "The first differences")
    say(
        f"{counted(summary['compared'], 'decision')} compared, {summary['differing']:,} differ; "
        + f"{summary['equivalent']:,} are as good as ours; " * bool(summary["equivalent"])
        + f"{summary['not_compared']:,} not compared, {summary['missed_reports']:,} reports missed.",
        "bold",
    )
