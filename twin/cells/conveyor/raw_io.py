"""All that passes between a conveyor's equipment and its PLC logic. Belts and points go by their numbers."""

from typing import Protocol


class Inputs(Protocol):
    """Each call is an edge."""

    def entry(self, belt: int, covered: bool, /) -> None:
        """The photo-eye at the belt's start."""

    def end(self, belt: int, covered: bool, /) -> None:
        """The photo-eye at the stop at its end."""

    def read(self, point: int, label: str, /) -> None:
        """A scanner counts one more, just before the tote covers the eye. ``label`` is empty if unread."""


class Outputs(Protocol):
    def run(self, belt: int, on: bool, /) -> None:
        """The motor."""

    def release(self, belt: int, is_open: bool, /) -> None:
        """The stop at the belt's end."""

    def divert(self, belt: int, on: bool, /) -> None:
        """Only for a belt that is not straight on: totes that reach its start turn onto it."""
