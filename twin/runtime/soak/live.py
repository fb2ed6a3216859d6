"""A soak on real sockets: the emulator and the controller are processes, and their resources are watched."""

import asyncio
import shutil
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import psutil

from twin.core.errors import LinkError
from twin.runtime.journal.file import reading
from twin.runtime.live.emulator_process import on_loopback
from twin.runtime.plant import Run, load_plant
from twin.runtime.plant.faults import BENCH_FAULTS, KILLS
from twin.runtime.simulation.claims import Claim
from twin.runtime.simulation.incidents import Incident
from twin.runtime.simulation.jobs import Progress
from twin.runtime.soak.campaign import (
    Campaign,
    Report,
    Result,
    explain,
    incidents_of,
    kinds_of,
    report,
    shrunk_result,
)
from twin.runtime.soak.controller_process import ControllerProcess, Pulse
from twin.runtime.soak.emulation import Emulation, Pace, emulate, pace_options
from twin.runtime.soak.growth import steady_growth
from twin.runtime.soak.shrinking import cut_at_failure, shrink
from twin.runtime.soak.verdicts import Failed, Outcome, check_figures
from twin.runtime.soak.virtual import soak_virtually

Sample = dict[str, float]

_ONLY_IN_VIRTUAL_TIME = set(BENCH_FAULTS) - set(KILLS)
_ENDINGS_AT_ONCE = 1000
_SAMPLES = 400  # over the whole run, but at most one a second
_WARM_UP_SECONDS = 30.0  # on the wall: libraries load, and caches fill
_RETURN_SECONDS = 300.0  # on the wall
_GROWTH_ALLOWED = {
    "controller_megabytes": 8.0,
    "emulator_megabytes": 8.0,
    "controller_descriptors": 2,
    "emulator_descriptors": 2,
    "tasks": 2,
}


def soak_live(campaign: Campaign, pace: Pace, progress: Progress) -> Report:
    """One seed after another, so that none slows the next."""
    results: list[Result] = []
    failures = []

    def tell(share: float) -> None:
        progress(len(results) + share, len(campaign.seeds))

    for seed in campaign.seeds:
        run, started_at = replace(campaign.run, seed=seed), time.perf_counter()
        with tempfile.TemporaryDirectory(prefix="twin-soak-") as folder:
            journal = Path(folder, "live.journal")
            soak = _LiveSoak(campaign, run, pace, journal)
            asyncio.run(soak.run(tell))
            results.append(Result(seed, soak.outcome, time.perf_counter() - started_at))
            if soak.outcome.violation is not None:
                failures.append(_explain(campaign, run, pace, soak.outcome, journal))
    return report("live", results, failures)


def _explain(campaign: Campaign, run: Run, pace: Pace, outcome: Outcome, journal: Path) -> dict[str, Any]:
    """A failure that virtual time shows too is shrunk there, and then repeats exactly."""
    assert outcome.violation is not None
    virtual = soak_virtually(run, incidents_of(run))
    if virtual.violation is not None and virtual.violation.check == outcome.violation.check:
        case = shrink(cut_at_failure(run, incidents_of(run), virtual))
        return explain(campaign, shrunk_result(outcome, case, 0.0), with_journal=True)
    saved = campaign.new_file(run.seed, ".journal") if journal.exists() else None
    for suffix in ("", "-wal") if saved else ():
        with suppress(FileNotFoundError):
            shutil.move(f"{journal}{suffix}", f"{saved}{suffix}")
    return {
        "seed": run.seed,
        **asdict(outcome.violation),
        "faults": [incident.scripted() for incident in incidents_of(run) if incident.time <= outcome.seconds],
        "reproduce": campaign.command(run.seed, run.duration_seconds, "--live", *pace_options(pace)),
        "journal": str(saved) if saved else None,
    }


