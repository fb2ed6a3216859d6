"""``--log-format json``"""

import json
import logging
import queue
import threading
from contextlib import suppress
from datetime import UTC, datetime
from typing import TextIO

_WAITING_LINES = 100_000
_CLOSING_SECONDS = 2.0
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class JsonLines(logging.Handler):
    """Writes from a thread, and would sooner drop lines than let a stalled collector hold up a decision."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self.name = "json"
        self._stream = stream
        self._lines: queue.Queue[str | None] = queue.Queue(_WAITING_LINES)
        self._dropped = 0
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": self.format(record),
            **{key: value for key, value in vars(record).items() if key not in _STANDARD_FIELDS},
            **({"dropped_lines": self._dropped} if self._dropped else {}),
        }
        try:
            self._lines.put_nowait(json.dumps(line, default=str))
            self._dropped = 0
        except queue.Full:
            self._dropped += 1

    def close(self) -> None:
        with suppress(queue.Full):
            self._lines.put(None, timeout=_CLOSING_SECONDS)
        self._writer.join(_CLOSING_SECONDS)
        super().close()

    def _write(self) -> None:
        with suppress(OSError, ValueError):
            while (line := self._lines.get()) is not None:
                self._stream.write(f"{line}\n")
                self._stream.flush()
