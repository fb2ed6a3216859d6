"""One soak run in virtual time: faults for the run's duration, then a drain, with the judges looking on."""

import gc
import logging
import tempfile
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from twin.cells.machine import Violation
from twin.core.errors import InputError
from twin.runtime.controller.summary import summarise
from twin.runtime.journal.file import JournalFull
from twin.runtime.plant import Run
from twin.runtime.simulation.incidents import Incident
from twin.runtime.simulation.liveness import Liveness
from twin.runtime.soak.bench import Bench
from twin.runtime.soak.conduct import ConductJudge
from twin.runtime.soak.hangs import Hang, watching_for_hangs
from twin.runtime.soak.verdicts import (
    EquipmentJudge,
    Failed,
    MemoryJudge,
    Outcome,
    check_figures,
    check_policies,
)

STRIDE_SECONDS = 60.0
_SWEEP_SECONDS = 1800.0
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_soaks = count()


def soak_virtually(
    run: Run,
    incidents: Iterable[Incident],
    journal: Path | None = None,
    progress: Callable[[float], object] = lambda share: None,
) -> Outcome:
    """Stops at the first violation. The same arguments give the same outcome, with a journal or without."""
    violation, began_at = None, time.thread_time()
    with (
        _without_warnings(),
        tempfile.TemporaryDirectory(prefix="twin-soak-") as folder,
        closing(Bench(run, incidents, Path(folder), journal)) as bench,
        _collecting_seldom(),
    ):
        env, lines = bench.plc.world.env, run.orders.lines_read if run.orders else 0
        try:
            with watching_for_hangs(lambda: env.now, lines, time.thread_time() - began_at):
                _judge(run, bench, progress)
            check_figures(run, _outcome_of(bench))
        except Failed as failure:
            violation = failure.violation
        except Hang as hang:
            violation = Violation("hang", env.now, f"plant time stands still in {_place_of(hang)}")
        except (JournalFull, InputError):
            raise  # the disk's fault, or a file's
        except Exception as error:
            violation = Violation("crash", env.now, describe_crash(error))
        return replace(_outcome_of(bench), violation=violation)


@contextmanager
def _without_warnings() -> Iterator[None]:
    """What would alarm an operator is the point here, not news."""
    log = logging.getLogger("twin.runtime")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Nearly all that a soak makes is freed at once, so most searches for garbage would find none.

    What exists by now is left out of them, in the first soak of a process. Later ones would leave out the
    garbage of those before.
    """
    thresholds, freezes = gc.get_threshold(), next(_soaks) == 0 and not gc.get_freeze_count()
    if freezes:
        gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        if freezes:
            gc.unfreeze()


def _outcome_of(bench: Bench) -> Outcome:
    world = bench.plc.world
    outcome = Outcome(seconds=world.env.now, faults=dict(+world.injected), effort=bench.exchanges)
    outcome.delivered = sum(machine.delivered or 0 for machine in world.machines.values())
    outcome.rightly_held, outcome.excused = bench.judge.rightly_held, world.excused
    outcome.needlessly_held = bench.judge.needlessly_held
    with suppress(Exception):  # after a crash there may be no figures to give
        outcome.summary = summarise(bench.controller, 0.0, (), world.kpis())
        outcome.drained = bench.finished
    return outcome


def describe_crash(error: BaseException) -> str:
    error = error.__cause__ or error  # SimPy raises a copy of what a process raised
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = "/".join(Path(frame.filename).parts[-2:])
    return f"{error!r:.200} in {frame.name}, {place} line {frame.lineno}"


def _place_of(hang: Hang) -> str:
    """The last frame is the timer's own."""
    frames = traceback.extract_tb(hang.__traceback__)[-4:-1]
    return " > ".join(f"{frame.name} ({Path(frame.filename).name})" for frame in frames)


def _judge(run: Run, bench: Bench, progress: Callable[[float], object]) -> None:
    world, judge, duration = bench.plc.world, bench.judge, run.duration_seconds
    equipment, memory = EquipmentJudge(run), MemoryJudge(duration, world.machines)
    liveness = Liveness(run, world, judge, run.plant.soak.patience)
    conduct = ConductJudge(run, bench, equipment)

    def finish_from(now: float) -> float:
        made_up = 0
        while not bench.finished:
            conduct.expect_orders()
            idle_until = STRIDE_SECONDS * (liveness.idle_until() // STRIDE_SECONDS)
            if now >= duration and idle_until > now:
                bench.rest_until(now := idle_until)
            now = min(now + STRIDE_SECONDS, duration) if now < duration else now + STRIDE_SECONDS
            bench.run_until(now)
            controller = bench.controller
            check_policies(controller)
            if now % _SWEEP_SECONDS == 0 and bench.host.sound:
                judge.sweep()
            equipment.look(bench.plc.observe())
            if stuck := liveness.look():
                raise Failed(stuck.check, stuck.time, stuck.detail)
            conduct.look(now)
            memory.look(controller, now)
            if now >= duration:
                controller.desk.stop_making_up_orders()
                so_far = sum(station.made_up for station in controller.desk.state.stations.values())
                if so_far > (made_up := made_up or so_far):
                    raise Failed("liveness", now, "the controller goes on making up orders after the end")
            progress(min(1.0, now / duration))
        return now

    now = finish_from(0.0)
    # A run in which faults have spoilt every order shows nothing. More follow, until the faults are used up.
    for _ in range(world.injected.total() if run.orders is None else 0):
        if judge.ended["completed"] or not judge.rightly_held == judge.ended["held"] > 0:
            break
        bench.catch_up()
        bench.controller.desk.state.makes_up_orders = True
        bench.stir()
        now = finish_from(now)
    for name, cell in bench.controller.cells.items():
        if cell.stuck:
            raise Failed("liveness", now, f"{name} is stuck: {cell.stuck}")
    world.finish(drained=True)
    equipment.look(bench.plc.observe())
    conduct.conclude(now)
    memory.conclude(bench.controller, now)
