"""The line and its pickers.

Positions run from 0, the loading station, over the faces to the unloading station. A picker with a tote
picks and walks forward until the next one takes it; one without walks back until there is a tote to take.
A face holds one tote, and is taken from the moment that its picker sets off towards it.
"""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from random import Random

from twin.cells.brigade import demand
from twin.cells.brigade.checks import BrigadeChecks
from twin.cells.brigade.config import BrigadeConfig
from twin.cells.brigade.signals import Taken
from twin.cells.machine import Port
from twin.cells.picking.model import PickingModel, PickList
from twin.cells.picking.signals import Stop
from twin.cells.setup import Setup

_SPREADS: dict[str, Callable[[Random], float]] = {
    "none": lambda random: 1.0,
    "triangular": lambda random: random.triangular(0.5, 1.5),
    "uniform": lambda random: random.uniform(0.5, 1.5),
    "exponential": lambda random: random.expovariate(1),
}


class _Doing(enum.IntEnum):
    PICKING = 0
    WALKING = 1
    BLOCKED = 2
    HAND_OFF = 3
    STARVED = 4
    AWAY = 5


@dataclass(slots=True, eq=False)
class _Tote:
    pick_list: PickList
    stops: list[Stop]  # those left, the next last
    position: int = 0
    ahead: "_Tote | None" = None
    begun: bool = False  # whether a line has been picked at this face

    @property
    def has_work_here(self) -> bool:
        return bool(self.stops) and self.stops[-1].position == self.position


@dataclass(slots=True, eq=False)
class _Picker:
    number: int
    pick_seconds: float
    position: int = 0
    tote: _Tote | None = None
    left_for_me: _Tote | None = None
    upstream: "_Picker | None" = None
    downstream: "_Picker | None" = None
    doing: _Doing = _Doing.STARVED
    since: float = 0.0
    busy_until: float | None = None  # on the motion clock
    next_pick_seconds: float = 0.0


def _waiting_for(upstream: _Picker | None) -> _Doing:
    """Two who meet on the move are both walking: only a pick in progress makes a hand-off delay."""
    if upstream is None or upstream.tote is None:
        return _Doing.STARVED
    return _Doing.HAND_OFF if upstream.doing is _Doing.PICKING else _Doing.WALKING


