"""What a shadow believes of the lanes of a sorter whose picks and waves it cannot see."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class Hold:
    """An order that has begun, and is not finished. Of ``lanes``, one is really its own; it may be none."""

    lanes: list[int] = field(default_factory=list)
    displaced: str = ""  # the order whose lane it took before that seemed finished
    suspicion: int = 0  # the tracking number of the tote that did so


@dataclass(slots=True)
class Holding:
    """Times are on the cell's uptime clock. Orders go by their labels."""

    joined_at: float | None = None  # None if the line was empty when we began
    holds: dict[str, Hold] = field(default_factory=dict)
    seen_at: dict[str, float] = field(default_factory=dict)
    sizeless: list[str] = field(default_factory=list)  # known only from the labels of their totes
    reserved: dict[int, str] = field(default_factory=dict)
    strangers: dict[int, float] = field(default_factory=dict)  # lanes that took a tote of no known order
    freed_at: dict[int, float] = field(default_factory=dict)
    site_lanes: dict[int, int] = field(default_factory=dict)  # the site's number to ours
