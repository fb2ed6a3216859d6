"""Where the plant file says that an order must go, and what the models saw of it there.

This is the judge's own reading of the plant file. It shares nothing with the controller's routing.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from graphlib import TopologicalSorter
from typing import Any

from twin.cells.machine import Machine
from twin.cells.witness import Owed, Trace
from twin.core.orders import Line, Order
from twin.runtime.plant import Plant
from twin.runtime.plant.flows import Flow


@dataclass(slots=True)
class Visit:
    """The lines of an order that pass one cell. ``arrivals`` says by which flows, and from where."""

    cell: str
    machine: Machine[Any]
    part: Order
    owed: Owed
    traces: dict[str, Trace]
    arrivals: list[tuple[Flow, "Visit"]]

    def began_at(self) -> float | None:
        return min((trace.began_at for trace in self.traces.values()), default=None)

    def left_at(self) -> float | None:
        return max(
            (trace.left_at for trace in self.traces.values() if trace.left_at is not None), default=None
        )

    def goods(self, label: str) -> dict[str, int]:
        """A later attempt numbers its totes anew, so those stand in for the ones that were missing."""
        goods, wanted = self.traces[label].goods, self.owed[label]
        if self.part.attempt > 1:
            renamed = [what for what in goods if what not in wanted and "~" in what]
            for old, new in zip(renamed, [what for what in wanted if what not in goods], strict=False):
                goods[new] = goods.pop(old)
        return goods

    def lack(self) -> str:
        """The first thing that has yet to happen here; empty if the cell has done its part."""
        if self.part.attempt > 1 and self._passed_by():
            return ""
        for label, wanted in self.owed.items():
            if (trace := self.traces.get(label)) is None:
                return f"{self.cell} has not begun it"
            if (goods := self.goods(label)) != wanted:
                for what, quantity in wanted.items():
                    if goods.get(what, 0) < quantity:
                        what += f" {label}" * self.machine.labels_recur
                        return f"{self.cell} has done {goods.get(what, 0)} of {quantity} of {what}"
            if trace.left_at is None:
                return f"it has not left {self.cell}"
            if trace.aside:
                return f"{self.cell} has set it aside" + f" at {trace.place}" * bool(trace.place)
        return ""

    def _passed_by(self) -> bool:
        """Where a single line goes past the cell, each attempt may have sent one past."""
        if self.machine.owed(replace(self.part, lines=(replace(self.part.lines[0], quantity=1),))):
            return False
        owed = sum(sum(wanted.values()) for wanted in self.owed.values())
        done = sum(sum(trace.goods.values()) for trace in self.traces.values())
        return owed - done <= self.part.attempt - bool(done)

    def excess(self) -> str:
        """The first thing that was done here and is not in the order."""
        for label in () if self.machine.labels_recur else self.traces:
            if (goods := self.goods(label)) != (wanted := self.owed[label]):
                for what, quantity in goods.items():
                    if quantity > (ordered := wanted.get(what, 0)):
                        return f"{self.cell} gave it {quantity} of {what}, and it has {ordered} on order"
        return ""

    def astray(self) -> str:
        for label, trace in self.traces.items():
            places = self.machine.right_places(self.part, label)
            if (
                places is not None
                and trace.left_at is not None
                and not trace.aside
                and trace.place not in places
            ):
                return f"{label} left {self.cell} at {trace.place}, and belongs at {' or '.join(places)}"
        return ""


class Map:
    def __init__(self, plant: Plant, machines: Mapping[str, Machine[Any]]) -> None:
        self._machines = machines
        self._out = {name: [flow for flow in plant.flows if flow.source == name] for name in plant.cells}
        sources = {name: [flow.source for flow in plant.flows if flow.target == name] for name in plant.cells}
        self._in_sequence = list(TopologicalSorter(sources).static_order())
        carriers = {flow.via for flow in plant.flows}
        self.heads = [name for name in plant.cells if not sources[name] and name not in carriers]
        self.patterns = {name: plant.cells[name].holds for name in self.heads}
        self._general = [name for name in self.heads if not self.patterns[name]]

    def home_of(self, sku: str) -> str | None:
        for name, patterns in self.patterns.items():
            if any(fnmatchcase(sku, pattern) for pattern in patterns):
                return name
        return self._general[zlib.crc32(sku.encode()) % len(self._general)] if self._general else None

    def homeless(self, order: Order) -> str | None:
        """A SKU of the order that no cell holds."""
        if self._general:
            return None
        return next((line.sku for line in order.lines if self.home_of(line.sku) is None), None)

    def is_carried_on(self, visit: Visit) -> bool:
        """Whether a conveyor has taken the goods from where the cell left them."""
        return any(flow.via for flow in self._out[visit.cell]) and not visit.lack()

    def follow(self, order: Order, head: str | None) -> Iterator[Visit]:
        """Each cell that the order has reached, upstream first. A made-up order has a ``head`` of its own.

        Only a part that a cell has really finished goes on, unless its lines travel one by one.
        """
        lines: dict[str, Sequence[Line]] = {}
        arrivals: dict[str, list[tuple[Flow, Visit]]] = {}
        if head is not None:
            lines[head] = order.lines
        else:
            parts: dict[str, list[Line]] = {}
            for line in order.lines:
                parts.setdefault(self.home_of(line.sku) or "", []).append(line)
            lines.update(parts)
        for cell in self._in_sequence:
            if cell not in lines:
                continue
            part = order if lines[cell] is order.lines else replace(order, lines=tuple(lines[cell]))
            visit = self._visit(cell, part, arrivals.get(cell, []))
            yield visit
            if flows := self._out[cell]:
                flow = flows[0] if len(flows) == 1 else max(flows, key=lambda each: self._signs(each, part))
                if self._machines[flow.target].config.fed_by_line or not visit.lack():
                    earlier = lines.get(flow.target)
                    lines[flow.target] = (*earlier, *part.lines) if earlier else part.lines
                    arrivals.setdefault(flow.target, []).append((flow, visit))

    def _visit(self, cell: str, part: Order, arrivals: list[tuple[Flow, Visit]]) -> Visit:
        machine = self._machines[cell]
        owed, seen = machine.owed(part), machine.witness.traces
        return Visit(
            cell, machine, part, owed, {label: seen[label] for label in owed if label in seen}, arrivals
        )

    def _signs(self, flow: Flow, part: Order) -> tuple[bool, bool, bool]:
        """Where a cell feeds several, any one will do. The order took the flow that shows most of it."""
        visit = self._visit(flow.target, part, [])
        belts = self._machines[flow.via or flow.target]
        carried = any(at == flow.leaves for _, at in belts.witness.loads.get(belts.loads_label(part.id), ()))
        return any(trace.puts for trace in visit.traces.values()), bool(visit.traces), carried
