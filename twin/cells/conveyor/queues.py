"""What the controller knows of the queues ahead, and the choice that ``adaptive`` makes with it.

Reports come too late to share totes out one by one, so each route *books* time on the narrowest belts of its
leg and on what lies beyond its place. Bookings run down as time passes; what is left is the queue that the
next tote would find. Reports correct this: a place at which totes arrive late is booked for longer, and its
delay counts too. A second of queue weighs far more than a second of travel, since a queue at a divert holds
up every tote behind it.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.state import ConveyorState, Fading, Tote
from twin.cells.conveyor.ways import Choice, Leg

_BOOKED_WEIGHT, _DELAY_WEIGHT = 100.0, 3.0
_DELAYED_SECONDS, _DELAYED_BOOKING = 0.5, 1.1
_BOOKING_MEMORY_SECONDS, _DELAY_MEMORY_SECONDS = 600.0, 60.0


class Queues:
    """``heading`` holds the labels on their way to each place, oldest first."""

    def __init__(
        self, config: ConveyorConfig, state: ConveyorState, heading: Mapping[int, Iterable[str]]
    ) -> None:
        self._config, self._state, self._heading = config, state, heading
        self._books = config.routing != "shortest"

    def book(self, leg: Leg, uptime: float) -> None:
        if not (self._books and leg.narrows):
            return
        booked = self._state.booked
        scale = _DELAYED_BOOKING if self.delay(leg.to, uptime) > _DELAYED_SECONDS else 1.0
        for key, seconds in leg.narrows:
            booked[key] = Fading(self._booked(key, uptime) + scale * seconds, uptime)

    def arrived(self, tote: Tote, uptime: float) -> None:
        if self._books:
            self._state.delays[tote.to] = Fading(self._overdue(tote, uptime), uptime)

    def found_full(self, place: int, uptime: float) -> None:
        """A tote on its way there had to go round, and will be a lap late."""
        if self._books:
            lap = max(self.delay(place, uptime), _DELAY_MEMORY_SECONDS)
            self._state.delays[place] = Fading(lap, uptime)

    def delay(self, place: int, uptime: float) -> float:
        """How late the last tote came to this place, or the next one is already."""
        seconds = 0.0
        if (last := self._state.delays.get(place)) is not None:
            seconds = last.seconds * math.exp((last.at - uptime) / _DELAY_MEMORY_SECONDS)
        for label in self._heading.get(place, ()):
            return max(seconds, self._overdue(self._state.totes[label], uptime))
        return seconds

    def best(self, choices: Sequence[Choice], uptime: float) -> Choice:
        def weighed(choice: Choice) -> float:
            leg = choice.leg
            booked = sum(self._booked(key, uptime) for key, _ in leg.narrows)
            delay = self.delay(leg.to, uptime)
            if choice.goal != leg.to:
                booked += self._booked(-choice.goal, uptime)
                delay += self.delay(choice.goal, uptime)
            return choice.cost + _BOOKED_WEIGHT * booked + _DELAY_WEIGHT * delay

        return min(choices, key=weighed)

    def _booked(self, key: int, uptime: float) -> float:
        if (booking := self._state.booked.get(key)) is None:
            return 0.0
        passed = uptime - booking.at
        return max(0.0, booking.seconds * math.exp(-passed / _BOOKING_MEMORY_SECONDS) - passed)

    def _overdue(self, tote: Tote, uptime: float) -> float:
        leg = self._config.ways.leg(tote.at, tote.to, tote.via)
        return 0.0 if leg is None else max(0.0, uptime - tote.since - leg.seconds - leg.handling_seconds)
