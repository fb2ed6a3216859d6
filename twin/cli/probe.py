"""``twin probe``"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.options import (
    JsonOption,
    LinkOption,
    PlantArgument,
    SetOption,
    addresses_by_link,
    duration_seconds,
)
from twin.cli.output import note, print_json, print_table, say
from twin.cli.probe_sample import probe_sample, that_can_be_probed
from twin.core.errors import InputError, LinkError, suggest

if TYPE_CHECKING:
    from twin.links.survey import Finding, Intervals, Survey
    from twin.runtime.plant import Plant

_TAGS_SHOWN = 40
_PROBLEMS_SHOWN = 12


def probe(
    plant: PlantArgument,
    patterns: Annotated[
        list[str] | None,
        typer.Option("--tag", metavar="PATTERN", help="Show these tags in full; * matches anything."),
    ] = None,
    link: LinkOption = None,
    duration: Annotated[
        str | None, typer.Option(metavar="30s", help="Listen this long, not just until each PLC shows life.")
    ] = None,
    sample: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Decode this file of telegrams, and connect to nothing."),
    ] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test the bindings against the equipment. Writes nothing.

    Exits with 1 if it finds a fault, and with 3 if a link cannot be reached. A doubt alone gives 0.
    """
    import asyncio

    from twin.links.probe import probe_link
    from twin.runtime.plant import load_plant
    from twin.runtime.shadow.coverage import findings

    loaded = load_plant(plant, overrides or ())
    links = addresses_by_link(loaded, link)
    if sample is not None:
        raise typer.Exit(0 if probe_sample(links, sample, as_json) else 1)
    links = that_can_be_probed(links)
    listen_seconds = None if duration is None else duration_seconds(duration)
    names = [tag.name for each in links.values() for block in each.blocks for tag in block.tags]
    chosen = {name for pattern in patterns or () for name in _matching(pattern, names)}
    surveys = {}
    for name, addresses in links.items():  # in turn, so that one does not disturb another's timing
        note(f"probing {name} at {addresses.config.url}")
        surveys[name] = asyncio.run(probe_link(addresses, _deadlines(loaded, name), chosen, listen_seconds))
    ok = all(survey.ok for survey in surveys.values())
    shadow, coverage = findings(loaded)
    if as_json:
        print_json(
            {
                "ok": ok,
                "links": {name: _as_json(survey) for name, survey in surveys.items()},
                "shadow": shadow,
            }
        )
    else:
        for name, survey in surveys.items():
            if not survey.unreachable:
                _print(name, survey)
        say("\n".join(coverage))
    if unreachable := [survey.unreachable for survey in surveys.values() if survey.unreachable]:
        raise LinkError("\n".join(unreachable))
    raise typer.Exit(0 if ok else 1)


def _matching(pattern: str, names: Sequence[str]) -> list[str]:
    if matching := [name for name in names if fnmatchcase(name, pattern)]:
        return matching
    raise InputError(f"no tag matches {pattern!r}; {suggest(pattern, names)}", "--tag")


def _deadlines(plant: "Plant", link: str) -> dict[str, float]:
    deadlines = {}
    for layout in plant.layouts_by_link()[link]:
        of_channels = filter(None, (channel.deadline_seconds for channel in layout.signals.commands))
        deadlines[layout.cell] = min([plant.cells[layout.cell].deadline_seconds, *of_channels])
    return deadlines


def _as_json(survey: "Survey") -> dict[str, Any]:
    keys = ("found", "type", "value", "writable", "fault", "doubt", "near_matches", "alternatives")
    return {
        "url": survey.config.url,
        "ok": survey.ok,
        "unreachable": survey.unreachable,
        "faults": survey.faults,
        "intervals": {**asdict(survey.intervals), "answer_seconds": survey.intervals.answer_seconds},
        "deadline_seconds": survey.deadlines,
        "tags": [
            {"name": each.tag.name, "address": str(each.address), **{key: getattr(each, key) for key in keys}}
            for each in survey.findings
        ],
    }


