"""What every format of table is turned into: numbered rows of text."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from twin.core.errors import InputError

MAX_LINES = 2_000_000
SAVE_AS = "save it as .xlsx or CSV"

Rows = Iterator[tuple[int, list[str]]]


class Numeral(str):
    """The text of a workbook's fraction, in which a point is certainly the decimal mark."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: a worksheet, or text split at one separator.

    ``rows()`` starts from the top each time, and gives each row with the line on which it starts.
    """

    rows: Callable[[], Rows]
    title: str = ""
    separator: str = ""
    encoding_guessed: bool = False
    hidden: bool = False


def too_long(path: Path) -> InputError:
    return InputError(f"has more than the limit of {MAX_LINES:,} lines; split it", path)
