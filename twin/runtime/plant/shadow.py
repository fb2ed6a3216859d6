"""The ``[shadow]`` table of a plant file."""

from typing import Literal

from pydantic import Field

from twin.core.settings import Encoding, Settings
from twin.files.settings import DateOrder, DecimalMark


class ShadowSettings(Settings):
    """How `twin shadow` sees the site, and reads its log. Most sites need none of this."""

    ignore: tuple[str, ...] = ()
    """Channels to take as unseen although they are bound, such as `["sorter.picking.pick"]`."""
    columns: dict[Literal["time", "date", "label", "to", "point", "order", "answered"], str] = Field(
        default_factory=dict
    )
    """A log's headers that are not recognised, such as `to = "Ziel"`. An empty header ignores the column."""
    places: dict[str, str] = Field(default_factory=dict)
    """A log's name for a point or destination, and ours: `{ CP07 = "scan", "99" = "reject" }`."""
    no_read: tuple[str, ...] = ("NOREAD*", "NO READ*", "NO_READ*", "NO-READ*", "??*", "?")
    """Labels in a log that mean "no label read", in either case. * matches anything; ? stands for itself."""
    date_order: DateOrder | None = None
    """How to read 01/02/2025. Needed only when no date in the log settles it."""
    decimal_mark: DecimalMark | None = None
    """How to read 1.200 and 1,200 seconds. Needed only when no number in the column settles it."""
    encoding: Encoding | None = None
    """The code page, such as `cp1250`, of a log that is neither Unicode nor Windows-1252."""
