"""``twin replay``, ``twin calibrate``, ``twin export``, and the journal's part of ``twin check``"""

from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.cli.options import JournalArgument, JsonOption, SetOption
from twin.cli.output import print_json, print_table, progress_bar, say
from twin.cli.summary import print_differences
from twin.core.errors import InputError

if TYPE_CHECKING:
    from twin.runtime.plant import Run


def replay(journal: JournalArgument, overrides: SetOption = None, as_json: JsonOption = False) -> None:
    """Make a journal's decisions again from its recorded inputs, and show any that differ.

    With --set, this shows where another policy would have decided otherwise.
    """
    from twin.runtime.shadow.replay import replay

    with progress_bar("replaying") as advance:
        summary = replay(journal, overrides or (), advance)
    if as_json:
        print_json(summary)
    else:
        print_differences(summary, "recorded")
    raise typer.Exit(0 if summary["ok"] else 1)


def calibrate(
    journal: JournalArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the fitted values here, for --set @FILE.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit the twin's speeds and handling times to the movements that a journal recorded."""
    from twin.files.writing import refuse_to_replace, write_file
    from twin.runtime.shadow.calibration import calibrate

    refuse_to_replace(output, {"the journal itself": journal})
    fits, devices = calibrate(journal)
    if not fits:
        raise InputError("holds too few finished moves to fit anything", journal)
    if output is not None:
        lines = [
            f"{fit.key} = {fit.fitted}  # fitted to {fit.moves} moves; was {fit.configured}\n" for fit in fits
        ]
        write_file(output, "".join(lines).encode())
    if as_json:
        overrides = {fit.key: fit.fitted for fit in fits}
        print_json({"overrides": overrides, "devices": [asdict(device) for device in devices]})
        return
    print_table(("cell", "device", "moves", "observed / predicted", "drifting"), map(astuple, devices))
    print_table(("key", "configured", "fitted", "moves"), map(astuple, fits))
    say(f"Use them with --set @{output}" if output else "Add -o FILE to write them as overrides.")


def export(
    journal: JournalArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .csv or .jsonl file.")],
) -> None:
    """Write a journal's entries as CSV or JSON Lines."""
    from twin.files.writing import refuse_to_replace
    from twin.runtime.journal.export import export

    refuse_to_replace(output, {"the journal itself": journal})
    say(f"Wrote {export(journal, output):,} entries to {output}")


def forecast_start(journal: Path, run: "Run") -> tuple[dict[str, Any], list[str]]:
    """What ``twin run`` would do on this journal, as JSON values and as lines of text."""
    from twin.runtime.recovery import preview

    if (review := preview(journal, run)) is None:
        said = "a run would start a new one, and know nothing of earlier orders or of work on the line"
        return {"new": True, "accepted": True, "changes": []}, [f"{journal} holds no journal yet: {said}."]
    refusals = review.refusals
    changes = [{**asdict(change), "refusal": refusals.get(change.key)} for change in review.changes]
    if refusals:
        lines = [f"A run on {journal} would be refused, and change nothing."]
    elif changes:
        lines = [f"A run on {journal} would apply these changes, and carry on."]
    else:
        lines = [f"A run on {journal} would carry on; no key of a cell or flow has changed."]
    for change in review.changes:
        lines.append(
            f"  refused: {refusals[change.key]}" if change.key in refusals else f"  accepted: {change}"
        )
    if review.touches_equipment:
        lines.append("  The PLCs must match these keys before you start. This check does not ask them.")
    if any(change.key.count(".") == 1 and change.key.startswith("cells.") for change in review.changes):
        lines.append(
            "  Adding or removing a cell can move the default addresses on its link: export the tags again."
        )
    return {"new": False, "accepted": not refusals, "changes": changes}, lines
