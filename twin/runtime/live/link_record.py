"""Gives a link its place in the journal, and keeps its latest telegrams for the dashboard."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from heapq import merge
from typing import Any, NamedTuple

from twin.links.record import Telegram
from twin.runtime.controller.cell import Cell

_KEPT, _ROUTINE_KEPT, _FAULTS_KEPT = 500, 20, 50


class Seen(NamedTuple):
    number: int
    wall: float
    time: float
    cell: str
    telegram: Telegram


class JournalledLink:
    """A ``links.record.LinkRecord``. What belongs to no cell is entered under the link's first."""

    def __init__(self, name: str, cells: Sequence[Cell], flush: Callable[[], bool]) -> None:
        self.flush = flush
        self._name, self._first = name, cells[0]
        self._cells = {cell.name: cell for cell in cells}
        self._count = 0
        # Apart, so that a busy line does not push a fault out of sight, nor an idle one the work.
        self._work, self._routine, self._faults = (
            deque[Seen](maxlen=n) for n in (_KEPT, _ROUTINE_KEPT, _FAULTS_KEPT)
        )

    def recall(self, key: str) -> Any:
        journal = self._first.journal
        return journal.meta.get(self._key(key)) if journal is not None else None

    def keep(self, key: str, value: Any) -> None:
        if (journal := self._first.journal) is not None:
            journal.set_meta(**{self._key(key): value})

    def note(self, cell: str, telegram: Telegram, routine: bool) -> None:
        owner = self._cells.get(cell, self._first)
        self._count += 1
        kept = self._faults if telegram.fault else self._routine if routine else self._work
        kept.append(Seen(self._count, time.time(), owner.record.now, cell, telegram))
        if kept is not self._routine and owner.journal is not None:
            owner.journal.notice(owner.name, owner.record.now, telegram)

    def latest(self, routine: bool) -> list[Seen]:
        """The newest first."""
        return list(merge(self._work, self._faults, self._routine if routine else ()))[::-1]

    def _key(self, key: str) -> str:
        return f"link.{self._name}.{key}".rstrip(".")
