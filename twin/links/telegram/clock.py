"""The PLC's time, from whatever its telegrams say of it: milliseconds, a date, or nothing."""

import re
import time
from datetime import datetime, timedelta

from twin.core.handshake import ahead
from twin.links.telegram.fields import Fault, Field

WRAP = 2**32
_PARTS = {"yyyy": "%Y", "yy": "%y", "MM": "%m", "dd": "%d", "HH": "%H", "mm": "%M", "ss": "%S", "SSS": "%f"}
_PART = re.compile("|".join(_PARTS))
_EPOCH, _MILLISECOND = datetime(2000, 1, 1), timedelta(milliseconds=1)
_STEP_BACK_MS = 5000  # less is a telegram that waited in a queue
_CLOCK_SET_MS = 30 * 60_000


def read_time(field: Field, text: str) -> int | datetime | None:
    """Raises Fault. A date of all zeros is a clock that was never set."""
    if not (text.strip("0") if field.date else text):
        return None
    try:
        if field.date:
            return datetime.strptime(text, _PART.sub(lambda part: _PARTS[part[0]], field.date))
        return int(text) % WRAP
    except ValueError:
        raise Fault(field.name, f"{text!r} is not {field.date or 'a number of milliseconds'}") from None


def spell_date(field: Field, moment: datetime) -> str:
    return _PART.sub(lambda part: moment.strftime(_PARTS[part[0]])[: len(part[0])], field.date)


class PlcClock:
    """Milliseconds that wrap, as the handshake has them. Between telegrams they run on with the wall's.

    A PLC that counts milliseconds may run at any speed, so its word stands for ``patience_seconds`` first.
    """

    def __init__(self, patience_seconds: float) -> None:
        self._patience_seconds = patience_seconds
        self._shown = 0
        self._offset: int | None = None  # from the PLC's count to ours
        self._said: int | None = None
        self._base, self._runs_from = 0, time.monotonic()

    def now(self) -> int:
        guess = (self._base + round(1000 * max(0.0, time.monotonic() - self._runs_from))) % WRAP
        if ahead(guess, self._shown, WRAP) > 0:
            self._shown = guess
        return self._shown

    def see(self, said: int | datetime) -> None:
        is_date = isinstance(said, datetime)
        ms = (said - _EPOCH) // _MILLISECOND if isinstance(said, datetime) else said
        if is_date and ms == self._said:
            return  # within one second, or a clock that stands
        if self._offset is None:
            self._offset = self.now() - ms
        step = ahead(ms + self._offset, self._base, WRAP)
        expected = 1000 * (time.monotonic() - self._runs_from)
        if is_date and not -_STEP_BACK_MS < step < expected + _CLOCK_SET_MS:
            self._offset = self.now() - ms  # the clock was set, as it is twice a year
        elif step < -_STEP_BACK_MS:
            self._shown = (ms + self._offset) % WRAP  # the controller alarms this, as on any link
        self._said, self._base = ms, (ms + self._offset) % WRAP
        self._runs_from = time.monotonic() + (0 if is_date else self._patience_seconds)

    def in_plc_terms(self, ms: int) -> int | None:
        return None if self._offset is None else (ms - self._offset) % WRAP

    def saved(self) -> list[float | None]:
        return [self._shown, self._offset, self._base, time.time() + self._runs_from - time.monotonic()]

    def restore(self, saved: list[int]) -> None:
        self._shown, self._offset, self._base, runs_from = saved
        self._runs_from = time.monotonic() + min(runs_from - time.time(), self._patience_seconds)
