"""The words for a comparison that the terminal and the report share."""

from collections.abc import Mapping
from typing import Any

from twin.core.durations import format_duration

DECISIONS = {
    "belts.service": "taking belts out of service",
    "cell.request": "holding and resuming the cell",
    "crane.job": "each crane's next job",
    "diverter.divert": "each tote's lane",
    "induction.wave": "releasing waves",
    "infeed.call": "calling pallets",
    "infeed.induct": "putting totes on",
    "loops.limit": "how many totes a loop may hold",
    "orders.open": "opening orders",
    "packing.close": "closing or giving up orders",
    "packing.open": "opening orders",
    "picking.pick": "picking totes for a wave",
    "rack.survey": "reading the PLC's slot table",
    "robot.job": "the robot's next job",
    "station.close": "giving up orders",
    "stations.start": "starting a batch in a zone",
    "terminal.go": "starting trips",
    "terminal.load": "each cart's orders",
    "terminal.pick": "each picker's next line",
    "terminal.stop": "each trip's stops",
    "terminals.assign": "each batch's orders",
    "terminals.release": "releasing batches",
    "terminals.stop": "each batch's stops",
    "tracking.route": "each tote's route",
}
"""What each command channel decides, for a reader who does not know the tags."""


def decision_in_words(path: str) -> str:
    return DECISIONS.get(path, path)


def time_of(difference: Mapping[str, Any]) -> str:
    """By the log's clock, or else since the start."""
    return difference.get("clock") or format_duration(difference["time"])


def lines_of(cause: Mapping[str, Any]) -> str:
    """Where the log has the first rows with this cause."""
    lines = cause.get("lines", ())
    more = f" and {cause['count'] - len(lines):,} more" if 0 < len(lines) < cause["count"] else ""
    return ", ".join(map(str, lines)) + more


def passed_by(summary: Mapping[str, Any]) -> list[str]:
    """Why the estimate counts fewer orders than the dashboard."""
    if not (count := summary.get("orders_passed_by")):
        return []
    return [
        f"Of the {summary['orders']['completed']:,} completed orders, the estimate leaves out {count:,} that "
        "needed no work on the line, such as an order of one tote that bypasses a sorter's loop."
    ]
