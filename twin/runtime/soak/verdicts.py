"""What a soak asks of every plant, beside the cells' own checkers. Each check raises :class:`Failed`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from twin.cells.kind import OUT_OF_STOCK
from twin.cells.machine import Machine, Violation
from twin.core.errors import InputError
from twin.core.words import counted
from twin.runtime.controller import Controller
from twin.runtime.controller.summary import Summary
from twin.runtime.plant import Run
from twin.runtime.plant.faults import WMS_FAULTS
from twin.runtime.simulation.variants import figure_names, figures, figures_called
from twin.runtime.soak.growth import FEWEST_SAMPLES, census, steady_growth

Observation = Mapping[str, Any]
"""What :meth:`twin.runtime.simulation.virtual_plc.VirtualPlc.observe` returns."""

_CENSUSES = 24
_SHORTEST_CENSUS_SECONDS = 300.0
_LIVES, _LIFE_CENSUS_SECONDS = 2, 900.0
_LIVES_WITHIN_SECONDS = 3 * 86_400.0
_LEAKED_ENTRIES = 500
_ENTRIES_PER_LOAD = 10  # what a controller may remember of each load in stock
_FEW_ORDERS = 5  # too few to speak of a share


class Failed(Exception):
    def __init__(self, check: str, time: float, detail: str) -> None:
        super().__init__(check, time, detail)
        self.violation = Violation(check, time, detail)


@dataclass(slots=True)
class Outcome:
    """How one run went. ``seconds`` is the plant time when it was stopped."""

    violation: Violation | None = None
    seconds: float = 0.0
    drained: bool = False
    faults: dict[str, int] = field(default_factory=dict)
    summary: Summary = field(default_factory=dict)
    samples: list[dict[str, float]] = field(default_factory=list)
    effort: int = 0  # a measure of computing that is the same on every machine
    kinds: frozenset[str] = frozenset()  # of the faults that were to strike
    excused: list[Violation] = field(
        default_factory=list
    )  # after a power cut that the journal does not survive
    needlessly_held: list[str] = field(default_factory=list)  # the first few
    delivered: int = 0  # goods finished, in cells that count them
    rightly_held: int = 0  # orders that were impossible, or wanted what was not to be had


class EquipmentJudge:
    """Safety and deadlines, from the ground truth alone.

    A late answer is excused while a link or the controller is at fault, and for ``recovery_seconds`` after.
    A stop within that time does not count towards it: a tote whose scan was lost stands and waits too.
    """

    def __init__(self, run: Run, speed: float = 1.0) -> None:
        plant = run.plant
        reconnection = max(
            2 * link.watchdog_seconds + 4 * link.heartbeat_seconds for link in plant.links.values()
        )
        self.recovery_seconds = reconnection * speed + 2 * max(
            c.deadline_seconds for c in plant.cells.values()
        )
        self._late = dict.fromkeys(plant.cells, 0)
        self._stood = dict.fromkeys(plant.cells, 0.0)
        self._waited_until = dict.fromkeys(plant.cells, -math.inf)
        self._looked_at = 0.0
        self._troubled_until = -math.inf

    def excuse(self, until: float) -> None:
        self._troubled_until = max(self._troubled_until, until)

    def calm_since(self, time: float) -> bool:
        return time > self._troubled_until + self.recovery_seconds

    def look(self, seen: Observation, deadlines: bool = True) -> None:
        for violation in seen["violations"]:
            raise Failed(**violation)
        self.excuse(seen["troubled_until"])
        for name, cell in seen["cells"].items():
            late, self._late[name] = cell["late"] - self._late[name], cell["late"]
            stood, self._stood[name] = cell["stood_seconds"] - self._stood[name], cell["stood_seconds"]
            until = max(self._troubled_until, self._waited_until[name])
            if self._looked_at <= until + self.recovery_seconds:
                self._waited_until[name] = min(until + stood, max(until, seen["time"]))
            elif deadlines and late > 0:
                answers = counted(late, "answer")
                detail = f"{name}: {answers} came too late or never, though the link had no fault"
                raise Failed("deadline", seen["time"], detail)
        self._looked_at = seen["time"]


def check_policies(controller: Controller) -> None:
    for name, cell in controller.cells.items():
        for code in ("policy", "planner"):
            if code in cell.record.alarms_raised:
                time, text = cell.record.alarms.get(code, (cell.record.now, f"the {code} failed"))
                raise Failed("policy", time, f"{name}: {text}")


class MemoryJudge:
    """Bounded state: no collection of the controller's grows with the work done.

    A restart wipes what is outside the journalled state, so the first long lives are also judged singly.
    """

    def __init__(self, duration_seconds: float, machines: Mapping[str, Machine[Any]]) -> None:
        self._duration_seconds, self._machines = duration_seconds, machines
        every_seconds = max(_SHORTEST_CENSUS_SECONDS, duration_seconds / _CENSUSES)
        self._life_every_seconds = min(every_seconds, _LIFE_CENSUS_SECONDS)
        self._run = _History(every_seconds, due=every_seconds)
        self._life = _History(self._life_every_seconds, due=self._life_every_seconds)
        self._lives_judged = 0
        self._controller: Controller | None = None

    def look(self, controller: Controller, now: float) -> None:
        if self._controller not in (None, controller):
            if len(self._life.censuses) >= FEWEST_SAMPLES:
                self._lives_judged += 1
                recovered = self._census(controller)
                # What the recovered controller does without was of no use.
                self._life.check(now, lambda path, last: recovered.get(path, 0) < last / 2)
            every = self._life_every_seconds  # in step with the run's, so that one census serves both
            self._life = _History(every, (now // every + 1) * every if self._wants_a_life(now) else math.inf)
        self._controller = controller
        if now <= self._duration_seconds and (due := [h for h in (self._run, self._life) if h.due <= now]):
            counts = self._census(controller)
            for history in due:
                history.add(counts)

    def conclude(self, controller: Controller, now: float) -> None:
        """What was only waiting for its turn has gone once the plant has drained."""
        left = self._census(controller)
        self._run.check(now, lambda path, last: left.get(path, 0) >= 0.9 * last)
        self._life.check(now, lambda path, last: ".state" not in path and left.get(path, 0) >= 0.9 * last)

    def _wants_a_life(self, now: float) -> bool:
        """Where restarts are dense, no life is long enough, and counting would go on for ever."""
        return self._lives_judged < _LIVES and now < _LIVES_WITHIN_SECONDS

    def _census(self, controller: Controller) -> dict[str, int]:
        """Less what new stock accounts for."""
        counts = census(controller.desk.state, "desk")
        for name, cell in controller.cells.items():
            allowed = _ENTRIES_PER_LOAD * self._machines[name].stocked
            found = census(cell.control, name) | census(cell.record, f"{name}.record")
            counts |= {path: max(0, entries - allowed) for path, entries in found.items()}
        return counts


@dataclass(slots=True)
class _History:
    every_seconds: float
    due: float
    censuses: list[dict[str, int]] = field(default_factory=list)

    def add(self, counts: dict[str, int]) -> None:
        self.censuses.append(counts)
        if len(self.censuses) > _CENSUSES:
            self.censuses, self.every_seconds = self.censuses[::2], 2 * self.every_seconds
        self.due += self.every_seconds

    def check(self, now: float, is_useless: Callable[[str, int], bool]) -> None:
        for path, last in self.censuses[-1].items() if self.censuses else ():
            counts = [each.get(path, 0) for each in self.censuses]
            if steady_growth(counts) > _LEAKED_ENTRIES and is_useless(path, last):
                raise Failed(
                    "bounded-state", now, f"{path} grew steadily from {counts[0]:,} to {last:,} entries"
                )


def check_thresholds_exist(run: Run, file: object) -> None:
    """Raises InputError, so that a misspelt name does not wait for the end of a long run."""
    for table in ("at_least", "at_most"):
        for name in getattr(run.plant.soak, table):
            try:
                figures_called(name, figure_names(run))
            except ValueError as error:
                raise InputError(str(error), file, f"soak.{table}.{name}") from None


def check_orders(run: Run, outcome: Outcome, all_can_be_done: bool) -> None:
    """A controller does not pass by giving its orders up. A fault excuses one, up to a few."""
    orders, now = outcome.summary["orders"], outcome.seconds
    held, accepted = orders["held"] - outcome.rightly_held, orders["accepted"]
    reasons = sorted(
        outcome.summary.get("held", ()), key=lambda each: each["order"] not in outcome.needlessly_held
    )
    example = "; one was {order}: {reason}".format(**reasons[0]) if reasons else ""
    excused = max(
        accepted * run.plant.soak.held_percent / 100, min(_FEW_ORDERS, sum(outcome.faults.values()))
    )
    if all_can_be_done and held > excused:
        raise Failed("held-orders", now, f"{held:,} of {accepted:,} orders were given up needlessly{example}")
    if (outcome.drained or held > 0) and not orders["completed"] and (accepted or not outcome.delivered):
        check = "held-orders" if orders["held"] else "liveness"
        raise Failed(check, now, f"no order was completed, of {accepted:,}{example}")


def check_figures(run: Run, outcome: Outcome) -> None:
    check_orders(run, outcome, all_can_be_done=run.orders is None)
    settings, found, now = run.plant.soak, figures(outcome.summary), outcome.seconds
    if {OUT_OF_STOCK, *WMS_FAULTS} & set(outcome.faults):
        found["orders.held"] -= outcome.rightly_held  # the soak itself has asked for these
    for words, limits, sign in (("at least", settings.at_least, 1), ("at most", settings.at_most, -1)):
        for called, limit in limits.items():
            for name in figures_called(called, list(found)):
                if not sign * found[name] >= sign * limit:
                    raise Failed(
                        "threshold", now, f"{name} is {found[name]:.4g}, and must be {words} {limit:g}"
                    )
