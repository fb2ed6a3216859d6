"""The parts of a report. Every text is escaped on its way in, unless it is already :class:`Html`."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

Result = Mapping[str, Any]
"""What a command prints with ``--json``, or one row of that."""

_STYLE = Path(__file__).parent / "report.css"
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


class Html(str):
    __slots__ = ()


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """``class_`` stands for class, and ``text_anchor`` for text-anchor."""
    spelt = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"' for key, value in attributes.items()
    )
    inner = "".join(each if isinstance(each, Html) else escape(shown(each)) for each in children)
    return Html(f"<{name}{spelt}>{inner}</{name}>")


def shown(value: object) -> str:
    """Numbers get about four significant digits."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return "" if value is None else str(value)
    if not math.isfinite(value):
        return ""
    if abs(value) >= 1000 or value == int(value):
        return f"{value:,.0f}"
    return f"{value:.4g}"


def grouped(rows: Iterable[Result], key: Callable[[Result], str]) -> dict[str, list[Result]]:
    """For a section or a series each, in the order in which they first appear."""
    groups: dict[str, list[Result]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def page(title: str, subtitle: str, *parts: Html) -> str:
    """One file, which loads nothing and runs nothing."""
    head = Html(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    )
    style = tag("style", Html(_STYLE.read_text(encoding="utf-8")))
    body = tag("body", tag("header", tag("h1", title), tag("p", subtitle)), tag("main", *parts))
    return "<!doctype html>\n" + tag("html", tag("head", head, tag("title", title), style), body, lang="en")


def section(heading: str, *parts: Html) -> Html:
    """Nothing, if all its parts are empty."""
    return tag("section", tag("h2", heading), *parts) if any(parts) else Html()


def grid(*parts: Html) -> Html:
    return tag("div", *parts, class_="grid") if any(parts) else Html()


def verdict(good: bool, text: str) -> Html:
    return tag("p", text, class_="verdict" if good else "verdict bad")


def flagged(text: str) -> Html:
    return tag("span", text, class_="bad")


def tiles(figures: dict[str, object]) -> Html:
    each = (tag("div", tag("span", name), tag("b", value)) for name, value in figures.items())
    return tag("div", *each, class_="tiles")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    """Nothing, if there are no rows. Columns of numbers are set to the right."""
    if not (body := list(rows)):
        return Html()
    kinds = [
        {"class_": "number"} if all(isinstance(row[place], int | float | None) for row in body) else {}
        for place in range(len(header))
    ]

    def line(cell: str, values: Sequence[object]) -> Html:
        return tag("tr", *(tag(cell, value, **kind) for value, kind in zip(values, kinds, strict=True)))

    return tag("table", line("th", header), *(line("td", row) for row in body))
