"""From a file's bytes to numbered rows of text: formats, encodings, separators and limits.

The format is told from the content, never from the name.
"""

import codecs
import csv
import io
import re
from functools import partial
from pathlib import Path

from twin.core.errors import InputError
from twin.files.rows import MAX_LINES, SAVE_AS, Rows, Sheet, too_long

MAX_BYTES = 500_000_000
MAX_LINE_CHARACTERS = 100_000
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
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = {
    b"\x1f\x8b": "is compressed; unpack it first",
    b"%PDF-": "is a PDF; export the table as .xlsx or CSV",
}


def open_sheets(path: Path, encoding: str | None = None) -> list[Sheet]:
    """Every sheet in which the table might be, the likeliest first."""
    data = read_bytes(path)
    if data.startswith(WORKBOOK_MARKS):
        from twin.files.workbooks import worksheets

        return worksheets(path, data)
    for start, cause in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(cause, path)
    return _text_sheets(path, data, encoding)


def read_bytes(path: Path) -> bytes:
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


def _text_sheets(path: Path, data: bytes, encoding: str | None) -> list[Sheet]:
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_LINES and not _wide_encoding(data):
        raise too_long(path)
    text, guessed = decode(path, data, encoding)
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise too_long(path)
    # Old exporters end a file with Ctrl-Z, and joining files leaves their marks in the middle.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"has a zero byte, so is damaged or not text; {SAVE_AS}", path, f"line {line}")
    if not text or text.isspace():
        raise InputError("is empty", path)
    _refuse_long_lines(path, text)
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


def decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, bool]:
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
    def lines() -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(utf8), "utf-8", newline="")

    # Strict, or a stray quote would swallow the lines after it without a word.
    split = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    reader, again = split(lines(), strict=True), enumerate(lines(), 1)
    line = 1
    while True:
        try:
            for cells in reader:
                yield line, cells
                line = reader.line_num + 1
            return
        except csv.Error:
            text = next(text for number, text in again if number == line)
            if reader.line_num > line or text.count('"') % 2:
                raise InputError("a quote opens here and is not closed", path, f"line {line}") from None
        yield line, next(split([text]))  # Text after a closing quote: "Big" box.
        line += 1


def _refuse_long_lines(path: Path, text: str) -> None:
    start = 0
    while (end := start + MAX_LINE_CHARACTERS) < len(text):
        if (last := max(text.rfind("\n", start, end), text.rfind("\r", start, end))) < 0:
            line = max(text.count("\n", 0, start), text.count("\r", 0, start)) + 1
            cause = f"is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
            raise InputError(cause, path, f"line {line}")
        start = last + 1