class _LiveSoak:
    def __init__(self, campaign: Campaign, run: Run, pace: Pace, journal: Path) -> None:
        overrides = [*campaign.overrides, *on_loopback(run.plant)]
        self.outcome = Outcome(kinds=kinds_of(run))
        self._campaign = replace(campaign, overrides=overrides)
        self._run = replace(run, plant=load_plant(campaign.plant, overrides))
        self._pace, self._journal = pace, journal
        self._incidents = [each for each in incidents_of(run) if each.kind not in _ONLY_IN_VIRTUAL_TIME]
        self._kills: deque[Incident] = deque(each for each in self._incidents if each.kind in KILLS)
        self._controller: ControllerProcess | None = None
        self._start_at = time.monotonic()  # on the wall: in lockstep the plant's clock would wait for it
        self._lives = self._endings_heard = 0
        self._began_at = self._sample_at = time.monotonic()

    async def run(self, progress: Callable[[float], object]) -> None:
        run, outcome = self._run, self.outcome
        async with emulate(
            self._campaign, run, self._incidents, self._pace, self._journal.parent, outcome
        ) as plant:
            try:
                await plant.process.ask("hear", endless=True)
                while True:
                    await plant.look()
                    progress(min(1.0, outcome.seconds / run.duration_seconds))
                    if (pulse := self._tend_controller(plant)) is not None:
                        outcome.summary = pulse.summary
                        self._sample(plant, pulse)
                        await self._inform(plant)
                        if pulse.finished:
                            break
                    if plant.carries_on("the controller still has orders open"):
                        break
                truth = await plant.conclude(pulse is not None and pulse.finished)
            finally:
                if self._controller is not None:
                    self._controller.stop()
            for name, figures in truth.items():
                outcome.summary["cells"][name] |= figures
            check_growth(outcome.samples, outcome.seconds)
            check_figures(run, outcome)

    async def _inform(self, plant: Emulation) -> None:
        """The end-to-end judge hears what a WMS would: the endings that are in the journal."""
        with reading(self._journal) as journal:
            while rows := journal.endings(self._endings_heard, _ENDINGS_AT_ONCE):
                self._endings_heard = rows[-1].ending or 0
                claims = [Claim(row.id, row.status, row.ended or 0.0) for row in rows]
                self.outcome.rightly_held = (await plant.process.ask("hear", claims=claims))["rightly_held"]

    def _tend_controller(self, plant: Emulation) -> Pulse | None:
        """Kill it when the schedule says so, and start it again as a service manager would."""
        now, clock = self.outcome.seconds, time.monotonic()
        while self._kills and self._kills[0].time <= now:
            self._start_at = clock + self._kills.popleft().seconds / self._pace.speed
            self._kill()
        if self._controller is None and clock >= self._start_at:
            self._controller = ControllerProcess(self._run, self._journal)
            self._lives += 1
        if self._controller is not None:
            try:
                self._controller.listen()
            except LinkError:
                if not now:
                    raise
                self._kill()  # it started during an outage
        pulse = self._controller.pulse if self._controller else None
        if pulse is None and now:
            plant.judge.excuse(now)
            if now > self._run.duration_seconds and clock > self._start_at + _RETURN_SECONDS:
                raise Failed("liveness", now, "the controller does not come back after its restart")
        return pulse

    def _kill(self) -> None:
        if self._controller is not None:
            self._controller.stop(patience_seconds=0)
            self._controller = None

    def _sample(self, plant: Emulation, pulse: Pulse) -> None:
        clock, speed = time.monotonic(), self._pace.speed
        if clock < self._sample_at or self._controller is None:
            return
        self._sample_at = clock + max(1.0, self._run.duration_seconds / speed / _SAMPLES)
        sample: Sample = {
            "wall_seconds": clock - self._began_at,
            "plant_seconds": self.outcome.seconds,
            "controller_life": self._lives,
            "tasks": pulse.tasks,
            "latency_ms": pulse.lag_ms / speed,
        }
        with suppress(psutil.NoSuchProcess):  # the next look finds out why
            for name, pid in (
                ("controller", self._controller.process.pid),
                ("emulator", plant.process.process.pid),
            ):
                process = psutil.Process(pid)
                sample[f"{name}_megabytes"] = process.memory_info().rss / 1e6
                sample[f"{name}_descriptors"] = (
                    process.num_handles() if sys.platform == "win32" else process.num_fds()
                )
            self.outcome.samples.append(sample)


def settled_lives(samples: Sequence[Sample], gauge: str) -> list[list[float]]:
    """A gauge's readings over each life of its process, after the warm-up."""
    lives = []
    for _, group in groupby(samples, lambda sample: "emulator" in gauge or sample["controller_life"]):
        life = list(group)
        warm_at = life[0]["wall_seconds"] + _WARM_UP_SECONDS
        lives.append([sample[gauge] for sample in life if sample["wall_seconds"] >= warm_at])
    return lives


def check_growth(samples: Sequence[Sample], now: float) -> None:
    for gauge, allowed in _GROWTH_ALLOWED.items():
        for readings in settled_lives(samples, gauge):
            if steady_growth(readings) > allowed:
                detail = (
                    f"{gauge.replace('_', ' ')} grew steadily from {readings[0]:.0f} to {readings[-1]:.0f}"
                )
                raise Failed("resources", now, detail)
