"""What was done of each line of an order, and where those goods are.

A line stands in one cell at a time: the last that had something to say of it. ``done`` counts the pieces that
this cell has confirmed. So a line that was picked upstream, and then lost on a sorter, is not done.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from twin.core.orders import Line, Order


@dataclass(frozen=True, slots=True)
class Goods:
    """A cell's word on one line: the pieces confirmed, and a place such as ``lane 3``.

    With neither, the cell has not had the goods.
    """

    done: int = 0
    place: str = ""


Tally = Callable[[Order], Sequence[Goods]]
"""Takes an order as the cell was given it. Returns the goods of each line, or nothing if none has moved."""


@dataclass(slots=True)
class LineAccount:
    """``aside`` says where the pieces are that were done before a retry."""

    line: Line
    done: int = 0
    cell: str = ""
    place: str = ""
    aside: str = ""

    @property
    def lacking(self) -> int:
        return self.line.quantity - self.done

    @property
    def whereabouts(self) -> str:
        here = ", ".join(filter(None, (self.cell, self.place)))
        return f"{here}; {self.aside}" if self.aside else here


@dataclass(slots=True)
class Account:
    """All that is needed to say what became of an order, and to open it again."""

    lines: list[LineAccount]
    released: float = 0.0
    due: float | None = None
    priority: int = 0
    attempt: int = 1
    lines_known: bool = True  # not if an early release let a cell end its part without a record

    @classmethod
    def of(cls, order: Order) -> "Account":
        return cls([LineAccount(line) for line in order.lines], order.released, order.due, order.priority)

    @property
    def moved(self) -> bool:
        return any(each.done or each.cell for each in self.lines)

    def copy(self) -> "Account":
        return replace(self, lines=[replace(each) for each in self.lines])

    def order(self, order: str, lines: Sequence[Line]) -> Order:
        return Order(order, tuple(lines), self.released, self.due, self.priority, self.attempt)

    def account_of(self, line: Line, place: int) -> LineAccount:
        """``place`` is the line's index in the part that a cell has."""
        return self.lines[line.number - 1 if line.number else place]

    def note(self, cell: str, part: Order, goods: Sequence[Goods], unless_in: str | None = None) -> None:
        """Take a cell's word on its part of the order, but for the lines that have gone on to another."""
        for place, (line, said) in enumerate(zip(part.lines, goods, strict=False)):
            each = self.account_of(line, place)
            if not (said.done or said.place) or each.cell == unless_in:
                continue
            if each.cell != cell:
                each.aside = ""
            elif each.done and line.quantity < each.line.quantity and said.place != each.place:
                each.aside = f"{each.done} from before the retry: {each.place or cell}"
            each.done = each.line.quantity - line.quantity + said.done
            each.cell, each.place = cell, said.place

    def whole(self, part: Order) -> Order:
        """A retry asks a cell only for what a line lacks. The whole line then goes on."""
        lines = (
            replace(line, quantity=self.account_of(line, place).line.quantity)
            for place, line in enumerate(part.lines)
        )
        return replace(part, lines=tuple(lines))


def numbered(order: Order) -> Order:
    """The order with each line's ``number`` set, so that it can be split."""
    return replace(order, lines=tuple(replace(line, number=n) for n, line in enumerate(order.lines, 1)))
