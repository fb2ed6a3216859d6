"""For sites where the label identifies the tote: a tracking number for each pass of a scanner."""

from typing import Any, NamedTuple

from twin.core.handshake import SERIAL_WRAP

_OPEN_KEPT, _CLOSED_KEPT = 2000, 16


class _Pass(NamedTuple):
    label: str
    unread: bool


class Passes:
    """One cell's. A pass is open from its scan to its confirmation. Labels are kept as the site spelt them.

    A tote is in one place at a time, so a label means its latest pass. Totes whose label was not read all
    look alike, so they are taken in the order of their scans.
    """

    def __init__(self) -> None:
        self._open: dict[int, _Pass] = {}
        self._closed: dict[int, _Pass] = {}  # a late answer, or a guard, may still name these
        self._answered: set[int] = set()
        self._last = 0

    def scanned(self, label: str, unread: bool, number: int | None = None) -> int:
        """The PLC's end gives its own ``number``. A label that is read twice in a row is one pass."""
        if number is None:
            again = not unread and self._open.get(self._last) == (label, False)
            number = self._last if again else self._last % SERIAL_WRAP + 1
        self._open[number], self._last = _Pass(label, unread), number
        if len(self._open) > _OPEN_KEPT:
            self.close(next(iter(self._open)))
        return number

    def label_of(self, number: int) -> str | None:
        found = self._open.get(number) or self._closed.get(number)
        return None if found is None else found.label

    def number_of(self, label: str, answering: bool = False) -> int | None:
        """With ``answering``, an unread tote that has its answer is passed over."""
        numbers = [number for number, each in self._open.items() if each.label == label]
        if numbers and self._open[numbers[-1]].unread:
            numbers = [number for number in numbers if not (answering and number in self._answered)][:1]
            self._answered.update(numbers if answering else ())
        numbers = numbers or [number for number, each in self._closed.items() if each.label == label]
        return numbers[-1] if numbers else None

    def close(self, number: int) -> None:
        if (ended := self._open.pop(number, None)) is None:
            return
        self._answered.discard(number)
        self._closed[number] = ended
        if not ended.unread:  # earlier passes of this tote have lost their confirmations
            self._open = {
                other: each for other, each in self._open.items() if each != ended or other > number
            }
        if len(self._closed) > _CLOSED_KEPT:
            del self._closed[next(iter(self._closed))]

    def saved(self) -> list[Any]:
        return [self._last, list(self._open.items()), list(self._closed.items())]

    def restore(self, saved: list[Any]) -> None:
        self._last = saved[0]
        self._open, self._closed = ({number: _Pass(*each) for number, each in part} for part in saved[1:])
