"""How a link tells a cell that something is wrong. Nothing is dropped, and nothing waits, in silence."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from twin.core.control import Alarm, Cleared
from twin.core.tags import Unreadable
from twin.links.config import LinkConfig

log = logging.getLogger("twin.links")

_SUBJECTS_LIMIT = 200


class Complaints:
    """Warns of bad data once for each subject, until that subject has been good again."""

    def __init__(self, config: LinkConfig) -> None:
        self._url = config.url
        self._made: dict[str, str] = {}

    def make(self, subject: str, cause: object) -> None:
        if self._made.get(subject) != str(cause) and len(self._made) < _SUBJECTS_LIMIT:
            self._made[subject] = str(cause)
            log.warning("%s: %s ignored: %s", self._url, subject, cause)

    def withdraw(self, subject: str) -> None:
        self._made.pop(subject, None)


class _Standing(NamedTuple):
    cell: str
    code: str


Listener = Callable[[str, Alarm | Cleared | Unreadable], object]


class Troubles:
    """One link's, over all its connections. ``cell`` is "" where it cannot be told: that means every cell."""

    def __init__(self, config: LinkConfig) -> None:
        self._url, self._complaints = config.url, Complaints(config)
        self._texts: dict[_Standing, dict[str, str]] = {}
        self._where: dict[str, _Standing] = {}
        self.listener: Listener = self._log

    def set_aside(self, cell: str, subject: str, cause: object, raw: str) -> None:
        """A message could not be taken. It is journalled as ``raw``, counted, and raises an alarm."""
        self.listener(cell, Unreadable(subject, raw, str(cause)))

    def alarm(self, cell: str, code: str, text: str) -> None:
        """Something has happened that costs no message, and that nobody need mend."""
        self.listener(cell, Alarm(code, text))

    def stuck(self, cell: str, subject: str, cause: object, code: str = "stuck-link") -> None:
        """The cell cannot work until ``subject`` is ``mended``. The cause should name the remedy."""
        if subject not in self._where and len(self._where) >= _SUBJECTS_LIMIT:
            return
        where = self._where.setdefault(subject, _Standing(cell, code))
        texts, text = self._texts.setdefault(where, {}), f"{subject}: {cause}"
        if texts.get(subject) != text:
            texts[subject] = text
            self._tell(where)

    @property
    def standing(self) -> bool:
        return bool(self._where)

    def mended(self, subject: str) -> None:
        """Cheap enough to call for every good message."""
        if self._where and (where := self._where.pop(subject, None)) is not None:
            del self._texts[where][subject]
            self._tell(where)

    def _tell(self, where: _Standing) -> None:
        text = next(iter(self._texts[where].values()), None)
        self.listener(where.cell, Cleared(where.code) if text is None else Alarm(where.code, text))

    def _log(self, cell: str, notice: Alarm | Cleared | Unreadable) -> None:
        if isinstance(notice, Unreadable):
            self._complaints.make(notice.subject, f"{notice.cause}; it read {notice.raw:.60}")
        elif isinstance(notice, Alarm):
            log.warning("%s: %s", self._url, notice.text)
