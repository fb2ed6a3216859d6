"""The one reader of users' tables: CSV, TSV and workbooks, however they were saved.

    columns = [Column("sku", SKU_HEADERS), Column("weight", ["kg"], required=False)]
    for row in read_table(path, columns):
        sku = row.identifier("sku")
        weight_kg = row.decimal("weight", minimum=0) if row.has("weight") else None

Every fault is an ``InputError`` that names the file, line, column and cause; ``row.error`` makes one
for a rule of the caller's own. A value with two readings (1.234, 01/02/2025) is settled by the rest
of its column, or else refused.
"""

import fnmatch
import logging
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from twin.core.errors import InputError, suggest
from twin.files import values
from twin.files.choosing import Choice
from twin.files.headers import Column, Header, find_headers, plain
from twin.files.rows import Numeral, Sheet
from twin.files.settings import DateOrder, DecimalMark
from twin.files.sheets import open_sheets
from twin.files.values import Ambiguous, Moment

__all__ = [
    "QUANTITY_HEADERS",
    "SKU_HEADERS",
    "Column",
    "Conventions",
    "Row",
    "Table",
    "read_table",
    "read_tables",
    "rows_of",
]

SKU_HEADERS = (
    *("sku id", "sku code", "sku number", "sku no", "stock code", "item code", "item number", "item no"),
    *("item id", "product code", "product id", "product number", "product no", "article number"),
    *("article no", "part number", "part no", "material number", "matnr", "lineitem sku", "artikelnummer"),
    *("artikel nr", "code article", "article", "artikel", "articulo", "material", "item", "product"),
)
QUANTITY_HEADERS = (
    *("qty", "order quantity", "order qty", "quantity ordered", "qty ordered", "ordered quantity"),
    *("ordered qty", "pick quantity", "pick qty", "lineitem quantity", "pcs", "pieces", "units"),
    *("menge", "anzahl", "stück", "quantité", "qté", "cantidad", "quantità", "aantal"),
)

_TOTALS = re.compile(
    r"((grand|sub)[ -]?)?(totaa?l[es]?|sum|(gesamt|zwischen)?summe|gesamt(ergebnis)?)\b(?![-_/])",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_`]{2}[-=_`+ ]*")
