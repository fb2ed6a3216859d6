"""Numbers and times as people spell them.

Each parser raises ``ValueError`` with the rest of a sentence that begins with the value. A spelling
with two readings raises ``Ambiguous`` until the caller says which convention holds.
"""

import math
import re
from datetime import date
from typing import Literal, NamedTuple

from twin.files.settings import DateOrder, DecimalMark

DAY_SECONDS = 86_400


class Ambiguous(ValueError):
    """The text has two readings."""


_GAPS = " '\u2019\u00a0\u202f\u2009"


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{grouping}{_GAPS}]\d{{2,3}})*[{grouping}{_GAPS}]\d{{3}}"
    return re.compile(rf"[+-]?(?=[{mark}]?\d)(\d*|{grouped})([{mark}]\d*)?([eE][+-]?\d{{1,3}})?")


_NUMBERS: dict[DecimalMark, re.Pattern[str]] = {
    ".": _number_pattern(".", ","),
    ",": _number_pattern(",", "."),
}


def _readings(text: str) -> dict[DecimalMark, float]:
    text = text.replace("\u2212", "-")
    # Ledgers write minus five as 5- or (5).
    if text.endswith("-"):
        text = "-" + text[:-1]
    elif text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(mark, "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }


def decimal_mark_of(text: str) -> DecimalMark | None:
    """The decimal mark that ``text`` proves, if it can be read in one way only."""
    readings = _readings(text)
    return next(iter(readings)) if len(readings) == 1 else None


def is_number(text: str) -> bool:
    return bool(_readings(text))


def parse_number(text: str, mark: DecimalMark | None = None) -> float:
    """Reads ``1,234.5``, ``1.234,5``, ``1 234``, ``2,0``, ``1e3`` and ``5-``."""
    readings = _readings(text)
    numbers = {readings[mark]} if mark in readings else set(readings.values())
    if len(numbers) > 1:
        raise Ambiguous(f"could be {min(numbers):g} or {max(numbers):g}")
    if not numbers or not math.isfinite(number := numbers.pop()):
        raise ValueError("is not a number")
    return number


class Moment(NamedTuple):
    """``seconds`` counts from a zero that depends on ``kind``, so only moments of one kind compare."""

    seconds: float
    kind: Literal["a date", "a date with a time zone", "a time of day", "a number of seconds"]


_MONTH_NAMES = (
    "january januar janvier enero januari",
    "february februar février febrero februari",
    "march märz mrz mars marzo maart mrt",
    "april avril abril",
    "may mai mayo mei",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto augustus",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # June or July
}
_CLOCK = re.compile(
    r"(?:^|(?<=\d)t|[ ,]+(?:at )?)(?P<hour>\d{1,3})"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|utc|gmt)? ?(?P<offset>[+-][01]\d(?::?[0-5]\d)?)?$"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t ]?(\d\d)(\d\d)(\d\d)?(z)?)?")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]) ?(\d\d?)\2 ?(\d\d?)\.?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_NOT_A_TIME = "is not a date or time; write it as 2025-03-31 14:30"


def needs_date_order(text: str) -> bool:
    """Whether ``text`` starts with day and month as numbers."""
    return bool(_YEAR_LAST.match(_WEEKDAY.sub("", text.lower())))


def date_order_of(text: str) -> DateOrder | None:
    """The order of day and month that ``text`` proves, if any."""
    if not (match := _YEAR_LAST.match(_WEEKDAY.sub("", text.lower()))):
        return None
    if int(match[3]) > 12:
        return "month-first"
    # Nobody who puts the month first writes dates with dots.
    return "day-first" if int(match[1]) > 12 or match[2] == "." else None


def parse_moment(text: str, order: DateOrder | None = None) -> Moment:
    """Reads a date, a time of day, or both. Without a zone, every day counts as 24 hours."""
    if len(text) > 80:
        raise ValueError(_NOT_A_TIME)
    text = _WEEKDAY.sub("", " ".join(text.lower().split()))
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")
    if not (clock := _CLOCK.search(text)):
        return Moment(_midnight(text, order), "a date")
    day, hour = text[: clock.start()], int(clock["hour"])
    if (clock["half"] and hour > 12) or (day and hour > 24):
        raise ValueError("has an hour that does not exist")
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    seconds = hour * 3600 + int(clock["minute"] or 0) * 60 + float((clock["second"] or "0").replace(",", "."))
    if offset := clock["offset"]:
        minutes = int(offset[1:3]) * 60 + int(offset[3:].lstrip(":") or 0)
        seconds -= minutes * (60 if offset[0] == "+" else -60)
    if not day:
        return Moment(seconds, "a time of day")
    zoned = offset or clock["zone"]
    return Moment(_midnight(day, order) + seconds, "a date with a time zone" if zoned else "a date")


def is_compact_date(text: str) -> bool:
    """Whether ``text`` is a date such as 20250331, though it looks like a number."""
    return bool(_COMPACT.fullmatch(text))


def _midnight(text: str, order: DateOrder | None) -> float:
    year, month, day = _year_month_day(text, order)
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return (date(year, month, day) - date(1970, 1, 1)).total_seconds()
    except ValueError:
        raise ValueError(f"is not in the calendar (read as day {day} of month {month}, {year})") from None


def _year_month_day(text: str, order: DateOrder | None) -> tuple[int, int, int]:
    if match := _YEAR_FIRST.fullmatch(text):
        return int(match[1]), int(match[3]), int(match[4])
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        if order is None:
            raise Ambiguous("could have the day or the month first")
        return (year, second, first) if order == "day-first" else (year, first, second)
    words = re.findall(r"[^\W\d]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b| of | de ", " ", text))
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    numbers = [word for word in words if word.isdecimal() and len(word) <= 4]
    if (len(words), len(months), len(numbers)) != (3, 1, 2):
        raise ValueError(_NOT_A_TIME)
    day, year = map(int, reversed(numbers) if len(numbers[0]) == 4 else numbers)
    return year, months[0], day
