"""Decides which lapses of a controller count: those that no fault excuses. See ``cells/conduct.py``.

A fault that loses messages for good, or changes the keys, *shakes* the controller: for a while it may ask,
repeat and give up as it sees fit, and it may stay wrong about the work that was under way.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from twin.cells.conduct import Conduct, Lapse
from twin.cells.machine import Machine
from twin.core.alarms import alarm_family
from twin.core.signals import Message, PackML
from twin.runtime.controller.cell import Cell
from twin.runtime.plant import Run
from twin.runtime.plant.faults import FORCE, NEAR_WRAP, POWER_CUT, WMS_FAULTS
from twin.runtime.simulation.judge import Docket
from twin.runtime.simulation.routes import Visit
from twin.runtime.soak.bench import Bench
from twin.runtime.soak.verdicts import EquipmentJudge, Failed
from twin.runtime.soak.wire import Wire

_SHAKING = ("plc-memory-loss", NEAR_WRAP, "clock-step", "other-controller", FORCE, POWER_CUT, "key-change")
_GARBLING = ("loss", "delay", "repeats")  # with very bad luck, these make a controller pass a report over
_LEEWAY_SECONDS = 1.0
# Every fault strikes in the first hour. To follow each message throughout would slow a long soak by a tenth.
_WIRE_SECONDS, _MESSAGES_SECONDS = 3600.0, 6 * 3600.0
_FIRST_REBUILD_SECONDS = 240.0

_NEED_LOST_MESSAGES = ("mismatch", "old-work", "plc-restart", "gap", "set-aside", "counter")
_END_WITH_THEIR_FAULT = ("stopped", "link", "crane-drive", "picker")


class ConductJudge:
    def __init__(self, run: Run, bench: Bench, equipment: EquipmentJudge) -> None:
        self._run, self._bench, self._equipment = run, bench, equipment
        world = self._world = bench.plc.world
        leeway = _LEEWAY_SECONDS + 3 * max(link.interval_seconds for link in run.plant.links.values())
        self._reports = {machine: machine.report for machine in world.machines.values()}
        self._conducts = {
            name: _shown_messages(machine, run.plant.kind(name).conduct(machine, leeway))
            for name, machine in world.machines.items()
        }
        wires = [Wire(bench.plc, name, conduct) for name, conduct in self._conducts.items()]
        bench.plc.taps = {block: wire.written for wire in wires for block in wire.blocks}
        bench.judge.on_complete = self._completed
        feeding = {flow.source for flow in run.plant.flows}
        self._unhindered = [name for name in bench.judge.map.heads if name not in feeding]
        self._has_priorities = any(order.priority for order in (run.orders.orders if run.orders else ()))
        self._struck: Counter[str] = Counter()
        self._shaken = self._garbled = self._wms = False
        self._looked_at = 0.0
        self._shaken_at = self._wms_at = -math.inf
        self._first_waiting: dict[str, tuple[str, float]] = {}
        self._alarms = {name: Counter[str]() for name in run.plant.cells}
        self._rebuild_at = _FIRST_REBUILD_SECONDS

    def look(self, now: float) -> None:
        """Call it after the equipment's judge has looked."""
        if self._looked_at >= _MESSAGES_SECONDS:
            return
        controller = self._bench.controller
        self._note_faults(now)
        for name, cell in controller.cells.items():
            conduct = self._conducts[name]
            conduct.look(now)
            self._find_idleness(cell, conduct, now)
            self._find_false_alarms(cell, conduct, now)
            lapses, conduct.lapses = conduct.lapses, []
            for lapse in lapses:
                if self._counts(lapse, conduct):
                    raise Failed(lapse.check, lapse.time, f"{name}: {lapse.detail}")
        if now >= self._rebuild_at and self._is_calm(now):
            self._rebuild_at = 2 * now
            self._check_rebuilt(now)
        if self._is_calm(self._looked_at):
            self._garbled = False
            self._shaken = self._bench.changing_keys or self._world.forgiving
        if now >= _WIRE_SECONDS:
            self._bench.plc.taps = {}
        for machine, report in self._reports.items() if now >= _MESSAGES_SECONDS else ():
            machine.report, machine.on_command = report, None
            self._bench.judge.on_complete = lambda docket, visits: None
        self._looked_at = now

    def expect_orders(self) -> None:
        """Call it before each stretch of the run."""
        desk, oldest = self._bench.controller.desk.state, next(iter(self._bench.judge.dockets.values()), None)
        for conduct in self._conducts.values():
            conduct.oldest_open_at = oldest.opened_at if oldest else self._looked_at
        for name in self._unhindered:
            self._conducts[name].never_short = desk.makes_up_orders and desk.stations[name].made_up > 0

    def conclude(self, now: float) -> None:
        """Once the plant has drained."""
        for name, cell in self._bench.controller.cells.items():
            machine = self._world.machines[name]
            if machine.faulty or machine.machine_state.state != PackML.EXECUTE:
                continue
            for code, (_, text) in cell.record.alarms.items():
                if alarm_family(code) in _END_WITH_THEIR_FAULT:
                    raise Failed(
                        "false-alarm", now, f"{name}: the alarm {code} has outlived its cause: {text}"
                    )

    # Excuses

    def _note_faults(self, now: float) -> None:
        bench, injected = self._bench, self._world.injected
        if injected != self._struck:
            new = {kind for kind in injected if injected[kind] > self._struck[kind]}
            self._struck = injected.copy()
            self._shaken |= not new.isdisjoint(_SHAKING)
            self._garbled |= not new.isdisjoint(_GARBLING)
            self._wms |= not new.isdisjoint(WMS_FAULTS)
        if self._wms:
            self._wms_at = now
            self._wms = bool(bench.wms_at_work) or any(not each.head for each in bench.judge.dockets.values())
        for name, conduct in self._conducts.items():
            if conduct.asked_at > self._shaken_at and not self._shaken:
                if not self._garbled:
                    detail = f"{name} was asked to report everything again, though no message was lost"
                    raise Failed("needless", conduct.asked_at, detail)
                self._shaken = True
        for name, end in bench.plc.ends.items():
            if end.inbox.unordered:  # on a bad link a controller may think that it must count from 1 again
                end.inbox.unordered, self._shaken = 0, True
                if not any(injected[kind] for kind in (*_SHAKING, *_GARBLING, "silence")):
                    raise Failed("handshake", now, f"{name}: the serials of its commands went back")
        if self._shaken:
            self._shaken_at = now

    def _is_calm(self, since: float) -> bool:
        return self._equipment.calm_since(since) and self._bench.host.sound and not self._bench.plc.aiming

    def _counts(self, lapse: Lapse, conduct: Conduct[Any]) -> bool:
        if lapse.known_from <= self._shaken_at:
            return False
        if lapse.plain and (self._has_priorities or lapse.known_from <= self._wms_at):
            return False
        since = lapse.calm_from
        return since is None or (self._equipment.calm_since(since) and conduct.stopped_until <= since)

    # What holds for every kind of cell

    def _completed(self, docket: Docket, visits: Sequence[Visit]) -> None:
        times = [visit.left_at() for visit in visits]
        if times and None not in times and self._conducts[visits[-1].cell].confirms_at_once:
            conduct, left_at = self._conducts[visits[-1].cell], max(filter(None, times), default=0.0)
            if (seconds := self._world.env.now - left_at) > conduct.leeway_seconds:
                detail = (
                    f"order {docket.order.id} was reported complete {seconds:.0f} s after its goods had left"
                )
                conduct.lapse("idle", detail, docket.opened_at, left_at)

    def _find_idleness(self, cell: Cell, conduct: Conduct[Any], now: float) -> None:
        """One order must have been first in line at two looks, with the cell ready at both."""
        ready_at = conduct.ready_since()
        order = None if ready_at is None else next(iter(cell.control.waiting()), None)
        if ready_at is None or order is None:
            self._first_waiting.pop(cell.name, None)
            return
        if self._first_waiting.get(cell.name, ("",))[0] != order:
            self._first_waiting[cell.name] = order, now
        since = max(ready_at, self._first_waiting[cell.name][1])
        if now - since > conduct.gathering_seconds + conduct.leeway_seconds:
            detail = f"order {order} has waited {now - since:.0f} s, while the cell was ready for it"
            conduct.lapse("idle", detail, conduct.oldest_open_at, since)

    def _find_false_alarms(self, cell: Cell, conduct: Conduct[Any], now: float) -> None:
        raised, known = cell.record.alarms_raised, self._alarms[cell.name]
        for family in [family for family, times in raised.items() if times > known[family]]:
            known[family] = raised[family]
            if family.startswith(("stuck", "clock")):
                explained = not self._is_calm(self._looked_at)
            elif family in _NEED_LOST_MESSAGES:
                explained = self._garbled
            elif (causes := conduct.alarm_causes.get(family)) is not None:
                explained = any(self._struck[kind] for kind in causes) or self._shaken_at > 0
            else:
                continue
            if not explained:
                text = next((f": {text}" for _, text in _standing(cell, family)), "")
                conduct.lapse("false-alarm", f"the alarm {family} was raised with no fault to cause it{text}")

    def _check_rebuilt(self, now: float) -> None:
        """A control that is built from the state alone, as at a restart, must find nothing left to do."""
        for name, cell in self._bench.controller.cells.items():
            if cell.online and cell.config == self._run.plant.cells[name]:
                rebuilt = cell.kind.control(cell.config, cell.control.state)
                if (decision := next(rebuilt.propose(cell.record.now), None)) is not None:
                    detail = f'"{decision.command}" is not sent, and would be after a restart'
                    raise Failed("idle", now, f"{name}: {detail}")


def _standing(cell: Cell, family: str) -> Iterator[tuple[float, str]]:
    return (alarm for code, alarm in cell.record.alarms.items() if alarm_family(code) == family)


def _shown_messages(machine: Machine[Any], conduct: Conduct[Any]) -> Conduct[Any]:
    send: Callable[[Message], None] = machine.report
    handlers, env = conduct.handlers, machine.env

    def report(message: Message) -> None:
        if (handle := handlers.get(type(message))) is not None:
            handle(message, env.now)
        send(message)

    machine.report, machine.on_command = report, conduct.see
    return conduct
