"""The sheets of a workbook: xlsx or xls."""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from twin.core.errors import InputError
from twin.files.rows import MAX_LINES, SAVE_AS, Rows, Sheet, too_long
from twin.files.workbooks import xls, xlsx

MAX_UNPACKED_BYTES = 2_000_000_000
MAX_CELLS = 100_000_000


def worksheets(path: Path, data: bytes) -> list[Sheet]:
    """The visible ones first."""
    with _damage_reported(path):
        if not data.startswith(b"PK"):
            sheets = xls.sheets(path, data)
        else:
            archive = zipfile.ZipFile(io.BytesIO(data))
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB", path)
            if "content.xml" in archive.namelist():
                raise InputError(f"is an OpenDocument file; {SAVE_AS}", path)
            sheets = xlsx.sheets(archive)
    bounded = (replace(sheet, rows=partial(_within_limits, path, sheet.rows)) for sheet in sheets)
    return sorted(bounded, key=lambda sheet: sheet.hidden)


def _within_limits(path: Path, rows: Callable[[], Rows]) -> Rows:
    cells = 0
    with _damage_reported(path):
        for row in rows():
            cells += len(row[1])
            if row[0] > MAX_LINES:
                raise too_long(path)
            if cells > MAX_CELLS:
                raise InputError(f"has more than the limit of {MAX_CELLS:,} cells; split it", path)
            yield row


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # The zip, XML and xlrd layers share no base class of error.
        raise InputError(f"is damaged, or is not a workbook; {SAVE_AS}", path) from error
