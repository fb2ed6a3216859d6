"""Pickers, their terminals, and aisles too narrow to pass in."""

from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from random import Random

from simpy import Event

from twin.cells.aisles.checks import AislesChecks
from twin.cells.aisles.config import AislesConfig
from twin.cells.aisles.signals import Close, Go, Load, Picked, Presence, Status, Stop
from twin.cells.checking import SellOuts
from twin.cells.kind import OUT_OF_STOCK
from twin.cells.locations import location_of
from twin.cells.machine import Machine, Port
from twin.cells.motion import Steps
from twin.cells.setup import Setup
from twin.core.orders import Line
from twin.core.signals import Message
from twin.core.tags import fit


@dataclass(slots=True)
class _Aisle:
    """``taken`` counts what stands at each position; ``queue`` is (arrival, picker) at both mouths."""

    taken: list[int]
    queue: list[tuple[float, int]] = field(default_factory=list)
    inside: int = 0
    going_up: bool = True
    moved: Event | None = None

    def stir(self) -> None:
        """Wakes those who wait here, to look again."""
        if self.moved is not None:
            moved, self.moved = self.moved, None
            moved.succeed()


@dataclass(slots=True)
class _Picker:
    """``loads`` and ``stops`` are of the trip that is being received; ``picked`` is of the latest begun."""

    number: int
    signed_on: bool = False
    absences: int = 0
    trip: int = 0
    walking: bool = False
    giving_up: bool = False
    loads: list[Load] = field(default_factory=list)
    stops: list[Stop] = field(default_factory=list)
    picked: list[Picked] = field(default_factory=list)


