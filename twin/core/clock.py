"""The plant's time. The PLC's clock is evidence of it, and is believed while it moves as a clock can.

It may restart, be set, stop, or wrap early. The plant's time then goes on by the wall's, and the two are
tied together anew. An emulator's clock may run thousands of times faster than the wall's, so what counts
as a step follows from the pace that this clock has kept so far.
"""

from dataclasses import dataclass

from twin.core.handshake import ahead

TIME_WRAP = 2**32

_SLACK_SECONDS = 60.0  # a smaller step forward is believed: no cell's time-out is that short
_WARY_SECONDS = 60.0  # for this long after a step, reports may still bear the old clock's times
_STALE_SECONDS = 0.5  # a status may be this old when we first read it
_DAY_SECONDS = 86_400.0
_LONGEST_ABSENCE_SECONDS = 20 * 365 * _DAY_SECONDS  # a soak may wait ten years for an order
_FASTEST_PACE = 10_000.0
_REAL_PACE = 4.0
_PACE_KEPT = 0.99  # from one measurement to the next


def plc_time(seconds: float) -> int:
    return round(seconds * 1000) % TIME_WRAP


@dataclass(slots=True)
class PlantClock:
    """At the wall's time ``wall`` the PLC's clock read ``plc_ms`` and the plant's ``plant_ms``.

    A wall time of 0 is unknown. ``pace`` is the most plant seconds to a wall second of late; 0 if unmeasured.
    """

    plc_ms: int = 0
    plant_ms: int = 0
    wall: float = 0.0
    pace: float = 0.0
    stepped_at: float = 0.0
    paced_from: tuple[float, int] = (0.0, 0)

    def seconds(self, plc_ms: int, wall: float = 0.0) -> float:
        """The plant's time of an event. If the PLC's time for it cannot be true, it is now."""
        moved = ahead(plc_ms, self.plc_ms, TIME_WRAP)
        if moved > 1000 and (moved > 1000 * (wall - self.wall + 1) or moved > 1000 * _DAY_SECONDS):
            wary = self.stepped_at and wall - self.stepped_at < _WARY_SECONDS
            if moved > 1000 * (self._most_seconds(wall) + (1.0 if wary else _SLACK_SECONDS)):
                return self.plant_ms / 1000 + self._elapsed(wall)
            if moved > 1000 * _DAY_SECONDS:  # a soak's PLC may send no status for longer than its clock lasts
                self._move(moved, wall)
                moved = 0
        return (self.plant_ms + moved) / 1000

    def plc_time(self, seconds: float) -> int:
        return (self.plc_ms + round(seconds * 1000) - self.plant_ms) % TIME_WRAP

    def follow(self, plc_ms: int, wall: float) -> bool:
        """Take the time in a status. False if the clock has stepped: ``rebase`` it then."""
        moved, elapsed = ahead(plc_ms, self.plc_ms, TIME_WRAP), self._elapsed(wall)
        moved += TIME_WRAP * round((1000 * elapsed - moved) / TIME_WRAP) * (1000 * elapsed > TIME_WRAP / 4)
        least = -self.lag_seconds if self.emulated else -1.0
        if not least <= moved / 1000 <= self._most_seconds(wall) + _SLACK_SECONDS:
            if 0 < moved < 1000 * _FASTEST_PACE * elapsed and self.stepped_at == self.wall:
                self.pace = moved / 1000 / elapsed  # two steps in a row are a faster clock
            return False
        if moved > 0:
            self._move(moved, wall)
        return True

    def rebase(self, plc_ms: int, wall: float) -> None:
        """Go by the wall since the last time that was believed."""
        self.plant_ms += round(1000 * self._elapsed(wall))
        self.meet(plc_ms, wall)
        self.stepped_at = wall

    def meet(self, plc_ms: int, wall: float) -> None:
        """Carry on from the plant's time with a clock that is new to us."""
        self.plc_ms, self.wall, self.paced_from = plc_ms, wall, (wall, self.plant_ms)

    def begin_at(self, plc_ms: int) -> None:
        """Count the plant's time from this one of the PLC's."""
        self.plant_ms = ahead(self.plc_ms, plc_ms, TIME_WRAP)
        self.paced_from = self.wall, self.plant_ms

    def catch_up(self, seconds: float) -> None:
        """The plant's time has already reached this, and never goes back."""
        self.plant_ms = max(self.plant_ms, round(1000 * seconds))
        self.paced_from = self.wall, self.plant_ms

    @property
    def emulated(self) -> bool:
        """No real clock runs so fast."""
        return self.pace >= _REAL_PACE

    @property
    def lag_seconds(self) -> float:
        """By how much a status may be older than what we have seen."""
        return _SLACK_SECONDS + self.pace

    def _elapsed(self, wall: float) -> float:
        return max(0.0, wall - self.wall) if self._trusts(wall) else 0.0

    def _trusts(self, wall: float) -> bool:
        """A computer without a battery starts in 1970, and is set right later."""
        return bool(wall and self.wall) and wall - self.wall < _LONGEST_ABSENCE_SECONDS

    def _most_seconds(self, wall: float) -> float:
        """The most that a sound clock can have moved."""
        elapsed = self._elapsed(wall)
        if not self._trusts(wall):
            return 7 * _DAY_SECONDS
        if not self.pace:
            return min(_FASTEST_PACE * (elapsed + _STALE_SECONDS), elapsed + _DAY_SECONDS)
        return (
            4 * self.pace * (elapsed + _STALE_SECONDS)
            if self.emulated
            else 1.1 * max(1.0, self.pace) * elapsed
        )

    def _move(self, moved: int, wall: float) -> None:
        self.plc_ms, self.plant_ms, self.wall = (self.plc_ms + moved) % TIME_WRAP, self.plant_ms + moved, wall
        since, plant_ms = self.paced_from
        if not since or wall - since >= _LONGEST_ABSENCE_SECONDS:
            self.paced_from = wall, self.plant_ms
        elif wall - since >= (1.0 if self.pace else 0.2):
            self.pace = max(_PACE_KEPT * self.pace, (self.plant_ms - plant_ms) / 1000 / (wall - since))
            self.paced_from = wall, self.plant_ms