_SPREADSHEET_ERRORS = frozenset(["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#NV"])
_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d\d")
_FLOATED_ID = re.compile(r"[1-9]\d*[.,]0")
_DAY_NUMBER = re.compile(r"[345]\d{4}([.,]\d*)?")  # A spreadsheet's count of days, 1982 to 2064.
_DATE_AND_CLOCK = re.compile(r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T]([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")
# Western words have accents here and there; another script read as Windows-1252 has little else.
_GARBLED = re.compile("[\x80-\u02dc\u2013-\u2122]{3}")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | {0xA0: " "}
_LARGEST_INTEGER = 10**15


@dataclass(frozen=True)
class Conventions:
    """What a user may settle about a file. ``section`` is the plant-file table that holds these keys."""

    section: str = ""
    columns: Mapping[str, str] | None = None
    encoding: str | None = None
    decimal_mark: DecimalMark | None = None
    date_order: DateOrder | None = None
    encoding_advice: str = "save the file as UTF-8"


def read_table(path: Path, columns: Sequence[Column], conventions: Conventions | None = None) -> "Table":
    """Opens ``path`` and finds its header. Of a workbook, the first sheet that has the columns."""
    return read_tables(path, columns, conventions, sheets=())[0]


def read_tables(
    path: Path,
    columns: Sequence[Column],
    conventions: Conventions | None = None,
    sheets: Sequence[str] = ("*",),
) -> list["Table"]:
    """A table for each sheet that has the columns and matches one of the patterns; without any, the first.

    A hidden sheet is read only if it is named in full, or is the only one.
    """
    conventions = conventions or Conventions()
    found = open_sheets(path, conventions.encoding)
    headers = find_headers(path, found, columns, conventions.columns or {}, conventions.section)
    chosen = [each for each in headers if _is_named(each.sheet, sheets)]
    titles = [each.sheet.title for each in headers]
    if missing := [name for name in sheets if name != "*" and titles[0] and not fnmatch.filter(titles, name)]:
        raise InputError(f"no sheet {missing[0]!r} has the columns; {suggest(missing[0], titles)}", path)
    chosen = chosen or headers[:1]
    tables = [Table(path, header, columns, conventions) for header in chosen]
    remarks, read = tables[0].remarks, ", ".join(repr(each.sheet.title) for each in chosen)
    if chosen[0].sheet.encoding_guessed:
        remarks.append(
            f"not UTF-8, so read as Windows-1252; if letters look wrong, {tables[0].encoding_remedy}"
        )
    if left := ", ".join(repr(each.sheet.title) for each in headers if each not in chosen):
        remedy = "" if sheets else tables[0].remedy("sheets", '["*"] to read all', "")
        remarks.append(f"read sheet {read} only, and left out {left}" + f"; {remedy}" * bool(remedy))
    elif len(chosen) > 1:
        remarks.append(f"read the sheets {read}")
    return tables


def rows_of(path: Path, columns: Sequence[Column], encoding: str | None = None) -> Iterator["Row"]:
    """The rows of all sheets of a table that a plant file names. Remarks go to the log, each once."""
    advice = 'set the cell\'s encoding = "cp1250" or the like'
    for table in read_tables(path, columns, Conventions(encoding=encoding, encoding_advice=advice)):
        yield from table
        for remark in table.remarks:
            _log_once(f"{path}: {remark}")


@lru_cache(maxsize=100)
def _log_once(text: str) -> None:
    logging.getLogger(__name__).warning("%s", text)


def _is_named(sheet: Sheet, patterns: Sequence[str]) -> bool:
    matches = any(fnmatch.fnmatchcase(sheet.title, pattern) for pattern in patterns)
    return sheet.title in patterns or (matches and not sheet.hidden)


class Table:
    """Iterate for the data rows, as often as needed. ``"due" in table`` asks whether a column exists.

    Empty rows, ruled lines, repeated headers, totals and a closing note are left out. After a full pass,
    ``remarks`` says what a user should know of that.
    """

    def __init__(self, path: Path, header: Header, columns: Sequence[Column], conventions: Conventions):
        self.path, self.header = path, header
        choice = self.choice = Choice(path, header, columns, conventions.columns or {}, conventions.section)
        self.indexes, self.remarks = choice.indexes, choice.remarks
        self._conventions = conventions
        self.encoding_remedy = self.remedy("encoding", '"cp1250" or the like', conventions.encoding_advice)
        self._required = [self.indexes[column.name] for column in columns if column.required]
        self._dated = [column.name for column in columns if column.holds == "dates"]
        self.on_ragged: Callable[[int, str], object] | None = None
        """If set, a row with too many values is left out and told here, with its line and the cause."""
        self._midnights: dict[str, float] = {}
        self._marks: dict[str, DecimalMark | None] = {}
        self._forms: dict[tuple[str, re.Pattern[str]], bool] = {}

    def __contains__(self, column: str) -> bool:
        return column in self.indexes

    def __iter__(self) -> Iterator["Row"]:
        return (Row(self, line, cells) for line, cells in self.lines())

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        """The data rows as they stand, each at least as wide as the header. For readers in a hurry."""
        header, summaries = self.header, []
        width, top = len(header.cells), header.line
        headings = [cell.strip() for cell in header.cells]
        previous: tuple[int, list[str]] | None = None
        for row in header.sheet.rows():
            line, cells = row
            # Nearly every row is as wide as the header, and starts with a digit or like the one before.
            usual = len(cells) == width and (
                cells[0][:1].isdecimal() or (previous is not None and cells[0] == previous[1][0] != "")
            )
            if line <= top or (not usual and _is_filler(cells, headings)):
                continue
            if previous is not None:
                yield previous
            previous = row
            if not usual:
                if _TOTALS.match(_first(cells)) and self._is_summary(cells, last=False):
                    summaries.append(line)
                    previous = None
                elif len(cells) > width and header.sheet.separator and "".join(cells[width:]).strip():
                    advice = "put quotes round a value that holds the separator"
                    cause, previous = f"has {len(cells)} values under {width} headers; {advice}", None
                    if self.on_ragged is None:
                        raise Row(self, *row).error(cause)
                    self.on_ragged(line, cause)
                cells += [""] * (width - len(cells))
        if previous is not None and self._is_summary(previous[1], last=True):
            summaries.append(previous[0])
        elif previous is not None:
            yield previous
        if summaries:
            remark = f"totals or closing note left out: {self.places(summaries)}"
            self.remarks += [] if remark in self.remarks else [remark]

    @property
    def headings(self) -> dict[str, str]:
        """The heading that was taken for each column."""
        return {name: self.header.cells[index].strip() for name, index in self.indexes.items()}

    def places(self, lines: Sequence[int]) -> str:
        """A short mention of ``lines``, for a remark."""
        noun = ("row" if self.header.sheet.title else "line") + ("s" if len(lines) > 1 else "")
        more = f" and {len(lines) - 3:,} more" if len(lines) > 3 else ""
        return f"{noun} {', '.join(map(str, lines[:3]))}{more}"

    def remedy(self, key: str, choices: str, otherwise: str) -> str:
        """Advice to set ``key``, where the user has a place to do so."""
        section = self._conventions.section
        return f"set {section}.{key} = {choices}" if section else otherwise

    def _is_summary(self, cells: list[str], last: bool) -> bool:
        first, *rest = filter(None, map(str.strip, cells))
        blanks = [index >= len(cells) or not cells[index].strip() for index in self._required]
        if label := _TOTALS.match(first):
            # "Total" may also be a product or a tag, so the rest of the row must agree.
            bare = not plain(first[label.end() :])
            return any(blanks) or (last and bare and bool(rest) and all(map(values.is_number, rest)))
        if not rest and any(blanks) and " " in first:
            return True
        return all(blanks) and all(map(values.is_number, [first, *rest]))

    def _texts(self, *columns: str) -> Iterator[str]:
        return (text for row in self for column in columns if (text := row.text(column)))

    def decimal_mark(self, column: str) -> DecimalMark | None:
        """The mark that the settings, the column or the separator gives away."""
        if column not in self._marks:
            proofs = (values.decimal_mark_of(text) for text in self._texts(column) if not text.isdecimal())
            mark = self._conventions.decimal_mark or next(filter(None, proofs), None)
            # Where the comma is the decimal mark, programs do not separate with it.
            self._marks[column] = mark or ("." if self.header.sheet.separator == "," else None)
        return self._marks[column]

    @cached_property
    def date_order(self) -> DateOrder | None:
        """The order that the settings or the dates give away, or any if no interval depends on it."""
        if self._conventions.date_order:
            return self._conventions.date_order
        shifts = set()
        for text in self._texts(*self._dated):
            if order := values.date_order_of(text):
                return order
            try:
                shift = _parse_moment(text, "day-first").seconds - _parse_moment(text, "month-first").seconds
            except ValueError:
                continue  # Reported when its own row is read.
            shifts.add(round(shift))
        return "day-first" if len(shifts) == 1 else None

    def usual_date(self, text: str) -> float | None:
        """Its seconds, if it is a sound date and time in digits. A file has few days, and many times."""
        if not (usual := _DATE_AND_CLOCK.fullmatch(text)):
            return None
        day, hour, minute, second = usual.groups("0")
        try:
            return self.midnight(day) + (int(hour) * 3600 + int(minute) * 60 + int(second))
        except ValueError:
            return None

    def midnight(self, day: str) -> float:
        if day not in self._midnights:
            order = self.date_order if values.needs_date_order(day) else None
            self._midnights[day] = values.parse_moment(day, order).seconds
        return self._midnights[day]

    def all_match(self, column: str, pattern: re.Pattern[str]) -> bool:
        """Whether every value in ``column`` has this form."""
        if (column, pattern) not in self._forms:
            self._forms[column, pattern] = all(map(pattern.fullmatch, self._texts(column)))
        return self._forms[column, pattern]


def _first(cells: list[str]) -> str:
    return next(filter(None, map(str.strip, cells)), "")


def _is_filler(cells: list[str], headings: list[str]) -> bool:
    """An empty row, a ruled line, or the header again."""
    first = _first(cells)
    if not first or (first in headings and [cell.strip() for cell in cells] == headings):
        return True
    return bool(_RULE.match(first)) and all(_RULE.fullmatch(text) for text in map(str.strip, cells) if text)


# The lines of an order share their times.
_parse_moment = lru_cache(maxsize=1024)(values.parse_moment)


@dataclass(slots=True)
class Row:
    """One data row. ``line`` is the number that an editor or a spreadsheet shows beside it."""

    table: Table
    line: int
    cells: list[str]

    def has(self, column: str) -> bool:
        """Whether the column exists and this row has a value in it."""
        return bool(self.text(column))

    def text(self, column: str) -> str:
        """The trimmed value; empty if the value or the column is absent."""
        index = self.table.indexes.get(column)
        return "" if index is None else self.text_at(index)

    def text_at(self, index: int) -> str:
        text = str(self.cells[index])  # without a workbook's mark of a number
        if not text or (text.isascii() and text.isalnum()):  # Most values; a million lines add up.
            return text
        if not text.isascii():
            text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
        text = text.strip()
        if text.startswith(('="', "'")):  # Two ways of making a spreadsheet keep text as text.
            text = re.sub(r"""^="([^"]*)"$|^'(?=[-=+@]|\d+$)""", r"\1", text)
        return text.replace("\r\n", "\n")

    def identifier(self, column: str) -> str:
        """An id, which must be there and be intact. Leading zeros and accents are kept."""
        text = self._present(column)
        if text.isascii() and text.isalnum():
            return text
        if text in _SPREADSHEET_ERRORS:
            raise self._refusal(column, "is a spreadsheet's error, not an id")
        if "+" in text and _ROUNDED_ID.fullmatch(text):
            raise self._refusal(column, "is an id that a spreadsheet has rounded; export the column as text")
        if self.table.header.sheet.encoding_guessed and _GARBLED.search(text):
            raise self._refusal(column, f"is neither UTF-8 nor Windows-1252; {self.table.encoding_remedy}")
        # Data frames write a column of numeric ids as 123.0 once it has a gap.
        if _FLOATED_ID.fullmatch(text) and self.table.all_match(column, _FLOATED_ID):
            return text[:-2]
        return text

    def integer(self, column: str, *, minimum: int | None = None, maximum: int | None = None) -> int:
        """A whole number, which may be written ``2.0`` or ``1,200``."""
        number = self.decimal(column, minimum=minimum, maximum=maximum)
        if number % 1:
            raise self._refusal(column, "is not a whole number")
        if abs(number) >= _LARGEST_INTEGER:
            raise self._refusal(column, "is too large")
        return int(number)

    def decimal(self, column: str, *, minimum: float | None = None, maximum: float | None = None) -> float:
        """A finite number, with a decimal point or comma. The bounds are inclusive."""
        text = self._present(column)
        try:
            number = int(text) if text.isdecimal() and len(text) < 16 else self._number(column, text)
        except Ambiguous as doubt:
            remedy = self.table.remedy("decimal_mark", '"." or ","', "write it without a thousands separator")
            raise self._refusal(column, f"{doubt}; {remedy}") from None
        except ValueError as error:
            raise self._refusal(column, str(error)) from None
        if minimum is not None and number < minimum:
            raise self._refusal(column, f"must be at least {minimum}")
        if maximum is not None and number > maximum:
            raise self._refusal(column, f"must be at most {maximum}")
        return float(number)

    def moment(self, column: str) -> Moment:
        """A date, a time of day or a number of seconds. It is meant for taking differences."""
        text = self._present(column)
        if (seconds := self.table.usual_date(text)) is not None:
            return Moment(seconds, "a date")
        if ":" not in text and values.is_number(text) and not values.is_compact_date(text):
            if self.table.all_match(column, _DAY_NUMBER):
                advice = "format the column as dates, or count seconds from 0"
                raise self._refusal(column, f"could be a spreadsheet's day number or seconds; {advice}")
            number = self.decimal(column, minimum=0, maximum=10**13)
            # Thirteen digits are Unix time in milliseconds.
            return Moment(number / 1000 if number >= 1e12 else number, "a number of seconds")
        try:
            return _parse_moment(text, self.table.date_order if values.needs_date_order(text) else None)
        except Ambiguous as doubt:
            remedy = self.table.remedy("date_order", '"day-first" or "month-first"', "write it as 2025-03-31")
            raise self._refusal(column, f"{doubt}; {remedy}") from None
        except ValueError as error:
            raise self._refusal(column, str(error)) from None

    def error(self, cause: str, column: str | None = None) -> InputError:
        """An error to raise about this row, or about one of its values."""
        header = self.table.header
        place = header.place(self.line)
        if column is not None:
            heading = header.cells[self.table.indexes[column]] if column in self.table else column
            place += f", column {heading.strip()!r}"
        return InputError(cause, self.table.path, place)

    def _present(self, column: str) -> str:
        if text := self.text(column):
            return text
        raise self.error("is empty", column)

    def _number(self, column: str, text: str) -> float:
        cell = self.cells[self.table.indexes[column]]
        try:
            return values.parse_number(text, "." if isinstance(cell, Numeral) else None)
        except Ambiguous:
            return values.parse_number(text, self.table.decimal_mark(column))

    def _refusal(self, column: str, cause: str) -> InputError:
        text = self.text(column)
        return self.error(f"{text if len(text) <= 60 else text[:57] + '...'!r} {cause}", column)
