"""Which orders a cell can take, so that made-up ones can be fitted to their whole route."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from math import inf

from twin.core.orders import Line


@dataclass(frozen=True, slots=True)
class Limits:
    skus: Callable[[], Collection[str]] | None = None
    """If it has only certain SKUs: which, as they fit a tag. It may read files."""
    lines: float = inf
    pieces: float = inf
    floor: tuple[int, int] | None = None
    """The last aisle and position that a line may name."""
    paced_by_pieces: bool = False
    """Whether a larger quantity makes more work, and so changes the cell's figures."""
    names_skus: bool = True
    """False if its own made-up lines have a stand-in for a SKU."""
    addressed: Callable[[Line, int], Line] | None = None
    """If it routes by what a line says: the line with an address, drawn by a number that never recurs."""
