"""One soak run in virtual time: faults for the run's duration, then a drain, with the judges looking on."""

import tempfile
import traceback
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path

from twin.cells.machine import Violation
from twin.core.errors import InputError
from twin.runtime.controller.summary import summarise
from twin.runtime.journal.file import JournalFull
from twin.runtime.plant import Run
from twin.runtime.simulation.incidents import Incident
from twin.runtime.soak.bench import Bench
from twin.runtime.soak.verdicts import (
    EquipmentJudge,
    Failed,
    MemoryJudge,
    OrderJudge,
    Outcome,
    check_figures,
    check_policies,
)

STRIDE_SECONDS = 60.0


def soak_virtually(
    run: Run,
    incidents: Iterable[Incident],
    journal: Path | None = None,
    progress: Callable[[float], object] = lambda share: None,
) -> Outcome:
    """Stops at the first violation. The same arguments give the same outcome, with a journal or without."""
    outcome = Outcome()
    with (
        tempfile.TemporaryDirectory(prefix="twin-soak-") as folder,
        closing(Bench(run, incidents, Path(folder), journal)) as bench,
    ):
        world = bench.plc.world
        try:
            _judge(run, bench, progress)
        except Failed as failure:
            outcome.violation = failure.violation
        except (JournalFull, InputError):
            raise  # the disk's fault, or a file's
        except Exception as error:
            outcome.violation = Violation("crash", world.env.now, describe_crash(error))
        with suppress(Exception):  # after a crash there may be no figures to give
            outcome.summary = summarise(bench.controller, 0.0, (), world.kpis())
            outcome.drained = bench.finished
    outcome.seconds, outcome.faults, outcome.effort = world.env.now, dict(world.injected), bench.exchanges
    return outcome


def describe_crash(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = "/".join(Path(frame.filename).parts[-2:])
    return f"{error!r:.200} in {frame.name}, {place} line {frame.lineno}"


def _judge(run: Run, bench: Bench, progress: Callable[[float], object]) -> None:
    world, duration = bench.plc.world, run.duration_seconds
    equipment, orders, memory = EquipmentJudge(run), OrderJudge(run), MemoryJudge(duration)
    now = 0.0
    while not bench.finished:
        now = min(now + STRIDE_SECONDS, duration) if now < duration else now + STRIDE_SECONDS
        bench.run_until(now)
        controller = bench.controller
        check_policies(controller)
        equipment.look(bench.plc.observe())
        orders.look(controller, now, world.longest_fault_seconds)
        memory.look(controller, now)
        if now >= duration:
            controller.desk.stop_making_up_orders()
        progress(min(1.0, now / duration))
    world.finish(drained=True)
    equipment.look(bench.plc.observe())
    memory.conclude(bench.controller, now)
    check_figures(run, summarise(bench.controller, 0.0, (), world.kpis()), now)
