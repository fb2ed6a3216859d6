"""Judges what physically happens in the miniload. It knows trays and cartons, not the controller's mind."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from twin.cells.checking import whole_orders
from twin.cells.machine import Violate
from twin.cells.miniload.signals import Close, Job, Open, Pick
from twin.core.orders import Order
from twin.core.tags import fit


@dataclass(slots=True)
class _Carton:
    """``short`` holds, for each line that has been shown to a picker, how much of it is still to take."""

    lines: int
    short: dict[int, int] = field(default_factory=dict)


class MiniloadChecks:
    """With ``orders``, picks are also held against the order file, as they happen."""

    def __init__(self, violate: Violate, trays: Iterable[int], orders: Sequence[Order] | None) -> None:
        self._on_file = whole_orders(orders or ())
        self._violate = violate
        self._trays = set(trays)
        self._cartons: dict[str, _Carton] = {}

    # Trays

    def received(self, tray: int) -> None:
        self._trays.add(tray)

    def count(self, present: Iterable[int]) -> None:
        counts = Counter(present)
        for tray in sorted(
            self._trays.symmetric_difference(counts) | {t for t, n in counts.items() if n > 1}
        ):
            self._violate("conservation", f"tray {tray} is in {counts[tray]} places")
        self._trays = set(counts)

    def job_is_impossible(self, job: Job, why: str) -> None:
        self._violate("bad-command", f"job {job.number} of crane {job.aisle}: {why}")

    def job_came_again(self, job: Job, latest: int) -> None:
        self._violate("done-twice", f"crane {job.aisle} was sent job {job.number} after job {latest}")

    def found_occupied(self, job: Job, occupant: int) -> None:
        detail = f"tray {job.store_tray} was sent to slot {job.store_slot}, which tray {occupant} fills"
        self._violate("two-trays-in-a-slot", f"aisle {job.aisle}: {detail}")

    def found_empty(self, job: Job) -> None:
        detail = f"tray {job.fetch_tray} was sought in slot {job.fetch_slot}, where it does not stand"
        self._violate("tray-lost", f"aisle {job.aisle}: {detail}")

    def left_out(self, aisle: int, tray: int) -> None:
        self._violate("tray-lost", f"aisle {aisle}: tray {tray} was left outside the rack, which has room")

    # Orders

    def opened(self, command: Open) -> None:
        order = self._on_file.get(command.order)
        self._cartons.setdefault(command.order, _Carton(len(order.lines) if order else command.lines))

    def picked(self, pick: Pick, taken: int, within_reach: Collection[str]) -> None:
        """``within_reach`` are the SKUs of the tray that stands at the pick's position."""
        what = f"line {pick.line} of order {pick.order}"
        if pick.sku not in within_reach:
            self._violate("out-of-reach", f"{what}: SKU {pick.sku} is not at station {pick.aisle}")
        carton, order = self._cartons.get(pick.order), self._on_file.get(pick.order)
        if carton is None or not 1 <= pick.line <= carton.lines:
            self._violate("wrong-order", f"{what} was picked, and no open order has such a line")
            return
        line = order.lines[pick.line - 1] if order else None
        if line and fit(line.sku) != pick.sku:
            self._violate("wrong-order", f"{what} is SKU {line.sku}, and SKU {pick.sku} was picked")
        short = carton.short.get(pick.line, line.quantity if line else pick.quantity)
        if pick.quantity > short:
            self._violate("done-twice", f"{what} lacked {short}, and {pick.quantity} were asked for")
        carton.short[pick.line] = max(0, short - taken)

    def closed(self, command: Close) -> None:
        carton = self._cartons.pop(command.order, None)
        if carton is not None and command.complete:
            done = sum(not short for short in carton.short.values())
            if done < carton.lines:
                detail = f"order {command.order} left with {done} of its {carton.lines} lines"
                self._violate("incomplete-order", detail)

    def drained(self) -> None:
        for label in self._cartons:
            self._violate("incomplete-order", f"order {label} was opened and never left")
