"""The ``[intake]`` table of a plant file."""

from pydantic import Field

from twin.core.settings import Settings


class IntakeSettings(Settings):
    """With this table, even an empty one, a live run takes its orders from a WMS and makes none up."""

    link: str | None = None
    """An MQTT link, under `[links]`, on which orders are taken as well as over HTTP."""
    max_orders_per_second: float = Field(1000.0, gt=0)
    """On the wall clock. Beyond it, requests are refused with the time to wait."""
    max_open_orders: int = Field(100_000, ge=1)
    """New orders are refused while this many are open."""
