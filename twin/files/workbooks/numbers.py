"""A workbook's number as the text that its format shows it to be: an id, a quantity, or a time."""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial

from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from twin.files.rows import Numeral

Spelling = Callable[[str], str]


def spelling_for(number_format: str, from_1904: bool = False) -> Spelling:
    if is_date_format(number_format):
        return partial(_time, MAC_EPOCH if from_1904 else WINDOWS_EPOCH, is_timedelta_format(number_format))
    # The format 00000 shows an id's leading zeros, which the number itself has lost.
    if number_format and not number_format.strip("0"):
        return lambda text: spelt if "." in (spelt := number(text)) else spelt.zfill(len(number_format))
    return number


def number(text: str) -> str:
    if text.isdecimal():
        return text
    value = float(text)
    return Numeral(f"{value:.15g}") if value % 1 else str(int(value))


def _time(epoch: datetime, is_span: bool, text: str) -> str:
    try:
        value = from_excel(float(text), epoch, timedelta=is_span)
    except (OverflowError, ValueError):
        return "#VALUE!"
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value.isoformat())
