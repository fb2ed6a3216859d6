"""Errors that say whose fault it is. Each maps to one exit code."""

from collections.abc import Iterable
from difflib import get_close_matches


class TwinError(Exception):
    """A failure that a person can act on: shown as one message, with no traceback."""

    exit_code = 1


class InputError(TwinError):
    """A file or an option is wrong. Reads as ``file: place: cause``."""

    exit_code = 2

    def __init__(self, cause: str, file: object = "", place: str = "") -> None:
        super().__init__(cause, str(file), place)
        self.cause, self.file, self.place = cause, str(file), place

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.place, self.cause) if part)


class LinkError(TwinError):
    """The equipment cannot be reached, or stopped answering."""

    exit_code = 3


class LoginRefused(LinkError):
    """Servers lock an account after a few of these, so the next attempt must wait."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The tail of a message about an unknown ``word``: the nearest match, or else the choices."""
    choices = sorted(known)
    if near := get_close_matches(word, choices, n=1):
        return f"did you mean {near[0]!r}?"
    return "choose from " + ", ".join(choices[:80]) + f" and {len(choices) - 80:,} more" * (len(choices) > 80)
