"""Turns a log of telegrams into the rows of a site's log: each scan with its answer."""

import math
import re
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

from twin.core.clock import TIME_WRAP
from twin.core.handshake import ahead
from twin.files.site_log import SiteLog
from twin.files.values import parse_moment
from twin.links.protocols import address_map, protocol_named
from twin.runtime.plant import Plant

_LOOKED_AT = 200
_UNANSWERED_KEPT = 10_000
_ASSUMED_GAP_SECONDS = 3.0
_STAMP = re.compile(r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T])?\d\d?:\d\d:\d\d(?:[.,]\d+)?|^\d+\.\d+")
_EPOCH = datetime(1970, 1, 1)


def read_telegram_log(plant: Plant, cell: str, channels: tuple[str, str], path: Path) -> SiteLog | None:
    """None if the cell's link has no telegrams, or the file holds none of its layout."""
    link = plant.cells[cell].link
    protocol = protocol_named(plant.links[link].protocol)
    if not protocol.log:
        return None
    addresses, read = (
        address_map(plant.links[link], plant.layouts_by_link()[link]),
        protocol.load(protocol.log),
    )
    if not any(each.carries and not each.fault for each in islice(read(addresses, path), _LOOKED_AT)):
        return None
    log, clock = SiteLog(path), _Clock(plant)
    scan, answer = (f"{cell}.{channel}" for channel in channels)
    names = plant.cells[cell].code_names.get("point", {})
    waiting: dict[object, list[int]] = {}
    for each in read(addresses, path):
        time, message = clock.time_of(each), each.message
        if message is None and each.fault is not None:
            log.refuse(each.line, str(each.fault))
        elif message is not None and each.carries == scan:
            waiting.setdefault(_question(message), []).append(len(log.lines))
            label = getattr(message, "label", "") or getattr(message, "barcode", "")
            log.add(
                each.line,
                time,
                label * (not getattr(message, "status", 0)),
                names.get(getattr(message, "point", 0), ""),
                "",
            )
            log.began = log.began or each.prefix
            if len(waiting) > _UNANSWERED_KEPT:
                del waiting[next(iter(waiting))]
        elif message is not None and each.carries == answer:
            if not (rows := waiting.get(question := _question(message))):
                log.refuse(each.line, "it answers no scan of this log")
                continue
            row = rows.pop(0)
            if not rows:
                del waiting[question]
            log.places[row] = names.get(message.to, "") if names else str(message.lane)
            log.answers[row] = time - log.times[row] if clock.stamped and time >= log.times[row] else math.nan
    log.time_kind = clock.kind
    if not clock.known:
        log.timed = False
        log.times = type(log.times)("d", (_ASSUMED_GAP_SECONDS * row for row in range(len(log.times))))
        log.remarks.append(f"it has no times, so scans are taken to be {_ASSUMED_GAP_SECONDS:g} s apart")
    return log


def _question(message: Any) -> object:
    return message.tote, getattr(message, "point", 0), getattr(message, "label", "")


class _Clock:
    """The logger's time before each telegram, or else the PLC's own in it. The first that is found counts."""

    def __init__(self, plant: Plant) -> None:
        self.known = self.stamped = False
        self.kind = ""
        self._order = plant.shadow.date_order or "day-first"
        self._seconds = 0.0
        self._ms: int | None = None

    def time_of(self, logged: Any) -> float:
        if (self.stamped or not self.known) and (stamp := _STAMP.search(logged.prefix)):
            with suppress(ValueError):
                if ":" not in stamp[0]:
                    seconds = float(stamp[0])
                elif (moment := parse_moment(stamp[0], self._order)).kind == "a time of day" and self.known:
                    seconds = moment.seconds + round((self._seconds - moment.seconds) / 86_400) * 86_400
                else:
                    seconds = moment.seconds
                self._seconds, self.known, self.stamped = seconds, True, True
                self.kind = self.kind or (moment.kind if ":" in stamp[0] else "a number of seconds")
        elif not self.stamped and logged.time is not None and logged.sender.value == "plc":
            self.known = True
            if isinstance(logged.time, datetime):
                self._seconds, self.kind = (logged.time - _EPOCH).total_seconds(), "a date"
            else:
                self._seconds += 0 if self._ms is None else ahead(logged.time, self._ms, TIME_WRAP) / 1000
                self._ms = logged.time
        return self._seconds