def _print(name: str, survey: "Survey") -> None:
    say(f"Link {name}, {survey.config.url}", "bold")
    say(_timing(survey.intervals))
    by_cell: dict[str, list[Finding]] = defaultdict(list)
    for each in survey.findings:
        by_cell[each.cell].append(each)
    header = ("cell", "tags", "found", "missing", "silent", "faults", "doubts", "deadline (ms)")
    print_table(
        header, [(cell, *_counts(own), 1000 * survey.deadlines[cell]) for cell, own in by_cell.items()]
    )

    chosen = [each for each in survey.findings if each.tag.name in survey.chosen]
    bound = [each for each in survey.findings if survey.addresses.is_bound(each.tag)]
    if shown := chosen or (bound if len(bound) <= _TAGS_SHOWN else []):
        print_table(("tag", "address", "found", "type", "value", "writable"), map(_row, shown))
    for each in chosen if len(chosen) <= _TAGS_SHOWN else ():
        if each.alternatives and not (each.fault or each.doubt):
            say(f"{each.tag.name} could also be read as:")
            _print_hints(each)
    for fault in survey.faults:
        say(f"FAULT {fault}", "red")
    _print_problems(survey)
    doubts = "; look at the doubts" * any(each.doubt for each in survey.findings)
    verdict = f"{name}: no fault found{doubts}." if survey.ok else f"{name}: faults found."
    say(f"{verdict} Nothing was written.\n", "green" if survey.ok else "red")


def _timing(intervals: "Intervals") -> str:
    figures = {
        "asked": intervals.requested_seconds,
        "revised": intervals.revised_seconds,
        "measured": intervals.measured_seconds,
    }
    parts = [f"{word} {_ms(seconds)}" for word, seconds in figures.items() if seconds is not None]
    return (
        f"Interval: {', '.join(parts) or 'none, since messages are pushed'}. "
        f"Round trip: {_ms(intervals.round_trip_seconds)}. "
        f"An answer takes about {_ms(intervals.answer_seconds)}."
    )


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:,.{1 if seconds < 0.1 else 0}f} ms"


def _counts(findings: Sequence["Finding"]) -> list[int]:
    found = [sum(each.found is state for each in findings) for state in (True, False, None)]
    faults, doubts = sum(bool(each.fault) for each in findings), sum(bool(each.doubt) for each in findings)
    return [len(findings), *found, faults, doubts]


def _row(finding: "Finding") -> tuple[str, ...]:
    words = {True: "yes", False: "no", None: "?"}
    found, writable = words[finding.found], words[finding.writable]
    return finding.tag.name, str(finding.address), found, finding.type, _value(finding.value), writable


def _value(value: object) -> str:
    return "-" if value is None else f"{value:.7g}" if isinstance(value, float) else repr(value)


def _print_problems(survey: "Survey") -> None:
    """Tags with one complaint stand together, and those with hints are shown first."""
    groups: dict[tuple[bool, str], list[Finding]] = defaultdict(list)
    for each in survey.findings:
        if each.fault or each.doubt:
            groups[not each.fault, each.fault or each.doubt].append(each)
    ranked = sorted(groups.items(), key=lambda group: group[0][0])
    for (is_doubt, text), findings in ranked[:_PROBLEMS_SHOWN]:
        count = f" ({len(findings):,} tags)" if len(findings) > 1 else ""
        say(f"{'DOUBT' if is_doubt else 'FAULT'} {text}{count}", "yellow" if is_doubt else "red")
        families: dict[str, Finding] = {}
        for each in sorted(findings, key=lambda each: not (each.near_matches or each.alternatives)):
            families.setdefault(each.tag.family, each)
        examples = list(families.values())[:3]
        for each in examples:
            reads = "" if each.value is None else f" reads {_value(each.value)}"
            say(f"  {each.tag.name} at {each.address}{reads}")
            _print_hints(each)
        if len(findings) > len(examples):
            say(f"  and {len(findings) - len(examples):,} more")
    if len(ranked) > _PROBLEMS_SHOWN:
        say(f"{len(ranked) - _PROBLEMS_SHOWN:,} other complaints are not shown; --json has them all.")


def _print_hints(finding: "Finding") -> None:
    if finding.near_matches:
        say(f"      did you mean {' or '.join(finding.near_matches)}?")
    for label, value in finding.alternatives.items():
        say(f"      {_value(value):>14}  {label}")
