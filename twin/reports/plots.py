"""Plots as inline SVG. Series differ in their marks as well as their colours, so they survive a printer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from twin.reports.markup import Html, shown, tag

_WIDTH, _HEIGHT = 560, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 22, 10, 40
_NAMES_WIDTH, _ROW_HEIGHT, _NAME_LETTERS = 200, 22, 32
_COLOURS = ("#2f5a80", "#b0602a", "#3d7d5d", "#7a5aa0", "#8a7a1e", "#27808f", "#a04a6e", "#555e66")
_MARKS = (  # circle, square, triangle, diamond
    "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0 -7 0",
    "m-3 -3h6v6h-6z",
    "m0 -4l4 7h-8z",
    "m0 -4.5l4.5 4.5l-4.5 4.5l-4.5 -4.5z",
)
_MOST_MARKED = 40


@dataclass(frozen=True, slots=True)
class Series:
    """``ranges`` are (x, low, high). ``reference`` points are drawn hollow and are not joined."""

    name: str
    points: Sequence[tuple[float, float]]
    ranges: Sequence[tuple[float, float, float]] = ()
    reference: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True, slots=True)
class _Axis:
    ticks: list[float]
    start: float
    end: float

    def place(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self.start + share * (self.end - self.start), 1)


def ticks(values: Sequence[float]) -> list[float]:
    """Round numbers that span the values."""
    low, high = min(values), max(values)
    if high - low <= 1e-9 * abs(high):
        low, high = (low - abs(low) / 10, high + abs(high) / 10) if high else (0, 1)
    power = 10 ** math.floor(math.log10((high - low) / 6))
    step = next(power * each for each in (1, 2, 5, 10) if power * each * 6 >= (high - low) * (1 - 1e-9))
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [round(step * count, 12) for count in range(first, last + 1)]


def curves(title: str, series: Sequence[Series], x_label: str = "", from_zero: bool = False) -> Html:
    series = [
        Series(each.name, _finite(each.points), each.ranges, _finite(each.reference)) for each in series
    ]
    points = [point for each in series for point in (*each.points, *each.reference)]
    if not points:
        return Html()
    bounds = [bound for each in series for _, *both in each.ranges for bound in both]
    across = _Axis(ticks([x for x, _ in points]), _LEFT, _WIDTH - _RIGHT)
    up = _Axis(ticks([y for _, y in points] + bounds + [0] * from_zero), _HEIGHT - _BOTTOM, _TOP)
    parts = _frame(across, _HEIGHT, x_label)
    for tick in up.ticks:
        y = up.place(tick)
        parts += [_line(_LEFT, y, across.end, y, "rule"), _text(_LEFT - 6, y + 4, _tick(tick), "end")]
    parts += [_draw(each, place, across, up) for place, each in enumerate(series)]
    return _figure(title, _HEIGHT, parts, _legend(series))


def over_time(title: str, series: Mapping[str, Sequence[tuple[float, float]]]) -> Html:
    last = max((points[-1][0] for points in series.values() if points), default=0)
    unit, size = time_unit(last)
    scaled = [Series(name, [(time / size, value) for time, value in each]) for name, each in series.items()]
    return curves(title, scaled, f"plant time, {unit}", from_zero=True)


def time_unit(seconds: float) -> tuple[str, int]:
    units = (("days", 86_400), ("hours", 3600), ("minutes", 60))
    return next(((name, size) for name, size in units if seconds >= 2 * size), ("seconds", 1))


def bars(title: str, values: Mapping[str, float], x_label: str = "") -> Html:
    if not values:
        return Html()
    across, height, parts = _rows(list(values), [0, *values.values()], x_label)
    for row, value in enumerate(values.values()):
        y, width = _TOP + row * _ROW_HEIGHT + 4, round(across.place(value) - across.start, 1)
        parts.append(tag("rect", tag("title", value), x=across.start, y=y, width=width, height=14))
    return _figure(title, height, parts)


def intervals(title: str, rows: Mapping[str, tuple[float, float, float]], from_zero: bool = False) -> Html:
    """Each row is (mean, low, high)."""
    if not rows:
        return Html()
    values = [value for row in rows.values() for value in row]
    across, height, parts = _rows(list(rows), values + [0] * from_zero)
    if from_zero:
        parts.append(_line(across.place(0), _TOP, across.place(0), height - _BOTTOM, "zero"))
    for row, (mean, low, high) in enumerate(rows.values()):
        y = _TOP + (row + 0.5) * _ROW_HEIGHT
        marks = _line(across.place(low), y, across.place(high), y, "range"), _mark(0, across.place(mean), y)
        parts.append(tag("g", *marks, color=_COLOURS[0]))
    return _figure(title, height, parts)


def _finite(points: Sequence[tuple[float, float | None]]) -> list[tuple[float, float]]:
    return sorted((x, y) for x, y in points if y is not None and math.isfinite(y))


def _draw(series: Series, place: int, across: _Axis, up: _Axis) -> Html:
    spots = [(across.place(x), up.place(y)) for x, y in series.points]
    parts = [tag("polyline", points=" ".join(f"{x},{y}" for x, y in spots))]
    for x, low, high in series.ranges:
        parts.append(_line(across.place(x), up.place(low), across.place(x), up.place(high), "range"))
    parts += [_mark(place, across.place(x), up.place(y), "hollow") for x, y in series.reference]
    if len(spots) > _MOST_MARKED:
        spots = spots[:: len(spots) // 6] if series.name else []
    parts += [_mark(place, x, y) for x, y in spots]
    return tag("g", *parts, color=_COLOURS[place % len(_COLOURS)])


def _legend(series: Sequence[Series]) -> Html:
    def entry(place: int, name: str, kind: str = "") -> Html:
        colour = _COLOURS[place % len(_COLOURS)]
        return tag("span", tag("svg", _mark(place, 8, 8, kind), viewBox="0 0 16 16", color=colour), name)

    entries = [entry(place, each.name) for place, each in enumerate(series) if each.name]
    if any(each.reference for each in series):
        entries += [] if entries else [entry(0, "measured")]
        entries.append(entry(0, "hollow: published", "hollow"))
    return tag("div", *entries, class_="legend") if entries else Html()


def _rows(names: Sequence[str], values: Sequence[float], x_label: str = "") -> tuple[_Axis, int, list[Html]]:
    longest = min(_NAME_LETTERS, max(map(len, names)))
    across = _Axis(ticks(values), 14 + _NAMES_WIDTH * longest // _NAME_LETTERS, _WIDTH - _RIGHT)
    height = _TOP + len(names) * _ROW_HEIGHT + _BOTTOM
    parts = _frame(across, height, x_label)
    for row, name in enumerate(names):
        short = name if len(name) <= _NAME_LETTERS else f"{name[: _NAME_LETTERS - 1]}…"
        parts.append(_text(across.start - 8, _TOP + row * _ROW_HEIGHT + 15, short, "end"))
    return across, height, parts


def _frame(across: _Axis, height: int, x_label: str) -> list[Html]:
    floor = height - _BOTTOM
    parts = [_text((across.start + across.end) / 2, height - 5, x_label)]
    for tick in across.ticks:
        x = across.place(tick)
        parts += [_line(x, _TOP, x, floor, "rule"), _text(x, floor + 16, _tick(tick))]
    return parts


def _tick(value: float) -> str:
    return shown(value) if value == int(value) else f"{value:,.10g}"


def _figure(title: str, height: int, parts: Sequence[Html], *after: Html) -> Html:
    picture = tag("svg", *parts, viewBox=f"0 0 {_WIDTH} {height}", role="img", aria_label=title)
    return tag("figure", tag("figcaption", title), picture, *after)


def _mark(place: int, x: float, y: float, kind: str = "") -> Html:
    return tag("path", d=f"M{x} {y}{_MARKS[place % len(_MARKS)]}", class_=kind)


def _line(x1: float, y1: float, x2: float, y2: float, kind: str) -> Html:
    return tag("line", x1=x1, y1=y1, x2=x2, y2=y2, class_=kind)


def _text(x: float, y: float, text: str, anchor: Literal["middle", "end"] = "middle") -> Html:
    return tag("text", text, x=x, y=y, text_anchor=anchor)
