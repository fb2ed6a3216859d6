"""A site's table of scans and decisions, as people save it. It is held in columns, so a million rows fit."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import islice, pairwise
from pathlib import Path

from twin.core.errors import InputError
from twin.files.headers import plain
from twin.files.tables import Column, Conventions, Row, Table, read_tables
from twin.files.values import Moment

_DAY_SECONDS = 86_400.0
_EPOCH = datetime(1970, 1, 1)
_PROBLEMS_KEPT = 1000
_ROWS_SAMPLED = 25  # so that a bad first row does not set the kind of time
_STAMP = re.compile(r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T]([01]\d|2[0-3]):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_COLUMNS = (
    Column(
        "time",
        (*("timestamp", "time stamp", "scan time", "scanned at", "date time", "datetime"),
         *("event time", "scanned", "seconds", "zeit", "zeitstempel", "uhrzeit", "heure", "hora", "tijd")),
        holds="dates",
        vague=("when", "ts", "t"),
    ),
    Column("date", ("scan date", "day", "datum", "fecha"), required=False, holds="dates"),
    Column(
        "label",
        (*("barcode", "bar code", "tote", "tote id", "tote label", "lpn", "license plate", "hu"),
         *("handling unit", "sscc", "parcel", "parcel id", "carton", "carton id", "container"),
         *("etikett", "behälter")),
        vague=("code", "id"),
    ),
    Column(
        "to",
        (*("destination", "dest", "target", "lane", "chute", "exit", "sent to", "divert to", "next"),
         *("ziel", "rutsche", "destino", "bestemming", "decision")),
    ),
    Column("point", ("scanner", "scan point", "reader", "location", "meldepunkt"), False, vague=("at",)),
    Column("order", ("order id", "order no", "order number", "auftrag", "auftragsnummer"), False),
    Column("answered", ("answered at", "answer time", "decided at", "reply time", "decision time"), False),
)  # fmt: skip


@dataclass(slots=True)
class SiteLog:
    """One entry in each column for each usable row. ``times`` are seconds, on the log's own clock.

    ``facts`` are a row's order and attributes, if the log has such columns. ``answers`` holds the seconds
    until the answer, or NaN.
    """

    path: Path
    lines: "array[int]" = field(default_factory=lambda: array("l"))
    times: "array[float]" = field(default_factory=lambda: array("d"))
    answers: "array[float]" = field(default_factory=lambda: array("d"))
    labels: list[str] = field(default_factory=list)
    points: list[str] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    facts: list[tuple[str, tuple[tuple[str, str], ...]] | None] = field(default_factory=list)
    rows: int = 0
    unusable: Counter[str] = field(default_factory=Counter)
    problems: list[tuple[int, str]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    attributes: set[str] = field(default_factory=set)
    began: str = ""
    timed: bool = True
    time_kind: str = ""
    """That of a Moment; empty if the times are on no clock that the reader of the log can see."""
    _texts: dict[object, object] = field(default_factory=dict)

    def add(
        self,
        line: int,
        time: float,
        label: str,
        point: str,
        to: str,
        answer_seconds: float = math.nan,
        facts: tuple[str, tuple[tuple[str, str], ...]] | None = None,
    ) -> None:
        shared = self._texts.setdefault
        self.rows += 1
        self.lines.append(line)
        self.times.append(time)
        self.answers.append(answer_seconds)
        self.labels.append(label)
        self.points.append(shared(point, point))  # type: ignore[arg-type]
        self.places.append(shared(to, to))  # type: ignore[arg-type]
        if facts is not None:
            if len(self._texts) > 100_000:
                self._texts.clear()
            facts = shared(facts, facts)  # type: ignore[assignment]
        self.facts.append(facts)

    def refuse(self, line: int, cause: str, counted: bool = False) -> None:
        """``counted`` says that the row has been added before."""
        self.rows += not counted
        self.unusable[re.sub(r"'[^']*' (?=is|could|has|must)", "", cause)[:200]] += 1
        if len(self.problems) < _PROBLEMS_KEPT:
            self.problems.append((line, cause))

    def clock(self, seconds: float) -> str:
        """One of ``times``, as a reader would look for it."""
        if self.time_kind == "a number of seconds":
            return f"{seconds:.3f}".rstrip("0").rstrip(".") + " s"
        if not self.time_kind:
            return ""
        try:
            moment = _EPOCH + timedelta(seconds=round(seconds, 3))
        except OverflowError:  # a time zone has moved it past the calendar's end
            return ""
        day = f"{moment:%Y-%m-%d} " * (self.time_kind != "a time of day")
        return f"{day}{moment:%H:%M:%S}" + " UTC" * (self.time_kind == "a date with a time zone")

    def in_order(self) -> Sequence[int]:
        """The rows by time. One that is a month from its neighbours, while they agree, has a wrong date."""
        times, count = self.times, len(self.times)
        if all(0 <= later - time < _DAY_SECONDS for time, later in pairwise(times)):
            return range(count)
        rows = array("l")
        for row in range(count):
            near = [times[each] for each in range(max(0, row - 2), min(count, row + 3)) if each != row]
            agreed = len(near) > 1 and max(near) - min(near) < _DAY_SECONDS
            if agreed and abs(times[row] - near[0]) > 30 * _DAY_SECONDS:
                self.refuse(
                    self.lines[row], "its time is more than a month from that of its neighbours", True
                )
            else:
                rows.append(row)
        if 2 * sum(times[later] < times[row] for row, later in pairwise(rows)) > sum(
            times[later] != times[row] for row, later in pairwise(rows)
        ):
            rows.reverse()  # the newest first, also within one second
        if any(times[later] < times[row] for row, later in pairwise(rows)):
            self.remarks.append("the rows were not in the order of their times, and were sorted")
            return array("l", sorted(rows, key=times.__getitem__))
        return rows


def read_site_log(path: Path, conventions: Conventions, attributes: Sequence[str] = ()) -> SiteLog:
    """Raises InputError if the file is no such table. A bad row costs only itself."""
    log = SiteLog(path)
    tables = read_tables(path, _COLUMNS, conventions)
    for table in tables:
        ragged = dict[int, str]()  # the table may be gone through more than once
        table.on_ragged = ragged.__setitem__
        (reader := _TableReader(table, log, attributes)).read()
        log.attributes |= reader.attributes.keys()
        for line, cause in ragged.items():
            log.refuse(line, cause)
    taken = (
        name if name == heading else f"{heading!r} as {name}" for name, heading in tables[0].headings.items()
    )
    took = ", ".join((*taken, *sorted(log.attributes - tables[0].headings.keys())))
    log.remarks[:0] = [f"took {took}", *(remark for table in tables for remark in table.remarks)]
    return log


class _TableReader:
    def __init__(self, table: Table, log: SiteLog, attributes: Sequence[str]) -> None:
        self._table, self._log = table, log
        found = {plain(cell): index for index, cell in enumerate(table.header.cells)}
        self.attributes: Mapping[str, int] = {
            name: found[plain(name)] for name in attributes if plain(name) in found
        }
        self._days = self._last = 0.0
        kinds = Counter[str]()
        for line, cells in islice(table.lines(), _ROWS_SAMPLED):
            with suppress(InputError):
                kinds[self._moment(Row(table, line, cells), "time").kind] += 1
        self._kind = max(kinds, key=kinds.__getitem__, default="")

    def read(self) -> None:
        table, log = self._table, self._log
        has_facts, has_answers = "order" in table or self.attributes, "answered" in table
        place_of, point_of = self._remembered("to"), self._remembered("point")
        for line, cells in table.lines():
            row = Row(table, line, cells)
            try:
                if not (to := place_of(row)):
                    raise row.error("is empty", "to")
                label = row.identifier("label") if row.text("label") else ""
                time = self._time(row)
                facts = self._facts(row) if has_facts else None
            except InputError as error:
                log.refuse(line, f"{error.place.partition('column ')[2]}: {error.cause}".removeprefix(": "))
                continue
            log.began = log.began or f"{row.text('date')} {row.text('time')}".strip()
            log.add(
                line, time, label, point_of(row), to, self._answer(row) if has_answers else math.nan, facts
            )
        log.time_kind = log.time_kind or self._kind

    def _remembered(self, column: str) -> Callable[[Row], str]:
        """A log has few places. A spreadsheet may have made 7.0 of lane 7."""
        index, known = self._table.indexes.get(column), dict[str, str]()

        def text_of(row: Row) -> str:
            if index is None:
                return ""
            if (text := known.get(row.cells[index])) is None:
                text = re.sub(r"^(\d+)[.,]0+$", r"\1", row.text(column))
                if len(known) < 10_000:
                    known[row.cells[index]] = text
            return text

        return text_of

    def _facts(self, row: Row) -> tuple[str, tuple[tuple[str, str], ...]]:
        order = row.identifier("order") if row.has("order") else ""
        return order, tuple((name, row.text_at(index)) for name, index in self.attributes.items())

    def _moment(self, row: Row, column: str) -> Moment:
        if stamp := _STAMP.fullmatch(row.text(column)):
            try:
                clock = int(stamp[2]) * 3600 + int(stamp[3]) * 60 + float(stamp[4].replace(",", "."))
                return Moment(self._table.midnight(stamp[1]) + clock, "a date")
            except ValueError:
                pass  # the long way says why
        moment = row.moment(column)
        if moment.kind == "a time of day" and row.has("date"):
            return Moment(row.moment("date").seconds + moment.seconds, "a date")
        return moment

    def _time(self, row: Row) -> float:
        seconds, kind = self._moment(row, "time")
        self._kind = self._kind or kind
        if kind != self._kind:
            if kind == "a time of day" and "date" in self._table:
                raise row.error("is empty", "date")
            raise row.error(f"{row.text('time')[:60]!r} is {kind}, and other rows have {self._kind}", "time")
        if kind == "a time of day":  # the nearest day, so that midnight is crossed in either direction
            self._days += (
                round((self._last - seconds - self._days) / _DAY_SECONDS) * _DAY_SECONDS * bool(self._last)
            )
            seconds = self._last = seconds + self._days
        return seconds

    def _answer(self, row: Row) -> float:
        """The decision counts even if its time is of no use."""
        try:
            answered, scanned = self._moment(row, "answered"), self._moment(row, "time")
        except InputError:
            return math.nan
        seconds = answered.seconds - scanned.seconds
        return seconds if answered.kind == scanned.kind and 0 <= seconds < 3600 else math.nan
