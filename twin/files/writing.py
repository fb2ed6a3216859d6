"""Writes tables that are safe to open in a spreadsheet, and never leaves half a file."""

import csv
import io
import math
import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

from twin.core.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@")
_WORKSHEET_ROWS = 1_048_576


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Writes .csv, .tsv or .xlsx, by the name of ``path``. Numbers stay numbers and text stays text."""
    table = chain([header], rows)
    match path.suffix.lower():
        case ".xlsx":
            write_file(path, _workbook(path, list(table)))
        case ".csv":
            write_file(path, _separated(table, ","))
        case ".tsv":
            write_file(path, _separated(table, "\t"))
        case _:
            raise InputError("the name must end in .csv, .tsv or .xlsx", path)


def write_file(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Replaces ``path`` in one step, so that a failure leaves an existing file as it was."""
    chunks = [content] if isinstance(content, bytes) else content
    target = Path(os.path.realpath(path))
    draft = target.parent / f".twin-{os.urandom(6).hex()}.tmp"
    try:
        if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
            with path.open("wb") as file:
                file.writelines(chunks)
            return
        with draft.open("xb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            target.open("ab").close()  # Renaming would overrule a read-only file.
            shutil.copymode(target, draft)
        draft.replace(target)
    except FileNotFoundError:
        raise InputError("cannot be written: its folder does not exist", path) from None
    except OSError as error:
        hint = "; is it open in another program?" if isinstance(error, PermissionError) else ""
        raise InputError(f"cannot be written: {error.strerror}{hint}", path) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def refuse_to_replace(output: Path | None, inputs: Mapping[str, Path | None]) -> None:
    """Raises InputError if ``output`` is one of a command's ``inputs``, which are keyed by what they are."""
    for what, path in inputs.items():
        if output is not None and path is not None and _is_same_file(output, path):
            raise InputError(f"is {what}; name another file with -o", output)


def _is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.is_file() and one.samefile(other)
    except (OSError, ValueError):
        return False  # whoever reads or writes it says what is wrong


def _separated(rows: Iterable[Sequence[object]], separator: str) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator).writerows(map(defused, row) for row in rows)
    text = buffer.getvalue()
    # Excel needs the mark to see accents; other programs are better off without one.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")


def defused(value: object) -> object:
    """Text that a spreadsheet would run as a formula, marked so that it stays text."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS) else value


def _workbook(path: Path, rows: Sequence[Sequence[object]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(rows) > _WORKSHEET_ROWS:
        raise InputError(f"a worksheet holds at most {_WORKSHEET_ROWS:,} rows; write a .csv instead", path)
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.freeze_panes = "A2"

    def cell(value: object) -> object:
        if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        text.data_type, text.number_format = "s", "@"
        return text

    buffer = io.BytesIO()
    try:  # openpyxl works through a temporary file.
        for row in rows:
            sheet.append([cell(value) for value in row])
        book.save(buffer)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None
    return buffer.getvalue()
