"""How a model tells the end-to-end judge what physically became of each order.

A model speaks of labels, as they stand on a carton or a tote. It calls ``began`` when the equipment takes up
a label, ``put`` for the goods that really join it, and ``left`` when it leaves the cell. ``Machine.owed``
says, in the same words, what should have left for an order.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from simpy import Environment

Owed = Mapping[str, Mapping[str, int]]
"""For each label, how many of each thing."""


@dataclass(slots=True)
class Trace:
    """What one label has been through in one cell. ``left_at`` is None while goods of it are inside."""

    began_at: float
    puts: list[tuple[float, str, int]] = field(default_factory=list)
    left_at: float | None = None
    place: str = ""
    aside: bool = False
    sold_out: bool = False
    mishaps: int = 0
    calls: dict[int, tuple[float, str]] | None = None
    """In a cell that is fed line by line: when each line's goods were first called for, and their SKU."""

    @property
    def goods(self) -> dict[str, int]:
        return tally((what, quantity) for _, what, quantity in self.puts)


def tally(amounts: Iterable[tuple[str, int]]) -> dict[str, int]:
    totals: dict[str, int] = {}
    for what, quantity in amounts:
        totals[what] = totals.get(what, 0) + quantity
    return totals


class Witness:
    """The judge takes each trace away when its order ends. Without a judge, none is kept."""

    def __init__(self, env: Environment) -> None:
        self.heard = False
        self.traces: dict[str, Trace] = {}
        self.loads: dict[str, list[tuple[float, str]]] = {}
        self.aliases: dict[str, str] = {}
        """The label of a held order that is tried again, and its first."""
        self.progress_at = 0.0
        """When goods last came nearer to the end of their route."""
        self._env = env

    def began(self, label: str) -> None:
        if self.heard and (label := self.aliases.get(label, label)) not in self.traces:
            self.traces[label] = Trace(self._env.now)

    def put(self, label: str, what: str, quantity: int = 1) -> None:
        """``what`` is a SKU, or whatever else the equipment can tell apart, such as a tote's barcode."""
        if quantity:
            now = self.progress_at = self._env.now
            if (trace := self._trace(label)) is None:
                self.began(label)
                trace = self._trace(label)
            if trace is not None:
                trace.puts.append((now, what, quantity))
                trace.left_at, trace.aside = None, False

    def called(self, label: str, line: int, sku: str) -> None:
        if (trace := self._trace(label)) is not None:
            trace.calls = trace.calls or {}
            trace.calls.setdefault(line, (self._env.now, sku))

    def left(self, label: str, place: str = "", aside: bool = False) -> None:
        """All that was put so far has left, at ``place``. If ``aside``, it went to an attendant."""
        if (trace := self._trace(label)) is not None and (trace.left_at is None or aside):
            trace.left_at, trace.place, trace.aside = self._env.now, place, aside

    def sold_out(self, label: str) -> None:
        """Something that the order needs is not to be had, so a controller is right to hold it."""
        if (trace := self._trace(label)) is not None:
            trace.sold_out = True

    def mishap(self, label: str) -> None:
        """A fault has spoilt one try at something that the order needs."""
        if (trace := self._trace(label)) is not None:
            trace.mishaps += 1

    def carried(self, order_label: str, point: str) -> None:
        """For a cell that flows go through: a load of the order reached the next cell, at ``point``."""
        self.progress_at = self._env.now
        if self.heard:
            self.loads.setdefault(order_label, []).append((self._env.now, point))

    def _trace(self, label: str) -> Trace | None:
        return self.traces.get(self.aliases.get(label, label))
