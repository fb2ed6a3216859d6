"""Tracking numbers for equipment that has none, or always the same one."""

import secrets
from dataclasses import dataclass
from typing import Any

from twin.core.signals import Channel, Message
from twin.core.tags import Unreadable
from twin.links.tracking import ZERO

_MADE = range(2**31, 2**32 - 1)
_FOR_THE_SITE = 2**15 - 1  # what we write must fit an INT
_UNDER_WAY = 1024


@dataclass(slots=True)
class _Passage:
    theirs: int
    answer: Message | None = None


class Totes:
    """Gives each scan a number of its own, and finds the scan that a confirmation belongs to."""

    def __init__(self) -> None:
        self._number = secrets.choice(_MADE)  # the controller may still know those of an earlier run
        self._under_way: dict[int, _Passage] = {}
        self._last: dict[str, Any] = {}
        self._repeats = self._lacking = False

    def number(self, channel: Channel, fields: dict[str, Any], lacking: bool) -> None:
        """Put our number into a report's fields. ``lacking`` says that the site has no tag for it."""
        name = channel.tracking[0]
        if isinstance(theirs := fields[name], Unreadable):
            return
        if not channel.numbers_totes:
            fields[name] = self._confirmed(theirs, fields, lacking)
        elif lacking or self._is_no_number(name, fields):
            self._lacking = lacking
            self._number = fields[name] = _MADE[(self._number + 1 - _MADE.start) % len(_MADE)]
            self._under_way[self._number] = _Passage(theirs or self._number % _FOR_THE_SITE + 1)
        else:
            self._under_way.setdefault(theirs, _Passage(theirs))
        if len(self._under_way) > _UNDER_WAY:
            del self._under_way[next(iter(self._under_way))]

    def for_the_site(self, channel: Channel, command: Message) -> Message:
        fields = dict(zip(channel.fields, command, strict=True))
        if (answered := self._under_way.get(fields[channel.tracking[0]])) is not None:
            answered.answer = command
        for name in channel.tracking:
            if (passage := self._under_way.get(fields[name])) is not None:
                fields[name] = passage.theirs
            elif fields[name] in _MADE and self._number - fields[name] in range(_UNDER_WAY):
                fields[name] = fields[name] % _FOR_THE_SITE + 1
        return channel.message(**fields)

    def overheard(self, channel: Channel, fields: dict[str, Any], lacking: bool) -> None:
        """Put our number into the fields of another controller's command: it answers the oldest open scan."""
        name = channel.tracking[0]
        for ours, passage in self._under_way.items():
            if passage.answer is None and (lacking or passage.theirs == fields[name]):
                fields[name] = ours
                passage.answer = channel.message(**fields)
                return

    def _is_no_number(self, name: str, fields: dict[str, Any]) -> bool:
        """One number with two labels is a constant. With one label it is a double read, as it always was."""
        last, self._last = self._last, dict(fields)
        if last.get(name) != fields[name]:
            self._repeats = False
        elif any(
            value and last[key] and value != last[key]
            for key, value in fields.items()
            if isinstance(value, str)
        ):
            self._repeats = True
        return self._repeats or fields[name] == ZERO

    def _confirmed(self, theirs: int, fields: dict[str, Any], lacking: bool) -> int:
        """Totes leave in their order at any one lane: the oldest that was sent there, or else the oldest."""
        candidates = [ours for ours, each in self._under_way.items() if lacking or each.theirs == theirs]
        if not candidates and self._lacking:
            candidates = list(self._under_way)  # its number is one that no scan has shown

        def agrees(ours: int) -> bool:
            answer: Any = self._under_way[ours].answer
            shared = [name for name in getattr(answer, "_fields", ())[1:] if name in fields]
            return bool(shared) and all(getattr(answer, name) == fields[name] for name in shared)

        if not candidates:
            return theirs
        ours = next(filter(agrees, candidates), candidates[0])
        del self._under_way[ours]
        return ours