class AislesModel(Machine[AislesConfig]):
    def __init__(self, setup: Setup[AislesConfig], port: Port) -> None:
        super().__init__(setup, port)
        config = setup.config
        self.checks = AislesChecks(config, self.violate)
        self._aisles = {aisle: _Aisle([0] * (config.positions + 1)) for aisle in range(1, config.aisles + 1)}
        self._pickers = {number: _Picker(number) for number in range(1, config.pickers + 1)}
        self._pick_times = setup.random("pick times")
        self._unloaded: list[int] = []
        self._short_picks = self._repeats = 0
        self._blocked_seconds = 0.0
        self._sell_outs = SellOuts(self.witness)

    def start(self) -> None:
        for picker in self._pickers.values():
            self.motion.after((picker.number - 1) * self.config.crew.stagger_seconds, self._sign_on, picker)

    def execute(self, command: Message) -> None:
        match command:
            case Close():
                self.checks.closed(command.order)
                self.witness.left(command.order, aside=True)
            case Load() | Stop() | Go() if command.picker not in self._pickers:
                self.violate("bad-command", f"trip {command.trip} is for picker {command.picker}")
            case Load():
                self._receiver(command).loads.append(command)
            case Stop():
                self._receiver(command).stops.append(command)
            case Go():
                self._go(self._pickers[command.picker], command)

    def announce(self) -> None:
        for picker in self._pickers.values():
            if picker.signed_on:
                self._report_status(picker)

    def fail(self, fault: str, seconds: float, random: Random) -> None:
        if fault == "short-pick":
            self._short_picks += 1
        elif fault == OUT_OF_STOCK:
            self._sell_outs.due += 1
        elif fault == "double-confirm":
            self._repeats += 1
        elif fault == "picker-absent":
            self._call_away(self._pickers[random.randint(1, self.config.pickers)], seconds)
        elif fault == "blocked-aisle":
            aisle = self._aisles[random.randint(1, self.config.aisles)]
            self._obstruct(aisle, random.randint(1, self.config.positions), seconds)

    def finish(self, drained: bool) -> None:
        if drained:
            self.checks.drained()

    def kpis(self) -> dict[str, float]:
        return {"blocked_seconds": self._blocked_seconds}

    def counted(self, line: Line, pieces: int) -> tuple[str, int]:
        """A picker takes whatever lies at a stop, so the place is part of what was picked."""
        aisle, position = line.aisle, line.position
        if aisle is None or position is None:
            usual = location_of(line.sku, self.config.aisles, self.config.positions)
            aisle, position = aisle or usual[0], position or usual[1]
        return _goods(fit(line.sku), aisle, position), pieces

    # The terminals

    def _sign_on(self, picker: _Picker) -> None:
        picker.signed_on = True
        self._report_status(picker)

    def _report_status(self, picker: _Picker) -> None:
        presence = (
            Presence.ON_TRIP if picker.walking else Presence.AWAY if picker.absences else Presence.READY
        )
        self.report(Status(picker.number, presence, picker.trip, len(picker.picked)))

    def _receiver(self, part: Load | Stop | Go) -> _Picker:
        """The picker, having dropped what it held of a trip whose start never came."""
        picker = self._pickers[part.picker]
        held = picker.loads or picker.stops
        if held and held[0].trip != part.trip:
            picker.loads, picker.stops = [], []
        return picker

    def _go(self, picker: _Picker, go: Go) -> None:
        if go.trip == picker.trip:
            for picked in picker.picked:
                self.report(picked)
            self._report_status(picker)
            return
        if picker.walking:
            self.violate(
                "bad-command", f"picker {picker.number} got trip {go.trip} while on trip {picker.trip}"
            )
            return
        loads, stops = self._receiver(go).loads, picker.stops
        picker.trip, picker.loads, picker.stops, picker.picked = go.trip, [], [], []
        if picker.absences:
            self._report_status(picker)
            return
        whole = [load.slot for load in loads] == list(range(1, go.orders + 1)) and len(stops) == go.stops
        if not (loads and whole and self.checks.trip_begins(loads, stops)):
            loads, stops = [], []  # The picker finds that out while loading, and asks for another.
        picker.walking, picker.giving_up = True, False
        for load in loads:
            self.witness.began(load.order)
        self.env.process(self._trip(picker, loads, stops))

    # The pickers

    def _trip(self, picker: _Picker, loads: list[Load], stops: list[Stop]) -> Steps:
        config = self.config
        sideways_seconds = config.aisle_spacing_positions * config.walk_seconds
        at, seconds = 1, config.load_seconds
        for (aisle, up), leg in groupby(stops, key=lambda stop: (stop.aisle, stop.up)):
            yield self.motion.timeout(seconds + abs(aisle - at) * sideways_seconds)
            yield from self._walk_aisle(picker, aisle, up, [stop for stop in leg if stop.slot], loads)
            at, seconds = aisle, 0.0
        yield self.motion.timeout(seconds + (at - 1) * sideways_seconds + config.unload_seconds * bool(stops))
        self.checks.unloaded(loads)
        for load in loads:
            self.witness.left(load.order)
        insort(self._unloaded, picker.number)
        yield self.env.timeout(0)  # Of those who finish in one instant, the lowest number is served first.
        while self._unloaded:
            done = self._pickers[self._unloaded.pop(0)]
            done.walking = False
            self._report_status(done)

    def _walk_aisle(
        self, picker: _Picker, number: int, up: bool, stops: list[Stop], loads: list[Load]
    ) -> Steps:
        aisle, step_seconds = self._aisles[number], self.config.walk_seconds
        positions = range(1, self.config.positions + 1)[:: 1 if up else -1]
        ticket = self.motion.now, picker.number
        insort(aisle.queue, ticket)
        yield self.env.timeout(0)  # Lets everyone who arrives in this instant join the queue.

        def may_enter() -> bool:
            with_the_flow = aisle.going_up == up or not aisle.inside
            return aisle.queue[0] == ticket and with_the_flow and not aisle.taken[positions[0]]

        yield from self._wait(aisle, may_enter)
        aisle.queue.pop(0)
        aisle.inside, aisle.going_up = aisle.inside + 1, up
        self.checks.entered(picker.number, number, up)

        stops, behind = stops[::-1], 0
        for position in positions:
            if aisle.taken[position]:
                yield from self._wait(aisle, partial(_is_free, aisle, position))
            aisle.taken[position] += 1
            aisle.taken[behind] -= behind > 0
            aisle.stir()
            behind = position
            yield self.motion.timeout(step_seconds)
            while stops and stops[-1].position == position and not picker.giving_up:
                stop = stops.pop()
                yield from self._pick(picker, stop, loads[stop.slot - 1])
        aisle.taken[behind] -= 1
        aisle.stir()
        yield self.motion.timeout(step_seconds)
        aisle.inside -= 1
        aisle.stir()
        self.checks.left(picker.number, number, up)

    def _wait(self, aisle: _Aisle, until: Callable[[], bool]) -> Steps:
        since = self.motion.now
        while not until():
            aisle.moved = aisle.moved or self.env.event()
            yield aisle.moved
        self._blocked_seconds += self.motion.now - since

    def _pick(self, picker: _Picker, stop: Stop, load: Load) -> Steps:
        seconds, variance, began = self.config.pick_seconds, self.config.pick_variation**2, self.env.now
        if variance > 1e-12:
            seconds *= self._pick_times.gammavariate(1 / variance, variance)
        yield self.motion.timeout(seconds)
        quantity = 0 if self._sell_outs.meets(load.order, stop.line) else stop.quantity
        if self._short_picks:
            self._short_picks, quantity = self._short_picks - 1, quantity // 2
            self.witness.mishap(load.order)
        self.checks.picked(load, quantity)
        self.witness.put(load.order, _goods(stop.sku, stop.aisle, stop.position), quantity)
        milliseconds = min(round((self.env.now - began) * 1000), 2**32 - 1)
        picker.picked.append(Picked(picker.number, stop.trip, stop.stop, quantity, milliseconds))
        self.report(picker.picked[-1])
        if self._repeats:
            self._repeats -= 1
            self.report(picker.picked[-1])

    # Faults

    def _call_away(self, picker: _Picker, seconds: float) -> None:
        """A picker on a trip picks no more, walks the rest of the route, unloads and then signs off."""

        def change(absences: int) -> None:
            picker.absences += absences
            if picker.signed_on and not picker.walking:
                self._report_status(picker)

        picker.giving_up = True
        change(+1)
        self.repair_after(seconds, lambda: change(-1))

    def _obstruct(self, aisle: _Aisle, position: int, seconds: float) -> None:
        def clear() -> None:
            aisle.taken[position] -= 1
            aisle.stir()

        aisle.taken[position] += 1
        self.repair_after(seconds, clear)


def _is_free(aisle: _Aisle, position: int) -> bool:
    return not aisle.taken[position]


def _goods(sku: str, aisle: int, position: int) -> str:
    return f"{sku} (aisle {aisle}, position {position})"
