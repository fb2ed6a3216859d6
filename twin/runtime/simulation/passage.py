"""Judges how a completed order passed from cell to cell: in sequence, in time, and within the buffers."""

from collections.abc import Mapping
from typing import Any

from twin.cells.machine import Machine
from twin.core.tags import fit
from twin.runtime.plant.flows import Flow
from twin.runtime.simulation.routes import Visit

LEEWAY_SECONDS = 0.05  # a controller reads the time in whole milliseconds, from several PLCs
_SWEEP_EVERY = 20


def flaw_in_passage(
    flow: Flow, source: Visit, target: Visit, machines: Mapping[str, Machine[Any]], timed_until: float
) -> str:
    """Before ``timed_until``, the controller's clocks are known to have agreed with the models'."""
    by_line, carrier = target.machine.config.fed_by_line, flow.via
    if carrier is not None:
        belts, point = machines[carrier], flow.leaves
        loads = [
            at
            for at, where in belts.witness.loads.get(belts.loads_label(source.part.id), ())
            if where == point
        ]
        if len(loads) < (wanted := len(source.part.lines) if by_line else 1):
            return f"{carrier} has brought {len(loads)} of its {wanted} loads to {point}"
    seconds = flow.transport_seconds if carrier is None else 0.0
    if by_line:
        return _line_too_early(source, target, seconds, timed_until)
    left_at, began_at = source.left_at(), target.began_at()
    if left_at is None or began_at is None:
        return ""
    if began_at < left_at + seconds * (began_at < timed_until) - LEEWAY_SECONDS:
        return f"{target.cell} began it at {began_at:.1f} s, before it could have come from {source.cell}"
    return ""


def _line_too_early(source: Visit, target: Visit, seconds: float, timed_until: float) -> str:
    """A SKU's n-th line needs at least the pieces of its n smallest lines to have been picked upstream."""
    picks = [put for trace in source.traces.values() for put in trace.puts]
    waiting: dict[str, list[int]] = {}
    for line in sorted(source.part.lines, key=lambda line: -line.quantity):
        waiting.setdefault(fit(line.sku), []).append(line.quantity)
    needed = dict.fromkeys(waiting, 0)
    for trace in target.traces.values():
        for at, sku, *_ in trace.calls.values() if trace.calls else trace.puts:
            if waiting.get(sku):
                needed[sku] += waiting[sku].pop()
                latest = at - seconds * (at < timed_until) + LEEWAY_SECONDS
                late = sum(pieces for then, what, pieces in picks if what == sku and then > latest)
                if late and sum(pieces for _, what, pieces in picks if what == sku) - late < needed[sku]:
                    return f"{target.cell} took {sku} at {at:.1f} s, before {source.cell} could have sent it"
    return ""


class Buffer:
    """The orders that were in a flow's buffer at once.

    It counts completed orders only: nothing on the floor shows the moment at which one is given up.
    """

    def __init__(self, flow: Flow) -> None:
        self._flow = flow
        self._stays: list[tuple[float, float]] = []
        self._unswept = 0

    def passed(self, source: Visit, target: Visit) -> str:
        if (began_at := source.began_at()) is not None:
            self._stays.append((began_at, max(source.left_at() or 0.0, target.left_at() or 0.0)))
            self._unswept += 1
        return self.overflow() if self._unswept > _SWEEP_EVERY + self._flow.buffer_orders // 4 else ""

    def overflow(self) -> str:
        flow, stays, inside = self._flow, self._stays, 0
        self._stays, self._unswept = stays[-3 * flow.buffer_orders :], 0
        changes = [(began_at, 1) for began_at, _ in stays] + [(end - LEEWAY_SECONDS, -1) for _, end in stays]
        for time, change in sorted(changes):
            if (inside := inside + change) > flow.buffer_orders:
                return (
                    f"at {time:.1f} s {flow.source} had begun {inside} orders that had yet to leave "
                    f"{flow.target}; buffer_orders is {flow.buffer_orders}"
                )
        return ""
