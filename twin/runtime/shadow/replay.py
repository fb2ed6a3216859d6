"""Decides again from a journal's inputs, and compares with the commands that it holds."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from twin.core.control import Planned
from twin.runtime.controller.controller import solve_at_once
from twin.runtime.journal.entries import Changed, Met
from twin.runtime.journal.file import reading
from twin.runtime.recovery import Playback, recorded_run
from twin.runtime.shadow.decisions import Comparer, Tally


def replay(
    path: Path, overrides: Sequence[str] = (), progress: Callable[[float, float], object] | None = None
) -> dict[str, Any]:
    """A cell that ``overrides`` change solves its plans anew; any other takes the recorded ones."""
    with reading(path) as journal:
        playback, tally = Playback(journal, overrides=overrides), Tally()
        ours = journal.meta["mode"] != "shadow"

        def under_these_keys() -> tuple[dict[str, Comparer], set[str]]:
            cells = playback.controller.cells
            original = recorded_run(journal, after=playback.number).plant.cells
            changed = {name for name, cell in cells.items() if cell.config != original[name]}
            return {name: Comparer(cell, tally, same_beliefs=ours) for name, cell in cells.items()}, changed

        comparers, changed = under_these_keys()
        # In a shadow's journal, and under another policy, differences are the answer and no fault.
        expected = bool(changed) or not ours
        first, last = journal.span()
        for entry, cell, event in playback.events():
            if cell is None or entry.role in ("notice", "action"):
                playback.apply(entry, cell, event)
                if isinstance(event, Changed):
                    comparers, changed = under_these_keys()
                    expected |= bool(changed)
                continue
            comparer = comparers[cell.name]
            comparer.time_passes(entry.time)
            cell.record.now = entry.time
            if entry.role == "command":
                comparer.follow(event, entry.reason)
            elif cell.name not in changed or isinstance(event, Met):
                playback.apply(entry, cell, event)
            elif not isinstance(event, Planned):
                cell.observe(event)
            if entry.role == "report":
                comparer.situation = event
            while cell.plans:
                plan = cell.plans.pop(0)
                if cell.name in changed:
                    cell.observe(solve_at_once(cell, plan))
            if progress is not None and entry.number % 4096 == 0:
                progress(entry.time - first, last - first)
    return {
        "ok": expected or not tally.differing,
        "missed_reports": sum(cell.record.missed_reports for cell in playback.controller.cells.values()),
        "plant_seconds": last - first,
        **tally.summary(),
    }
