"""From a file's bytes to numbered rows of text: formats, encodings, separators and limits.

The format is told from the content, never from the name. Only ``tables`` uses this module.
"""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from twin.core.errors import InputError

MAX_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_LINES = 2_000_000
MAX_LINE_CHARACTERS = 100_000
MAX_WORKBOOK_CELLS = 100_000_000

Rows = Iterator[tuple[int, list[str]]]

_SEPARATORS = ",;\t|"
# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# From the surrogate that stands for an undecoded byte to that byte's letter.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_SAVE_AS = "save it as .xlsx or CSV"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": f"is an old .xls workbook, or has a password; {_SAVE_AS}, without a password",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"%PDF-": "is a PDF; export the table as .xlsx or CSV",
}


class Numeral(str):
    """The text of a workbook's number, in which a point is certainly the decimal mark."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: a worksheet, or text split at one separator.

    ``rows()`` starts from the top each time, and gives each row with the line on which it starts.
    """

    rows: Callable[[], Rows]
    title: str = ""
    separator: str = ""
    encoding_guessed: bool = False


def open_sheets(path: Path, encoding: str | None = None) -> list[Sheet]:
    """Every sheet in which the table might be, the likeliest first."""
    data = _read(path)
    if data.startswith(b"PK\x03\x04"):
        return _worksheets(path, data)
    for start, cause in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(cause, path)
    return _text_sheets(path, data, encoding)


def _read(path: Path) -> bytes:
    data = io.BytesIO()
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            # A pipe has no size, so count while reading too.
            while size <= MAX_BYTES and (block := file.read(1 << 20)):
                data.write(block)
                size = max(size, data.tell())
    except FileNotFoundError:
        raise InputError("no such file", path) from None
    except OSError as error:
        cause = "is a folder, not a file" if path.is_dir() else f"cannot be read: {error.strerror}"
        raise InputError(cause, path) from None
    if size > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES / 1e6:g} MB; split it", path)
    return data.getvalue()


def _too_long(path: Path) -> InputError:
    return InputError(f"has more than the limit of {MAX_LINES:,} lines; split it", path)


def _text_sheets(path: Path, data: bytes, encoding: str | None) -> list[Sheet]:
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_LINES and not _wide_encoding(data):
        raise _too_long(path)
    text, guessed = _decode(path, data, encoding)
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise _too_long(path)
    # Old exporters end a file with Ctrl-Z, and joining files leaves their marks in the middle.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"has a zero byte, so is damaged or not text; {_SAVE_AS}", path, f"line {line}")
    if not text or text.isspace():
        raise InputError("is empty", path)
    separators = _SEPARATORS
    if declared := re.match(r'"?sep=([^"\r\n])', text, re.IGNORECASE):
        separators = declared[1] + separators.replace(declared[1], "")
    utf8 = text.encode(errors="replace")
    return [Sheet(partial(_text_rows, path, utf8, mark), "", mark, guessed) for mark in separators]


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by the zero bytes that pad Latin letters."""
    for mark, encoding in _WIDE_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > min(even, odd) * 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed."""
    marked = "utf-8" if data.startswith(codecs.BOM_UTF8) else _wide_encoding(data)
    known = marked or encoding
    try:
        return data.decode(known or "utf-8"), False
    except UnicodeDecodeError as error:
        if known:
            line = data[: error.start].decode(known, "replace").count("\n") + 1
            raise InputError(f"is not valid {known}", path, f"line {line}") from None
    # Programs that disagree append to one file, so keep what is plainly UTF-8 and mend the rest.
    text = data.decode("utf-8", "surrogateescape")
    sound = data.decode("utf-8", "ignore")
    accented = len(sound) - len(sound.encode("ascii", "ignore"))
    if accented <= len(text) - len(sound) and not re.search("[\xa0-\u017f]", sound):
        text = data.decode("ascii", "surrogateescape")
    return text.translate(_WINDOWS_1252), True


def _text_rows(path: Path, utf8: bytes, separator: str) -> Rows:
    line, latest = 1, ""

    def lines() -> Iterator[str]:
        nonlocal latest
        text = io.TextIOWrapper(io.BytesIO(utf8), "utf-8", newline="")
        while latest := text.readline(MAX_LINE_CHARACTERS + 1):
            if len(latest) > MAX_LINE_CHARACTERS:
                cause = f"is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
                raise InputError(cause, path, f"line {line}")
            yield latest

    # Strict, or a stray quote would swallow the lines after it without a word.
    split = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    reader = split(lines(), strict=True)
    while True:
        try:
            cells = next(reader, None)
        except csv.Error:
            if reader.line_num > line or latest.count('"') % 2:
                raise InputError("a quote opens here and is not closed", path, f"line {line}") from None
            cells = next(split([latest]))  # Text after a closing quote: "Big" box.
        if cells is None:
            return
        yield line, cells
        line = reader.line_num + 1


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # The zip, XML and openpyxl layers share no base class of error.
        raise InputError(f"is damaged, or is not an .xlsx workbook; {_SAVE_AS}", path) from error


def _worksheets(path: Path, data: bytes) -> list[Sheet]:
    import openpyxl

    # These warnings are about styles and extensions, which do not bear on values.
    warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
    with _damage_reported(path):
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB", path)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        return [Sheet(partial(_worksheet_rows, path, sheet), sheet.title) for sheet in sheets]


def _worksheet_rows(path: Path, worksheet: Any) -> Rows:
    worksheet.reset_dimensions()  # Some exporters declare too small a range, which would hide rows.
    cells = 0
    with _damage_reported(path):
        for line, row in enumerate(worksheet.iter_rows(), 1):
            cells += len(row)
            if line > MAX_LINES:
                raise _too_long(path)
            if cells > MAX_WORKBOOK_CELLS:
                raise InputError(f"has more than the limit of {MAX_WORKBOOK_CELLS:,} cells; split it", path)
            yield line, [_cell_text(cell) for cell in row]


def _cell_text(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case str():
            return value.replace("_x000D_", "\r")
        case bool():
            return str(value)
        case int() | float() if value % 1 == 0:
            # The format 00000 shows an id's leading zeros, which the number itself has lost.
            shown = cell.number_format or ""
            return Numeral(str(int(value)).zfill(0 if shown.strip("0") else len(shown)))
        case float():
            return Numeral(f"{value:.15g}")
        case datetime() | time():
            return str(value.isoformat())
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
