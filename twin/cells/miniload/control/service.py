"""The miniload as operators and a WMS see it: aisles out of service, cartons, trays and stock."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.control import changes
from twin.cells.miniload.control.alarms import Alarms
from twin.cells.miniload.control.orders import OrderBook
from twin.cells.miniload.signals import (
    Close,
    Closed,
    CraneStatus,
    Job,
    JobTaken,
    Open,
    Pick,
    Picked,
    Received,
    Step,
)
from twin.cells.miniload.state import Carton, MiniloadState, Place, Tray
from twin.core.control import Control
from twin.core.goods import Goods, Tally
from twin.core.operable import Service, Shelf, Thing
from twin.core.orders import Order
from twin.core.signals import Message
from twin.core.tags import fit

_PLACES = {Place.OUT: "on the crane or at the station", Place.INFEED: "infeed", Place.MISSING: "missing"}


class Serviced(Control[MiniloadConfig, MiniloadState]):
    live_keys = (
        *("*_seconds", "*_m_per_s", "*_m_per_s2", "acceleration", "length_m", "height_m"),
        *("storage", "picking", "batch_lines", "compact_zones", "slotting", "class_shares*", "trays"),
    )
    _book: OrderBook
    _alarms: Alarms

    def carry_over(self, config: MiniloadConfig, fresh: Callable[[], MiniloadState]) -> None:
        state, trays = self.state, set(self.state.trays)
        changes.carry_over(state, self.config, config, fresh)
        for tray in trays - state.trays.keys():
            self._alarms.clear(f"tray-missing-{tray}")
        for code in list(state.alarms):  # those of an aisle end in its number
            number = code.rpartition("-")[2]
            if number.isdigit() and int(number) > config.aisles and not code.startswith("tray-"):
                self._alarms.clear(code)

    def objection(self, order: Order) -> str:
        return self._book.objection(order)

    def waiting(self) -> Iterable[str]:
        return (order.id for order in self.state.waiting)

    def untouched(self, order: str) -> bool:
        if (carton := self.state.cartons.get(fit(order))) is None:
            return super().untouched(order)
        being_picked = any(aisle.pick and aisle.pick.order == carton.label for aisle in self.state.aisles)
        return not (carton.touched or carton.trouble or being_picked) and len(carton.needs) == carton.lines

    def goods(self, order: Order) -> Sequence[Goods]:
        carton = self.state.cartons.get(fit(order.id))
        return () if carton is None else tally(carton, "carton at the station")(order)

    def devices(self) -> Sequence[str]:
        return [f"aisle-{aisle.number}" for aisle in self.state.aisles]

    def obstacle(self, order: Order) -> str:
        state = self.state
        for line in order.lines:
            aisles = [state.aisles[state.trays[tray].aisle - 1] for tray in self._book.trays_with(line.sku)]
            if aisles and all(aisle.out_since is not None for aisle in aisles):
                return f"aisle-{aisles[0].number}"
        return ""

    def held_up(self, order: str) -> str:
        state = self.state
        needs = carton.needs.values() if (carton := state.cartons.get(fit(order))) else ()
        aisles = (state.aisles[state.trays[need.tray].aisle - 1] for need in needs)
        return next((f"aisle-{aisle.number}" for aisle in aisles if aisle.out_since is not None), "")

    def shelves(self, sku: str, sent_here: bool) -> Iterable[Shelf]:
        return [Shelf(_place(self.state.trays[tray]), tray) for tray in self._book.trays_with(sku)]

    def concerns(self, message: Message) -> Iterator[Thing]:
        state = self.state
        if isinstance(message, Open | Close | Closed | Pick | Picked):
            if carton := state.cartons.get(message.order):
                yield Thing("order", carton.id)
            elif state.waiting and fit(state.waiting[0].id) == message.order:
                yield Thing("order", state.waiting[0].id)
        yield from (Thing("tray", str(tray)) for tray in self._trays_in(message) if tray)
        if type(message) is Job:
            for wait in self._book.waiting_for(message.fetch_tray):
                yield Thing("order", state.cartons[wait.order].id)

    def _trays_in(self, message: Message) -> Sequence[int]:
        aisles = self.state.aisles
        if isinstance(message, Received):
            return [message.tray]
        if isinstance(message, Job) and not isinstance(message, JobTaken):
            return message.store_tray, message.fetch_tray
        if not isinstance(message, Pick | Picked | CraneStatus) or not 1 <= message.aisle <= len(aisles):
            return ()
        aisle = aisles[message.aisle - 1]
        if not isinstance(message, CraneStatus):
            return aisle.crane.trays[message.position : message.position + 1] if aisle.crane else ()
        if aisle.job is None or message.fault:
            return (aisle.job.store_tray, aisle.job.fetch_tray) if aisle.job else ()
        ends: dict[int, int] = {Step.STORED: aisle.job.store_tray, Step.DONE: aisle.job.fetch_tray}
        return [ends.get(message.step, 0)]

    def _service(self, event: Service, now: float) -> None:
        """The crane ends its job. Open orders take their lines from other aisles, where they can."""
        state = self.state
        aisle = state.aisles[int(event.device.removeprefix("aisle-")) - 1]
        aisle.out_since = None if event.usable else state.uptime(now)
        for number in self._book.wanted_trays():
            if state.aisles[state.trays[number].aisle - 1].out_since is not None:
                self._book.reroute(number)


def tally(carton: Carton, place: str) -> Tally:
    lacking = {**carton.short, **{line: need.quantity for line, need in carton.needs.items()}}
    return partial(_by_line, lacking, place)


def _by_line(lacking: dict[int, int], place: str, order: Order) -> list[Goods]:
    done = (line.quantity - max(0, lacking.get(number, 0)) for number, line in enumerate(order.lines, 1))
    return [Goods(pieces, place if pieces else "") for pieces in done]


def _place(tray: Tray) -> str:
    if tray.place is Place.RACK and (slot := tray.slot):
        return f"aisle {tray.aisle}, face {slot.face}, column {slot.column}, level {slot.level}"
    return f"aisle {tray.aisle}, {_PLACES.get(tray.place, 'missing')}"
