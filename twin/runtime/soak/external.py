"""Serves the emulators at the plant's URLs, and judges whoever drives them by the ground truth alone."""

import asyncio
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

from twin.core.errors import LinkError
from twin.runtime.plant import Run
from twin.runtime.plant.faults import BENCH_FAULTS
from twin.runtime.simulation.jobs import Progress
from twin.runtime.soak.campaign import Campaign, Report, Result, incidents_of, kinds_of, report
from twin.runtime.soak.emulation import Emulation, Pace, emulate, pace_options
from twin.runtime.soak.verdicts import Failed, Observation, Outcome, check_orders

_CONNECT_SECONDS = 300.0
_AWAY_SECONDS = 5.0  # on the wall; a controller that is away for longer has left


def soak_external(
    campaign: Campaign, pace: Pace, serving: Callable[[], object], progress: Progress
) -> Report:
    """``serving`` is called once a controller can connect."""
    run, outcome, started_at = replace(campaign.run, seed=campaign.seeds[0]), Outcome(), time.perf_counter()
    outcome.kinds = kinds_of(run)
    incidents = [incident for incident in incidents_of(run) if incident.kind not in BENCH_FAULTS]

    async def soak(folder: Path) -> None:
        async with emulate(campaign, run, incidents, pace, folder, outcome) as emulation:
            serving()
            drained = await _watch(run, emulation, progress)
            if run.orders is not None:
                found = await emulation.process.ask("infer", last=True)
                outcome.summary["orders"], outcome.rightly_held = found["orders"], found["rightly_held"]
            outcome.summary["cells"] = await emulation.conclude(drained)
            if run.orders is not None:
                check_orders(run, outcome, all_can_be_done=True)
            if not emulation.progress:
                raise Failed("liveness", outcome.seconds, "no work was finished under this controller")

    with tempfile.TemporaryDirectory(prefix="twin-soak-") as folder:
        asyncio.run(soak(Path(folder)))
    failures = []
    if (violation := outcome.violation) is not None:
        failures.append(
            {
                "seed": run.seed,
                **asdict(violation),
                "faults": [incident.scripted() for incident in incidents if incident.time <= violation.time],
                "reproduce": campaign.command(
                    run.seed, run.duration_seconds, "--external", *pace_options(pace)
                ),
                "journal": None,
            }
        )
    return report("external", [Result(run.seed, outcome, time.perf_counter() - started_at)], failures)


async def _watch(run: Run, emulation: Emulation, progress: Progress) -> bool:
    """Until there is a verdict. Returns whether all the work that the controller began should be done."""
    driven: set[str] = set()
    began_at = present_at = time.monotonic()
    left_at: float | None = None
    faults_over = False
    while True:
        seen = await emulation.look()
        now, supervised = seen["time"], {name for name, cell in seen["cells"].items() if cell["supervised"]}
        driven |= supervised
        progress(min(1.0, now / run.duration_seconds), 1)
        if not driven and not now:
            if time.monotonic() - began_at > _CONNECT_SECONDS:
                raise LinkError(f"no controller has sent a heartbeat in {_CONNECT_SECONDS:g} s")
            continue
        if supervised or not emulation.judge.calm_since(now):
            present_at, left_at = time.monotonic(), None
        elif left_at is None:
            left_at = now
        elif time.monotonic() - present_at > _AWAY_SECONDS:
            drained = left_at < run.duration_seconds or run.orders is not None
            break
        if run.orders is not None:
            if drained := await _file_is_done(emulation):
                break
            continue
        if faults_over and ((drained := not _undone(seen)) or emulation.carries_on(_undone(seen))):
            break
        faults_over = now >= run.duration_seconds
    if ignored := sorted(set(run.plant.cells) - driven):
        raise Failed("liveness", now, f"no controller drove {', '.join(ignored)}")
    return drained


async def _file_is_done(emulation: Emulation) -> bool:
    """Fails if the plant has stalled."""
    found = await emulation.process.ask("infer", last=False)
    undone = found["waiting"] or _undone(await emulation.process.ask("observe", closely=True))
    if undone:
        emulation.check_moving(undone, found["excused_until"])
    return not undone


def _undone(seen: Observation) -> str:
    return next((f"{name}: {cell['undone']}" for name, cell in seen["cells"].items() if cell["undone"]), "")
