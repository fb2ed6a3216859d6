"""What ``twin shadow`` prints for people."""

from typing import Any

from twin.cli.output import print_table, say
from twin.cli.summary import print_differences
from twin.core.words import counted

_PROBLEMS_SHOWN = 10
_KINDS = {"differs": "differs", "equal": "as good as ours", "unknown": "not compared"}


def _in_words(each: dict[str, Any]) -> dict[str, Any]:
    situation = f"line {each['line']:,}" if each["line"] else each["situation_text"]
    return each | {"situation": situation, "theirs": each["theirs_text"], "ours": each["ours_text"]}


def print_shadow(summary: dict[str, Any]) -> None:
    from twin.runtime.shadow.estimate import in_words
    from twin.runtime.shadow.wording import lines_of, passed_by

    for warning in summary["warnings"]:
        say(f"Warning: {warning}", "bold yellow")
    if log := summary.get("log"):
        say(f"{log['file']}: {counted(log['rows'], 'row')}, of which {log['unusable']:,} could not be used.")
        for each in log["problems"][:_PROBLEMS_SHOWN]:
            say("  line {line}: {cause}".format(**each), "yellow")
        if log["unusable"] > _PROBLEMS_SHOWN:
            print_table(("why rows could not be used", "rows"), log["unusable_by_cause"].items())
    for cell, site in summary["site"].items():
        answers = site["answer_seconds"]
        timed = f", answered in {1000 * answers['median']:,.0f} ms at the median" if answers else ""
        figures = "{scans:,} scans, {read_rate:.1%} read, {recirculation:.1%} recirculating".format(**site)
        say(f"{cell}: {figures}{timed}.")
    if causes := sorted(summary["causes"], key=lambda each: list(_KINDS).index(each["kind"])):
        header = ("cell", "the incumbent's choice", "cause", "decisions", *["lines"] * bool(log))
        rows = (
            (each["cell"], _KINDS[each["kind"]], each["cause"], each["count"], lines_of(each))
            for each in causes
        )
        print_table(header, (row[: len(header)] for row in rows))
    print_differences(
        {**summary, "differences": list(map(_in_words, summary["differences"]))}, "the incumbent"
    )
    if missed := summary["missed_commands"]:
        say(f"{missed:,} of the incumbent's commands were missed; try a shorter interval_seconds.", "yellow")
    for name in summary["synchronising"]:
        say(f"{name} was still synchronising at the end.", "yellow")
    for line in (*in_words(summary["estimate"]), *passed_by(summary)):
        say(line)
