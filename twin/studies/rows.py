"""What a study yields: one published claim beside what was measured."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True, slots=True)
class Row:
    """``note`` gives the tolerance, and says so if a parameter is fitted or the paper has a misprint.

    Rows with the same ``curve``, named "Y against X", are drawn together: one line for each ``series``.
    A row that is ``better`` than published does not hold either: it has not been reproduced.
    """

    claim: str
    published: float
    measured: float
    holds: bool
    note: str = ""
    curve: str = ""
    series: str = ""
    x: float | None = None
    better: bool = False

    def good_if(self, direction: Literal["higher", "lower"]) -> "Row":
        """The same row, marked if it misses its tolerance on the good side."""
        higher = self.measured > self.published
        return replace(self, better=not self.holds and higher == (direction == "higher"))


def within(claim: str, published: float, measured: float, tolerance: float, note: str = "") -> Row:
    """A claim that holds if the two values differ by at most ``tolerance``."""
    holds = bool(abs(measured - published) <= tolerance)
    return Row(claim, published, float(measured), holds, f"tolerance {tolerance:.3g}. {note}".strip())


def within_percent(claim: str, published: float, measured: float, percent: float, note: str = "") -> Row:
    """A claim that holds if the measured value is within ``percent`` of the published one."""
    holds = bool(abs(measured - published) <= abs(published) * percent / 100)
    return Row(claim, published, float(measured), holds, f"tolerance {percent:g}%. {note}".strip())
