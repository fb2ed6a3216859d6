"""Spans of plant time as people write them: 90s, 15m, 8h, 7d."""

import re
from typing import Annotated

from pydantic import BeforeValidator, Field

INSTANT = 1e-6
"""Times closer than this are the same moment."""

_UNITS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_PART = r"(\d{1,12}(?:\.\d+)?)\s*([dhms])\s*"


def parse_duration(text: str) -> float:
    """Seconds. A bare number is seconds too, and parts add up: ``1h30m``."""
    spelt = text.strip().lower()
    spelt += "s" if re.fullmatch(r"[\d.]+", spelt) else ""
    if not re.fullmatch(f"(?:{_PART})+", spelt):
        raise ValueError(f"{text!r} is not a duration such as 90s, 15m, 8h or 7d")
    return sum(float(number) * _UNITS[unit] for number, unit in re.findall(_PART, spelt))


def format_duration(seconds: float) -> str:
    """The two largest units: ``3h 05m``."""
    whole = round(seconds)
    for (large, size), (small, part) in zip(_UNITS.items(), list(_UNITS.items())[1:], strict=False):
        if whole >= size:
            return f"{whole // size}{large} {whole % size // part:02}{small}"
    return f"{seconds:.1f}s"


def per_hour(count: float, seconds: float) -> float:
    return count * 3600 / seconds if seconds > 0 else 0.0


Duration = Annotated[
    float,
    Field(ge=0),
    BeforeValidator(
        lambda value: parse_duration(value) if isinstance(value, str) else value,
        json_schema_input_type=float | str,
    ),
]
"""A plant-file value in seconds that may also be written as ``"8h"``."""
