"""The latest decisions, as sentences."""

import time
from collections import defaultdict, deque
from functools import partial
from heapq import nlargest
from itertools import islice

from twin.core.control import Decision
from twin.dashboard.views import Json
from twin.runtime.controller import Controller
from twin.runtime.controller.cell import Cell

_LISTED = 25


class Decisions:
    """Each is worded as it is made: a moment later the controller may have forgotten the tote."""

    def __init__(self) -> None:
        self._latest: dict[str, deque[tuple[float, float, str, str, str]]] = defaultdict(
            partial(deque, maxlen=_LISTED)
        )

    def follow(self, controller: Controller) -> None:
        for cell in controller.cells.values():
            cell.on_decision = partial(self._note, cell)

    def latest(self, only: str | None) -> list[Json]:
        """The latest first. Each cell gets a share, or a busy one would push the others out."""
        cells = [rows for name, rows in self._latest.items() if only in (None, name)]
        share = max(1, _LISTED // max(1, len(cells)))
        rows = nlargest(
            2 * _LISTED,
            (row for each in cells for row in islice(reversed(each), share)),
            key=lambda row: row[0],
        )
        return [dict(zip(("time", "wall", "cell", "text", "reason"), row, strict=True)) for row in rows]

    def _note(self, cell: Cell, decision: Decision) -> None:
        words = cell.control.words(decision.command)
        self._latest[cell.name].append((cell.record.now, time.time(), cell.name, words, decision.reason))
