"""The end-to-end judge: it holds what is reported of each order against what the models witnessed.

It learns the orders where the controller does: from the order file, the made-up demand, or the WMS. It works
out their routes for itself, and hears nothing from the controller but how each order ended.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from twin.cells.machine import Machine, Violation
from twin.core.orders import Order
from twin.runtime.plant import Run
from twin.runtime.plant.demand import made_up
from twin.runtime.plant.faults import LOSES_MESSAGES
from twin.runtime.simulation.claims import Claim, flaw_in_account
from twin.runtime.simulation.passage import LEEWAY_SECONDS, Buffer, flaw_in_passage
from twin.runtime.simulation.routes import Map, Visit

_VIOLATIONS_KEPT = 100
_NEWS_SECONDS = 900.0
_AFTERMATH_SECONDS = 60.0
_HELD_KEPT = 300  # goods may still reach a held order, and it may be tried again
_UNHEARD_ORDERS = 20_000  # how many made-up orders may be open without our having heard of them


@dataclass(slots=True)
class Docket:
    """An order that has not ended. ``head`` is the cell that made it up."""

    order: Order
    head: str | None = None
    opened_at: float = 0.0
    ended_before: int = 0
    """How many orders of its head had ended when it was opened."""
    impossible: bool = False
    may_cancel: bool = False
    doubted: bool = False
    """Messages about it may be lost, so the controller may hold it though it is done."""


class Judge:
    """Three switches say what it may count on.

    ``strict``: we are told of all that a WMS asks for, and of every message that is lost.
    ``timed``: the controller's clocks agree with the models'.
    ``late``: the controller's word comes from another process, so work may have gone on meanwhile.
    """

    def __init__(self, run: Run, machines: Mapping[str, Machine[Any]], now: Callable[[], float]) -> None:
        self.map = Map(run.plant, machines)
        self.violations: list[Violation] = []
        self.dockets = {order.id: Docket(order) for order in (run.orders.orders if run.orders else ())}
        self.ended: Counter[str] = Counter()
        self.ended_by_head: Counter[str | None] = Counter()
        self.rightly_held = 0
        """Orders that were impossible, or wanted something that was not to be had."""
        self.needlessly_held: list[str] = []
        self._troubled_until: dict[str, float] = {
            name: -1.0 for name, machine in machines.items() if machine.fragile
        }
        rated = [fault for fault in run.plant.faults if fault.per_hour]
        self._own_rates = {
            name
            for name in machines
            for fault in rated
            if fault.cell in (None, name) and fault.kind in run.plant.kind(name).all_faults
        }
        self._own_losses = any(fault.kind in LOSES_MESSAGES for fault in rated)
        self.strict = self.timed = self.late = False
        self.on_complete: Callable[[Docket, Sequence[Visit]], object] = lambda docket, visits: None
        self._machines, self._now = machines, now
        self._buffers = {(flow.source, flow.target): Buffer(flow) for flow in run.plant.flows}
        self._demand = {head: self._made_up(run, head) for head in self.map.heads if run.orders is None}
        self._coming: dict[str, Docket] = {}
        self._next: dict[str, str] = {}  # by head: the last made-up order that has been drawn
        self._held: dict[str, Docket] = {}
        self._strangers = False
        self._timed_until = -math.inf
        self._forgotten_before = -1.0
        for machine in machines.values():
            machine.witness.heard = True

    def expect(self, order: Order) -> Docket:
        """A WMS is sending this order."""
        return self.dockets.get(order.id) or self._coming.setdefault(order.id, Docket(order))

    def hear(self, claim: Claim) -> None:
        """The controller says that an order is open, or how it ended."""
        order, status = claim.order, claim.status
        if status == "cancelled" and self._held.get(order):
            return  # a held order was dismissed
        if (docket := self.dockets.get(order) or self._open(claim)) is None:
            self._strangers = True
            if self.strict:
                self._violate("false-report", f"order {order} is reported {status}, and is not an open order")
        elif status != "open":
            if status == "held" and not self._is_forgotten(self.map.follow(docket.order, docket.head)):
                # What was done a moment ago may not have reached the controller.
                settled_at = claim.time - 1 if self.timed else min(claim.time, self._now()) - _NEWS_SECONDS
                unsure = docket.doubted or not (self.strict or self.waits_for(docket))
                flaw = flaw_in_account(
                    self.map, docket.order, docket.head, claim, -1 if unsure else settled_at
                )
                if self.strict and docket.order.lines and not claim.lines:
                    flaw = f"order {order} is reported held, with no word of its lines"
                self._violate("false-report", flaw)
            self._conclude(docket, status)

    def note_fault(self, cells: Iterable[str], seconds: float) -> None:
        for cell in self._troubled_until.keys() & cells:
            self._troubled_until[cell] = max(
                self._troubled_until[cell], self._now() + seconds + _AFTERMATH_SECONDS
            )

    def distrust_clocks(self) -> None:
        if self.timed:
            self.timed, self._timed_until = False, self._now()

    def cast_doubt(self) -> None:
        for docket in (*self.dockets.values(), *self._coming.values()):
            docket.doubted = True

    def forgive_work_begun(self) -> None:
        """The controller has forgotten its last seconds, and may order again what has been begun by now."""
        self._forgotten_before = self._now()

    @property
    def forgiving(self) -> bool:
        """Whether an order is still open that the controller may have partly forgotten."""
        dockets = self.dockets.values()
        return any(self._is_forgotten(self.map.follow(each.order, each.head)) for each in dockets)

    def _is_forgotten(self, visits: Iterable[Visit]) -> bool:
        before = self._forgotten_before
        return before >= 0 and any(trace.began_at <= before for v in visits for trace in v.traces.values())

    def waits_for(self, docket: Docket) -> str:
        """What has yet to happen to the order on the floor; empty if nothing."""
        if (sku := self.map.homeless(docket.order)) is not None and docket.head is None:
            return f"no cell holds its SKU {sku}"
        return next(filter(None, map(Visit.lack, self.map.follow(docket.order, docket.head))), "")

    def infer_endings(self, last: bool) -> str:
        """For a controller that reports nothing: end orders, in sequence, as the floor shows them to have.

        Returns what the first open one waits for. What is out of stock may be tried again until the ``last``.
        """
        endings, waiting = [], ""
        for docket in self.dockets.values():
            visits = list(self.map.follow(docket.order, docket.head))
            traces = [trace for visit in visits for trace in visit.traces.values()]
            sold_out = any(trace.sold_out for trace in traces)
            if not (lack := self.waits_for(docket)):
                endings.append((docket, "completed"))
            elif docket.impossible or any(trace.aside for trace in traces) or (sold_out and last):
                endings.append((docket, "held"))
            elif not sold_out:
                self._check_goods(docket, visits)
                waiting = waiting or f"order {docket.order.id} is not finished: {lack}"
                if not last:
                    break
        for docket, status in endings:
            self._conclude(docket, status)
        return waiting

    def finish(self, drained: bool) -> None:
        """``drained`` says that the controller thinks every order ended."""
        for docket in (*self.dockets.values(), *self._held.values()):
            self._check_goods(docket, list(self.map.follow(docket.order, docket.head)))
        for buffer in self._buffers.values():
            self._violate("buffer", buffer.overflow())
        if drained:
            for order, docket in self.dockets.items():
                lack = self.waits_for(docket) or "its goods have all left"
                self._violate("order-lost", f"the controller has finished without order {order}: {lack}")
            self.dockets.clear()
            self.sweep()

    def sweep(self) -> None:
        """Finds goods that no order accounts for. We must have heard of every order that is open."""
        before = min((docket.opened_at for docket in self.dockets.values()), default=math.inf)
        held = {
            (visit.cell, label) for docket in self._held.values() for visit, label in self._labels(docket)
        }
        for cell, machine in self._machines.items():
            traces = machine.witness.traces
            for label in [label for label, trace in traces.items() if trace.began_at < before]:
                if (cell, label) in held:
                    continue
                trace = traces.pop(label)
                excused = self._strangers or trace.aside or trace.began_at <= self._forgotten_before
                if trace.puts and not excused:
                    at, what, quantity = trace.puts[0]
                    detail = f"{cell} gave {quantity} of {what} to {label} at {at:.1f} s"
                    self._violate(
                        "wrong-goods", f"{detail}, and no open order was due there under that label"
                    )

    # Knowing the orders

    def _made_up(self, run: Run, head: str) -> Iterator[Order]:
        for batch in made_up(run, head):
            for order in batch:
                yield replace(order, id=f"{head}-{order.id}") if len(self.map.heads) > 1 else order

    def _open(self, claim: Claim) -> Docket | None:
        order, is_open = claim.order, claim.status == "open"
        if docket := self._held.pop(order, None) if is_open or claim.attempt > 1 else None:
            if self.late:
                return None  # its goods may be under way already, under labels that we did not know
            self._try_again(docket)
        elif docket := self._coming.pop(order, None):
            pass
        elif docket := self._coming.pop(drawn := order.removesuffix(claim.mark), None) or self._draw(
            drawn, is_open
        ):
            docket.order = replace(docket.order, id=order) if claim.mark else docket.order
        if docket is not None:
            docket.opened_at, docket.ended_before = self._now(), self.ended_by_head[docket.head]
            self.dockets[order] = docket
        return docket

    def _try_again(self, docket: Docket) -> None:
        """What is done under the new attempt's labels adds to what was done under the first."""
        order = docket.order = replace(docket.order, attempt=docket.order.attempt + 1)
        self.ended["held"] -= 1
        for machine in self._machines.values():
            witness, again = machine.witness, machine.owed(replace(order, id=f"{order.id}~{order.attempt}"))
            owed = machine.owed(order)
            undone = [
                each for each in owed if len(owed) == 1 or not (t := witness.traces.get(each)) or t.aside
            ]
            for alias, label in zip(again, undone, strict=False):
                witness.aliases[alias] = label
                if len(witness.aliases) > _HELD_KEPT:
                    del witness.aliases[next(iter(witness.aliases))]

    def _draw(self, order: str, is_next: bool) -> Docket | None:
        """Make up orders until this one comes. If ``is_next``, we have heard of all before it."""
        for head, demand in self._demand.items():
            if len(self._demand) > 1 and not order.startswith(f"{head}-"):
                continue
            while not (
                self._next.get(head) in self._coming if is_next else len(self._coming) > _UNHEARD_ORDERS
            ):
                if (drawn := next(demand, None)) is None:
                    break
                if drawn.id == order:
                    return Docket(drawn, head)
                self._coming[drawn.id], self._next[head] = Docket(drawn, head), drawn.id
        return None

    # Judging

    def _conclude(self, docket: Docket, status: str) -> None:
        order, visits = docket.order, list(self.map.follow(docket.order, docket.head))
        del self.dockets[order.id]
        self.ended[status] += 1
        self.ended_by_head[docket.head] += 1
        self._check_goods(docket, visits)
        homeless = docket.head is None and self.map.homeless(order)
        lack = (
            f"no cell holds its SKU {homeless}"
            if homeless
            else next(filter(None, map(Visit.lack, visits)), "")
        )
        traces = [trace for visit in visits for trace in visit.traces.values()]
        if status == "held":
            if self.strict and not lack and traces and not docket.doubted and not self._is_forgotten(visits):
                self._violate(
                    "false-report", f"order {order.id} is reported held, and all its goods have left"
                )
            lost_track = not self._own_losses and (docket.doubted or self._is_forgotten(visits))
            if docket.impossible or lost_track or any(map(self._had_no_chance, visits)):
                self.rightly_held += 1
            elif len(self.needlessly_held) < _HELD_KEPT:
                self.needlessly_held.append(order.id)
            self._held[order.id] = docket
            if len(self._held) > _HELD_KEPT:
                self._forget(self._held.pop(next(iter(self._held))))
            return
        if status == "completed" and lack:
            self._violate("false-report", f"order {order.id} is reported complete, but {lack}")
        elif status == "completed":
            self._check_passage(docket, visits)
            self.on_complete(docket, visits)
        elif self.strict and not docket.may_cancel:
            self._violate(
                "false-report", f"order {order.id} is reported cancelled, and nobody asked for that"
            )
        elif any(trace.puts for trace in traces) and not self._is_forgotten(visits):
            self._violate("false-report", f"order {order.id} is reported cancelled, and its goods have moved")
        self._forget(docket, visits)

    def _had_no_chance(self, visit: Visit) -> bool:
        """Where the plant file sets the rates of a cell's faults, it asks whether the cell can stand them."""
        tested = visit.cell in self._own_rates
        tries = math.inf if tested else visit.machine.tries
        troubled_until = -1.0 if tested else self._troubled_until.get(visit.cell, -1.0)
        return any(
            trace.sold_out
            or trace.began_at <= troubled_until
            or trace.mishaps >= tries
            or (trace.aside and trace.place in (visit.machine.right_places(visit.part, label) or ()))
            for label, trace in visit.traces.items()
        )

    def _check_goods(self, docket: Docket, visits: Sequence[Visit]) -> None:
        for visit in () if self._is_forgotten(visits) else visits:
            if flaw := visit.excess() or visit.astray():
                self._violate("wrong-goods", f"order {docket.order.id}: {flaw}")

    def _check_passage(self, docket: Docket, visits: Sequence[Visit]) -> None:
        order, timed_until = docket.order, math.inf if self.timed else self._timed_until
        for visit in () if self._is_forgotten(visits) or order.attempt > 1 else visits:
            for flow, source in visit.arrivals:
                if flaw := flaw_in_passage(flow, source, visit, self._machines, timed_until):
                    self._violate("route", f"order {order.id}: {flaw}")
                self._violate("buffer", self._buffers[flow.source, flow.target].passed(source, visit))
            began_at = visit.began_at() if self.timed and order.released else None
            if began_at is not None and began_at < order.released - LEEWAY_SECONDS:
                detail = f"{visit.cell} began it at {began_at:.1f} s, before its release"
                self._violate("route", f"order {order.id}: {detail}")

    def _labels(self, docket: Docket) -> Iterator[tuple[Visit, str]]:
        for visit in self.map.follow(docket.order, docket.head):
            yield from ((visit, label) for label in visit.traces)

    def _forget(self, docket: Docket, visits: Sequence[Visit] | None = None) -> None:
        for visit in visits or list(self.map.follow(docket.order, docket.head)):
            for label, trace in visit.traces.items():
                del trace.puts[: sum(visit.owed[label].values())]
                if not (visit.machine.labels_recur and trace.puts):
                    del visit.machine.witness.traces[label]
        for machine in self._machines.values():
            if machine.witness.loads:
                machine.witness.loads.pop(machine.loads_label(docket.order.id), None)

    def _violate(self, check: str, detail: str) -> None:
        is_news = detail and all(each.detail != detail for each in self.violations)
        if is_news and len(self.violations) < _VIOLATIONS_KEPT:
            self.violations.append(Violation(check, self._now(), detail))
