"""What a soak asks of a PLC program, beside the cell's checkers: that totes keep leaving, until all have."""

from dataclasses import asdict, replace
from typing import Any

from plc_emulators.raw_io.cycle import IoEmulator
from plc_emulators.raw_io.floor import Floor
from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.machine import Violation
from twin.cells.motion import Steps
from twin.runtime.soak.raw_io import BEHIND

_LOOK_SECONDS = 0.5
_START_SECONDS = 20.0
_AT_ONCE = ("collision", "diverter-moved")  # these follow within moments of their cause
_MOMENTS_SECONDS = 5.0


def patience_seconds(config: ConveyorConfig) -> float:
    """Twice the longest way with a lap of each loop and every station, and time to start."""
    network = config.network
    legs = (config.ways.leg(start.number, end.number) for start in network.sources for end in network.exits)
    longest = max(leg.seconds for leg in legs if leg is not None)
    laps = sum(belt.seconds for ring in network.rings() for belt in ring)
    return _START_SECONDS + 2 * (
        longest + laps + sum(each.handling_seconds for each in network.points.values())
    )


class Judge:
    """Totes come until the run's duration is over. Then the belts must run empty."""

    def __init__(self, emulator: IoEmulator) -> None:
        self._emulator = emulator
        longest = emulator.run.plant.soak.patience
        self._patience = {
            name: min(longest, patience_seconds(floor.config)) for name, floor in emulator.floors.items()
        }
        self.verdict: dict[str, Any] | None = None
        emulator.env.process(self._look())

    def observe(self) -> dict[str, Any]:
        """``verdict`` is None until there is one."""
        emulator = self._emulator
        floors = emulator.floors.values()
        return {
            "time": emulator.env.now,
            "started": emulator.started,
            "silent": not all(floor.powered for floor in floors),
            "totes": sum(floor.totes for floor in floors),
            "left": sum(sum(floor.checks.exits.values()) for floor in floors),
            "faults": sum(emulator.injected.values()),
            "verdict": self.verdict,
        }

    def give_up(self, seconds: float) -> dict[str, Any]:
        """For a clock that stands in lockstep."""
        self._emulator.violate("plant", "standstill", f"the PLC has written no outputs for {seconds:g} s")
        self._conclude()
        return self.observe()

    def _look(self) -> Steps:
        emulator, env = self._emulator, self._emulator.env
        while not emulator.violations:
            yield env.timeout(_LOOK_SECONDS)
            if all([self._is_done(floor) for floor in emulator.floors.values()]):  # noqa: C419
                break
        self._conclude()

    def _is_done(self, floor: Floor) -> bool:
        emulator, now = self._emulator, self._emulator.env.now
        if now >= emulator.run.duration_seconds:
            floor.feed.stop()
        if not (totes := floor.totes):
            floor.progress_at = max(floor.progress_at, now)
            return floor.feed.exhausted
        if now - floor.progress_at > (patience := self._patience[floor.name]):
            detail = f"no tote has left for {patience:.0f} s, with {totes} to go; {self._where(floor)}"
            emulator.violate(floor.name, "standstill", detail)
        return False

    def _where(self, floor: Floor) -> str:
        if not floor.powered:
            silent = self._emulator.env.now - self._emulator.heard_at[self._emulator.io.link_of(floor.name)]
            return f"the PLC has been silent for {silent:.0f} s"
        loaded = list(dict.fromkeys(belt.name for _, belt, _ in floor.equipment.positions()))
        return (
            f"they are on {', '.join(loaded[:8])}" + ", ..." * (len(loaded) > 8)
            if loaded
            else "they wait at the sources"
        )

    def _conclude(self) -> None:
        emulator = self._emulator
        self.verdict = emulator.summary()
        first = self._blamed(emulator.violations[0]) if emulator.violations else None
        self.verdict |= {"failure": first and asdict(first), "io": emulator.before_violation}

    def _blamed(self, violation: Violation) -> Violation:
        emulator = self._emulator
        window = _MOMENTS_SECONDS + (0 if violation.check in _AT_ONCE else max(self._patience.values()))
        if (lapse := emulator.lapse_before[violation]) is None or violation.time - lapse.time > window:
            return violation
        at, seconds = lapse
        detail = (
            f"the emulator fell {1000 * seconds:.0f} ms behind at {at:.1f} s, so the PLC is not blamed "
            f"for what followed ({violation.check}: {violation.detail}). Use a quieter machine, or --lockstep"
        )
        return replace(violation, check=BEHIND, detail=detail)
