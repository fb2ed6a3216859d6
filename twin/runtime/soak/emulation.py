"""What live and external soaks share: an emulator process with a schedule of faults, and when to stop."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from twin.core.durations import format_duration
from twin.runtime.live.emulator_process import EmulatorProcess, emulator_process
from twin.runtime.plant import Run
from twin.runtime.simulation.incidents import Incident
from twin.runtime.soak.campaign import Campaign, faults_file
from twin.runtime.soak.verdicts import EquipmentJudge, Failed, Observation, Outcome

_LOOK_SECONDS = 0.2
_FROZEN_SECONDS = 60.0  # on the wall
_PROOF_SECONDS = 900.0
_STALL_SECONDS = 1800.0


@dataclass(frozen=True, slots=True)
class Pace:
    speed: float
    lockstep: bool


class Emulation:
    """On the wall's clock a full drain can take hours. So it is enough that work goes on after the faults."""

    def __init__(self, run: Run, pace: Pace, process: EmulatorProcess, outcome: Outcome) -> None:
        self.process = process
        self.judge = EquipmentJudge(run, pace.speed)
        self.progress = 0
        self._duration_seconds = run.duration_seconds
        self._outcome = outcome
        self._progress_at = self._excused_until = 0.0
        self._sound_since = run.duration_seconds  # later, if the controller is slow to return from a fault
        self._ticked_at = time.monotonic()

    async def look(self) -> Observation:
        """Wait a moment, and judge the equipment."""
        await asyncio.sleep(_LOOK_SECONDS)
        outcome = self._outcome
        seen = await self.process.ask("observe", closely=outcome.seconds >= self._duration_seconds)
        if seen["time"] > outcome.seconds or not seen["time"]:
            self._ticked_at = time.monotonic()
        elif time.monotonic() - self._ticked_at > _FROZEN_SECONDS:
            raise Failed("liveness", seen["time"], "the plant's clock waits for a report to be acknowledged")
        outcome.seconds, outcome.faults = seen["time"], seen["faults"]
        if (progress := sum(cell["progress"] for cell in seen["cells"].values())) != self.progress:
            self.progress, self._progress_at = progress, seen["time"]
        away = not all(cell["supervised"] for cell in seen["cells"].values())
        # A controller may leave once its time is up, and then leaves questions unanswered.
        self.judge.look(seen, deadlines=not away or seen["time"] < self._duration_seconds)
        if away and not self.judge.calm_since(seen["time"]):
            self._sound_since = max(self._sound_since, seen["time"])
        return seen

    def carries_on(self, undone: str) -> bool:
        """Whether the plant has shown itself alive since the faults ended. Fails if it has stalled."""
        self.check_moving(undone)
        return self._progress_at >= self._sound_since + min(self._duration_seconds, _PROOF_SECONDS)

    def check_moving(self, undone: str, excused_until: float = 0.0) -> None:
        now, self._excused_until = self._outcome.seconds, max(self._excused_until, excused_until)
        if now > max(self._sound_since, self._progress_at, self._excused_until) + _STALL_SECONDS:
            quiet = format_duration(_STALL_SECONDS)
            raise Failed("liveness", now, f"nothing was finished for {quiet} without faults; {undone}")

    async def conclude(self, drained: bool) -> dict[str, dict[str, float]]:
        """Run the closing checks, and return the models' figures."""
        violations, truth = await self.process.verdict(drained)
        for violation in violations:
            raise Failed(violation.check, violation.time, violation.detail)
        self._outcome.drained = drained
        return dict(truth["cells"])


@asynccontextmanager
async def emulate(
    campaign: Campaign, run: Run, incidents: Sequence[Incident], pace: Pace, folder: Path, outcome: Outcome
) -> AsyncIterator[Emulation]:
    """A failed check inside the block ends it, and goes into ``outcome``."""
    faults = folder / "faults.toml"
    faults.write_bytes(faults_file(incidents))
    options = [
        f"--set=@{faults}",
        f"--seed={run.seed}",
        f"--speed={pace.speed}",
        *["--lockstep"] * pace.lockstep,
    ]
    async with emulator_process([*campaign.arguments, *options]) as process:
        try:
            yield Emulation(run, pace, process, outcome)
        except Failed as failure:
            outcome.violation = failure.violation


def pace_options(pace: Pace) -> list[str]:
    return ["--speed", f"{pace.speed:g}", "--lockstep" if pace.lockstep else "--no-lockstep"]
