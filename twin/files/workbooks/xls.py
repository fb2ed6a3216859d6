"""Reads the binary workbooks of Excel 97 to 2003, with xlrd."""

import io
from functools import partial
from pathlib import Path
from typing import Any

from twin.core.errors import InputError
from twin.files.rows import SAVE_AS, Rows, Sheet
from twin.files.workbooks.numbers import spelling_for


def sheets(path: Path, data: bytes) -> list[Sheet]:
    import xlrd

    try:  # Ragged rows keep a sheet with one far cell small.
        book = xlrd.open_workbook(
            file_contents=data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
        )
    except Exception as error:
        cause = f"has a password, or is an old .xls workbook that is damaged; {SAVE_AS}, without a password"
        raise InputError(cause, path) from error
    formats = {key: each.format_str for key, each in book.format_map.items()}
    spellings = [
        spelling_for(formats.get(style.format_key) or "", bool(book.datemode)) for style in book.xf_list
    ]

    def text(cell: Any) -> str:
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return spellings[int(cell.xf_index)](repr(cell.value))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        return str(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    def rows(sheet: Any) -> Rows:
        return ((index + 1, list(map(text, sheet.row(index)))) for index in range(sheet.nrows))

    return [Sheet(partial(rows, sheet), sheet.name, hidden=bool(sheet.visibility)) for sheet in book.sheets()]