class BrigadeModel(PickingModel[BrigadeConfig]):
    def __init__(self, setup: Setup[BrigadeConfig], port: Port) -> None:
        config = setup.config
        super().__init__(setup, port, demand.stock(setup), config.pickers)
        self._line_checks = BrigadeChecks(self.violate)
        self._random, self._spread = setup.random("picks"), _SPREADS[config.pick_spread]
        self._pickers = [_Picker(n, config.mean_pick_seconds(n)) for n in range(1, config.pickers + 1)]
        for picker in self._pickers:
            self._draw_next_pick(picker)
        self._staged: _Tote | None = None
        self._newest: _Tote | None = None
        self._seconds = [0.0] * len(_Doing)
        self._hand_offs = 0
        self._line_up()

    def received(self, pick_list: PickList) -> None:
        stops = sorted(pick_list.stops.values(), key=lambda stop: -stop.position)
        self._staged = self._newest = _Tote(pick_list, stops, ahead=self._newest)
        self._wake(*self._pickers)

    def attendance_changed(self, picker: int) -> None:
        """A picker leaves when next empty-handed, and rejoins beside the one upstream."""
        returning = self._pickers[picker - 1]
        if returning.doing is _Doing.AWAY and not self.absences[picker]:
            self._switch(returning, _Doing.STARVED)
            self._line_up()
            returning.position = returning.upstream.position if returning.upstream else 0
        self._wake(*self._pickers)

    def _line_up(self) -> None:
        present = [picker for picker in self._pickers if picker.doing is not _Doing.AWAY]
        for picker in self._pickers:
            picker.upstream = picker.downstream = None
        for upstream, downstream in pairwise(present):
            upstream.downstream, downstream.upstream = downstream, upstream

    def _wake(self, *pickers: _Picker | None) -> None:
        """Let idle pickers act until none can. Whoever acts may have freed a neighbour."""
        to_wake = [picker for picker in reversed(pickers) if picker]
        while to_wake:
            picker = to_wake.pop()
            if picker.busy_until is None and picker.doing is not _Doing.AWAY:
                neighbours = picker.upstream, picker.downstream
                if self._carry(picker, picker.tote) if picker.tote else self._fetch(picker):
                    to_wake += [each for each in (*neighbours, picker) if each and each.busy_until is None]

    def _carry(self, picker: _Picker, tote: _Tote) -> bool:
        """Hand over, pick, unload or walk on. False if the picker can only wait."""
        config, taker = self.config, picker.downstream
        if taker and self._waits_beside(taker, picker) and not self._picks_first(tote):
            picker.tote = None
            self._take(taker, tote)
        elif tote.has_work_here and taker and self._should_leave(picker, taker, tote):
            picker.tote, taker.left_for_me = None, tote
        elif tote.has_work_here:
            self._begin(picker, _Doing.PICKING, picker.next_pick_seconds)
            self._draw_next_pick(picker)
        elif tote.position > config.faces:
            picker.tote = None
            self._unload(tote)
        elif self._in_the_way(picker, tote):
            self._switch(picker, _Doing.BLOCKED)
            return False
        else:
            picker.position = tote.position = tote.position + 1
            tote.begun = False
            self._line_checks.moved(tote.pick_list.number, tote.position, config.faces)
            self._begin(picker, _Doing.WALKING, config.forward_seconds)
        return True

    def _in_the_way(self, picker: _Picker, tote: _Tote) -> bool:
        """Whether the tote ahead holds the next face, or the next picker is stepping up to this one."""
        taker = picker.downstream
        if taker and taker.tote is None and taker.busy_until is not None and taker.position <= tote.position:
            return True
        return tote.ahead is not None and tote.ahead.position <= min(tote.position + 1, self.config.faces)

    def _picks_first(self, tote: _Tote) -> bool:
        """Whether a line at this face comes before a hand-off. Leaving totes replaces pick-first priority."""
        config = self.config
        if tote.begun:
            return tote.has_work_here and not config.intermediate_hand_off
        return tote.has_work_here and config.pick_first and config.hand_off == "handshake"

    def _waits_beside(self, taker: _Picker, giver: _Picker) -> bool:
        free = taker.tote is None and taker.left_for_me is None and taker.busy_until is None
        return free and taker.position <= giver.position + 1 and not self.absences[taker.number]

    def _fetch(self, picker: _Picker) -> bool:
        """Take a tote, or walk back for one. False if the picker can only wait."""
        left, upstream = picker.left_for_me, picker.upstream
        if left and picker.position <= left.position + 1:
            picker.left_for_me = None
            self._take(picker, left)
        elif self.absences[picker.number] and not any(each.left_for_me for each in self._pickers):
            self._switch(picker, _Doing.AWAY)
            self._line_up()
        elif left or picker.position > (upstream.position + 1 if upstream else 0):
            picker.position -= 1
            self._begin(picker, _Doing.WALKING, self.config.back_seconds)
        elif upstream is None and self._staged:
            staged, self._staged = self._staged, None
            self._take(picker, staged)
            self.call()
        else:
            self._switch(picker, _waiting_for(upstream))
            return False
        return True

    def _take(self, picker: _Picker, tote: _Tote) -> None:
        picker.tote, picker.position = tote, tote.position
        self._hand_offs += picker.upstream is not None
        self.report(Taken(tote.pick_list.number, picker.number, tote.position))

    def _unload(self, tote: _Tote) -> None:
        tote.ahead = None
        self._line_checks.unloaded(tote.pick_list.number)
        self.deliver(tote.pick_list)

    def _should_leave(self, picker: _Picker, taker: _Picker, tote: _Tote) -> bool:
        """The no-handshake policy: leave the tote rather than start a pick that the taker would wait for."""
        config = self.config
        if config.hand_off == "handshake" or taker.left_for_me or self.absences[taker.number]:
            return False
        if tote.begun and not config.intermediate_hand_off:
            return False
        if config.hand_off == "distance":
            return taker.tote is None and taker.position - picker.position <= config.distance_faces
        pick_ends = self.motion.now + picker.next_pick_seconds
        return pick_ends - self._arrival(taker, picker.position) > config.threshold_seconds

    def _arrival(self, picker: _Picker, beside: int) -> float:
        """When a picker could be back beside a position, empty-handed, if that can be foreseen.

        It cannot for one who has yet to be relieved. Guessing would leave so many totes idle on the rack
        that they blocked the line for longer than the hand-offs take.
        """
        config = self.config
        free_at, position = picker.busy_until or self.motion.now, picker.position
        if picker.tote and picker.downstream:
            return math.inf
        if picker.tote:
            picks = len(picker.tote.stops) - (
                picker.doing is _Doing.PICKING and picker.busy_until is not None
            )
            free_at += picks * picker.pick_seconds + (config.faces + 1 - position) * config.forward_seconds
            position = config.faces + 1
        return free_at + max(0, position - beside - 1) * config.back_seconds

    def _draw_next_pick(self, picker: _Picker) -> None:
        picker.next_pick_seconds = picker.pick_seconds * self._spread(self._random)

    def _begin(self, picker: _Picker, doing: _Doing, seconds: float) -> None:
        if doing is not picker.doing or doing is _Doing.PICKING:
            self._switch(picker, doing)
        picker.busy_until = self.motion.now + seconds
        self.motion.after(seconds, self._end, picker)

    def _end(self, picker: _Picker) -> None:
        picker.busy_until = None
        if picker.doing is _Doing.PICKING and (tote := picker.tote):
            tote.begun = True
            self.confirm(tote.pick_list, tote.stops.pop(), picker.number, self.timer - picker.since)
        self._wake(picker, picker.upstream)

    def _switch(self, picker: _Picker, doing: _Doing) -> None:
        now = self.timer
        self._seconds[picker.doing] += now - picker.since
        picker.doing, picker.since = doing, now

    def kpis(self) -> dict[str, float]:
        """Shares of the time that pickers spend at the line with work to be had."""
        seconds = self._seconds
        total = sum(seconds[: _Doing.STARVED]) or 1.0
        return {
            "utilisation": seconds[_Doing.PICKING] / total,
            "blocked_share": seconds[_Doing.BLOCKED] / total,
            "hand_off_share": seconds[_Doing.HAND_OFF] / total,
            "mean_hand_off_seconds": seconds[_Doing.HAND_OFF] / max(1, self._hand_offs),
        }
