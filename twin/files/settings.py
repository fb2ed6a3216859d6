"""What a plant file says about reading files. It is apart from the readers, which are slow to load."""

from typing import Literal

from pydantic import Field

from twin.core.settings import Encoding, Settings

DecimalMark = Literal[".", ","]
DateOrder = Literal["day-first", "month-first"]

_ColumnName = Literal[
    "order", "sku", "quantity", "released", "released_time", "due", "priority", "aisle", "position", "barcode"
]


class OrderSettings(Settings):
    """How to read an order file. Most files need none of this."""

    columns: dict[_ColumnName, str] = Field(default_factory=dict)
    """Headers that are not recognised, such as `sku = "Art.-Nr."`. An empty header ignores the column."""
    use_release_times: bool = False
    """Open each order at its release time, counted from the earliest. Otherwise all are open at the start."""
    date_order: DateOrder | None = None
    """How to read 01/02/2025. Needed only when no date in the file settles it."""
    decimal_mark: DecimalMark | None = None
    """How to read 1.200 and 1,200. Needed only when no number in the column settles it."""
    encoding: Encoding | None = None
    """The code page, such as `cp1250`, of a file that is neither Unicode nor Windows-1252."""
    fractions: Literal["refuse", "round-up", "skip"] = "refuse"
    """What to do with a quantity such as 2.5."""
    sheets: tuple[str, ...] = ()
    """Which sheets of a workbook to read, such as `["Week *"]`. By default the first that has the columns."""
