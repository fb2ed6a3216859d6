"""Orders from the queue to the closed carton: when each is opened, and which trays its lines wait for."""

from bisect import insort
from collections.abc import Iterator
from typing import NamedTuple

from twin.cells.miniload.policies import Retrieval
from twin.cells.miniload.signals import Open
from twin.cells.miniload.state import Aisle, Batch, Carton, MiniloadState, Need, Place
from twin.cells.queues import enqueue
from twin.core.control import Cancelled, Completed, Decision, Held, Notice
from twin.core.orders import Order
from twin.core.tags import fit

# Opening a whole batch in one burst would lap an observer, which the PLC does not wait for.
_UNCONFIRMED_OPENS = 4
# With this many lines to pick from trays that are already out, strict picking opens no further order.
_ENOUGH_LINES = 10
_LARGEST_QUANTITY = 2**32 - 1


class Wait(NamedTuple):
    """An order line that waits for a tray. The least is served first."""

    urgency: tuple[int, int]  # minus the priority, and the batch
    place: int
    line: int
    order: str


class OrderBook:
    """Changes the orders in ``state``, and indexes their lines by tray."""

    def __init__(self, state: MiniloadState, batch_lines: int) -> None:
        self._state = state
        self._batch_lines = batch_lines
        self._waiting_lines = sum(len(order.lines) for order in state.waiting)
        self._unplaced = set(state.unplaced)
        self._trays_of: dict[str, tuple[int, ...]] = {}
        for number, tray in state.trays.items():
            for sku in tray.skus:
                self._trays_of[sku] = (*self._trays_of.get(sku, ()), number)
        self._waits: dict[int, list[Wait]] = {}
        for carton in state.cartons.values():
            self._index(carton)

    @property
    def hungry(self) -> bool:
        return self._waiting_lines < self._batch_lines

    @property
    def filling(self) -> bool:
        """Whether more orders are about to join the batch, so that the cranes should wait."""
        batch = self._state.batch
        return not batch.begun and batch.lines < self._batch_lines and bool(self._state.waiting)

    def stock(self, sku: str, tray: int) -> None:
        if tray not in (trays := self._trays_of.get(sku, ())):
            self._trays_of[sku] = (*trays, tray)
            self._state.trays[tray].skus.append(sku)

    def submit(self, orders: tuple[Order, ...]) -> Iterator[Notice]:
        admitted = []
        for order in orders:
            if reason := self.objection(order):
                yield Held(order.id, reason)
            elif not order.lines:
                yield Completed(order.id)
            else:
                admitted.append(order)
                self._waiting_lines += len(order.lines)
        enqueue(self._state.waiting, admitted, lambda order: -order.priority)

    def objection(self, order: Order) -> str:
        for line in order.lines:
            if fit(line.sku) not in self._trays_of:
                full = line.sku in self._unplaced
                return (
                    f"the rack is full, with no room for SKU {line.sku}"
                    if full
                    else f"unknown SKU {line.sku}"
                )
            if line.quantity > _LARGEST_QUANTITY:
                return f"{line.quantity:,} of SKU {line.sku} do not fit a tray"
        return ""

    def trays_with(self, sku: str) -> tuple[int, ...]:
        return self._trays_of.get(fit(sku), ())

    def cancel(self, order_id: str) -> Iterator[Notice]:
        for place, order in enumerate(self._state.waiting):
            if order.id == order_id:
                yield Cancelled(self._dequeue(place).id)
                return

    def next_open(self) -> Decision | None:
        state = self._state
        if not state.waiting or len(state.opening) >= _UNCONFIRMED_OPENS:
            return None
        order, batch, place = state.waiting[0], state.batch.number, state.batch.orders + 1
        if self.filling:
            reason = f"the batch has {state.batch.lines} of {self._batch_lines} lines"
        elif self._needs_a_batch():
            batch, place, reason = batch + 1, 1, "a crane has nothing left to fetch"
        elif order.priority > state.batch.lowest_priority:
            reason = "an emergency order jumps the queue"
        else:
            return None
        return Decision(Open(fit(order.id), len(order.lines), batch, place), reason)

    def _needs_a_batch(self) -> bool:
        """An idle crane calls for a batch, unless the others are so far behind that it must wait for them."""
        state = self._state
        fetching = {job.fetch_tray for aisle in state.aisles if (job := aisle.job)}
        out = {aisle.number for aisle in state.aisles if aisle.out_since is not None}
        if self._waits and len(out) == len(state.aisles):
            return False
        busy = set(out)
        lines_out = [0] * len(state.aisles)
        for number, waits in self._waits.items():
            if (tray := state.trays[number]).aisle in busy:
                continue
            if tray.place is Place.RACK and number not in fetching:
                busy.add(tray.aisle)
            elif tray.place in (Place.RACK, Place.OUT):
                lines_out[tray.aisle - 1] += len(waits)
                if lines_out[tray.aisle - 1] >= max(self._batch_lines, _ENOUGH_LINES):
                    busy.add(tray.aisle)
            if len(busy) == len(state.aisles):
                return False
        busy -= out
        behind = sum(len(waits) for number, waits in self._waits.items() if state.trays[number].aisle in busy)
        return behind <= 2 * len(state.aisles) * self._batch_lines

    def open(self, command: Open) -> Iterator[Notice]:
        state = self._state
        state.opening[command.order] = True
        if command.order in state.cartons:
            return
        if command.batch != state.batch.number:
            state.batch = Batch(command.batch, begun=False)
        index = next((n for n, order in enumerate(state.waiting) if fit(order.id) == command.order), None)
        if (doubt := state.doubt) is not None:
            if index is None:
                doubt.first_whole_batch = command.batch + 1
            elif doubt.first_whole_batch is None:
                doubt.first_whole_batch = command.batch + (command.place > 1)
        if doubt is not None or (index is not None and self.may_be_done(state.waiting[index])):
            # The incumbent dealt with the orders before this one while we were not looking.
            for _ in range(len(state.waiting) if index is None else index):
                yield Cancelled(self._dequeue(0).id)
            if index is not None:
                index, priority, known = 0, state.waiting[0].priority, state.queue_known_from
                state.queue_known_from = priority if known is None else min(known, priority)
        if index is not None:
            self._set_out(self._dequeue(index), command)
        state.batch.orders = command.place
        state.batch.lines += command.lines

    def may_be_done(self, order: Order) -> bool:
        """Whether the incumbent may have opened this waiting order before we began to watch."""
        known = self._state.queue_known_from
        return known is not None and order.priority < known

    def _set_out(self, order: Order, command: Open) -> None:
        state, batch = self._state, self._state.batch
        batch.lowest_priority = min(batch.lowest_priority, order.priority) if batch.lines else order.priority
        needs = {}
        for number, line in enumerate(order.lines, start=1):
            sku = fit(line.sku)
            needs[number] = Need(sku, line.quantity, self._best_tray(sku))
        carton = Carton(
            order.id, command.order, len(needs), order.priority, command.batch, command.place, needs
        )
        state.cartons[carton.label] = carton
        self._index(carton)

    def _dequeue(self, place: int) -> Order:
        order = self._state.waiting[place]
        del self._state.waiting[place]
        self._waiting_lines -= len(order.lines)
        return order

    def _index(self, carton: Carton) -> None:
        for line in carton.needs:
            self._index_line(carton, line)

    def _index_line(self, carton: Carton, line: int) -> None:
        wait = Wait((-carton.priority, carton.batch), carton.place, line, carton.label)
        insort(self._waits.setdefault(carton.needs[line].tray, []), wait)

    def _unindex(self, carton: Carton, line: int) -> None:
        tray = carton.needs[line].tray
        if waits := [wait for wait in self._waits[tray] if wait.order != carton.label or wait.line != line]:
            self._waits[tray] = waits
        else:
            del self._waits[tray]

    def strike(self, carton: Carton, line: int) -> None:
        """A line needs no more picking."""
        self._unindex(carton, line)
        del carton.needs[line]
        if not carton.needs:
            self._state.closing.setdefault(carton.label, False)

    def give_up(self, carton: Carton, reason: str) -> None:
        carton.trouble = carton.trouble or reason
        for line in list(carton.needs):
            carton.short[line] = carton.needs[line].quantity
            self.strike(carton, line)

    def despair_of(self, tray: int, reason: str) -> None:
        """Have the orders that wait for a tray set aside."""
        for wait in self._waits.get(tray, []):
            self._state.cartons[wait.order].trouble = reason
            self._state.closing.setdefault(wait.order, False)

    def reroute(self, tray: int) -> None:
        """Send the lines that wait for a tray out of reach to others with their SKUs, if there are any."""
        shown = {(pick.order, pick.line) for aisle in self._state.aisles if (pick := aisle.pick)}
        for wait in self._waits.get(tray, []):
            carton = self._state.cartons[wait.order]
            other = self._best_tray(carton.needs[wait.line].sku)
            if not self._out_of_reach(other) and (wait.order, wait.line) not in shown:
                self._unindex(carton, wait.line)
                carton.needs[wait.line].tray = other
                self._index_line(carton, wait.line)

    def _best_tray(self, sku: str) -> int:
        return min(self._trays_of[sku], key=lambda tray: (self._out_of_reach(tray), tray))

    def _out_of_reach(self, number: int) -> bool:
        tray = self._state.trays[number]
        return tray.place >= Place.INFEED or self._state.aisles[tray.aisle - 1].out_since is not None

    def wanted_trays(self) -> list[int]:
        return sorted(self._waits)

    def waiting_for(self, tray: int) -> list[Wait]:
        return self._waits.get(tray, [])

    def retrievals(self, aisle: Aisle) -> list[Retrieval]:
        """The trays in the rack that the oldest batch of the highest priority waits for."""
        trays = self._state.trays
        ranked = sorted(
            (waits[0], Retrieval(number, tray.slot, tray.abc, len(waits)))
            for number, waits in self._waits.items()
            if (tray := trays[number]).aisle == aisle.number and tray.place is Place.RACK and tray.slot
        )
        return [retrieval for first, retrieval in ranked if first.urgency == ranked[0][0].urgency]
