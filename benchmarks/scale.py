"""One controller process drives many sorter cells in real time, on one link with its default timing.

python -m benchmarks.scale [--protocols P...] [--seconds 12] [--cells N...]

It measures 10 and 100 cells, and then doubles the number until the plant no longer holds; --cells tries
only those numbers. Each cell scans a tote every 3 s, out of step with the others. Its loop is shortened so
that all of it is busy within seconds, which also cuts the deadline for a decision from 10 s to 3 s.
"""

import argparse
import asyncio
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.figures import at_most, judged
from benchmarks.rig import PROTOCOLS, ControllerProcess, controller_process, loopback_url, scratch_folder
from twin.runtime.live.emulator_process import EmulatorProcess, emulator_process

FEW, MANY = 10, 100
MEMORY_TARGET_MEGABYTES = 500
IDLE_TARGET_PERCENT = 5
GAP_SECONDS = 3.0
SLIP_LIMIT = 0.01  # of the time; beyond it the emulator is not running in real time
IDLE_SECONDS = 5.0
PATIENCE_SECONDS = 60.0

CELL = """
[cells.sorter{number}]
kind = "sorter"
link = "plc"
loop.induction_seconds = {induction_seconds}
loop.tote_seconds = 0.5
loop.section1_totes = 1
loop.section2_totes = 1
loop.first_lane_seconds = 3.5
loop.lane_pitch_seconds = 0.1
"""


@dataclass(frozen=True)
class Outcome:
    """``troubles`` say why the plant did not hold. CPU is in per cent of a core."""

    troubles: list[str]
    late: int
    megabytes: float
    controller_percent: float
    emulator_percent: float
    idle_percent: float


def write_plant(path: Path, url: str, cells: int) -> None:
    tables = (CELL.format(number=n, induction_seconds=0.1 + GAP_SECONDS * n / cells) for n in range(cells))
    path.write_text(f'[links.plc]\nurl = "{url}"\n' + "".join(tables), encoding="utf-8")


async def cpu_percent(
    controller: ControllerProcess, processes: Sequence[psutil.Process], seconds: float
) -> list[float]:
    for process in processes:
        process.cpu_percent()
    await asyncio.sleep(seconds)
    await controller.check()
    return [process.cpu_percent() for process in processes]


async def under_way(emulator: EmulatorProcess) -> bool:
    """Whether every cell has sorted a tote, or one has failed to."""
    cells = (await emulator.ask("observe"))["cells"].values()
    return all(cell["progress"] for cell in cells) or any(cell["late"] for cell in cells)


async def measure(plant: Path, seconds: float) -> Outcome:
    """Late decisions and alarms count from the first connection on; CPU, once every cell is sorting."""
    async with (
        emulator_process([str(plant)]) as emulator,
        controller_process(plant, plant.with_suffix(".db")) as controller,
    ):
        give_up_at = time.perf_counter() + PATIENCE_SECONDS
        while not (sorting := await under_way(emulator)) and time.perf_counter() < give_up_at:
            await controller.check()
            await asyncio.sleep(0.5)
        ours, theirs = psutil.Process(controller.process.pid), psutil.Process(emulator.process.pid)
        slipped_before = (await emulator.verdict(drained=False))[1]["slipped_seconds"]
        busy = await cpu_percent(controller, [ours, theirs], seconds)
        violations, truth = await emulator.verdict(drained=False)
        cells = (await emulator.ask("observe"))["cells"]
        for name in cells:
            await emulator.ask("inject", cell=name, fault="emergency-stop")
        await asyncio.sleep(1)
        (idle,) = await cpu_percent(controller, [ours], IDLE_SECONDS)
        megabytes = ours.memory_info().rss / 1e6
        summary = await controller.summary()

    late, slipped = sum(cell["late"] for cell in cells.values()), truth["slipped_seconds"] - slipped_before
    # Each cell has one alarm for the stop that made it idle.
    alarms = {each["code"] for each in summary["alarms"] if each["raised"] > (each["code"] == "stopped")}
    troubles = {
        "some cells never began to sort": not sorting,
        f"{late} late decisions": late,
        f"{len(violations)} violations": violations,
        f"alarms: {', '.join(sorted(alarms))}": alarms,
        f"the emulator slipped {slipped:.1f} s": slipped > SLIP_LIMIT * seconds,
    }
    return Outcome([text for text, found in troubles.items() if found], late, megabytes, *busy, idle)


def drive(protocol: str, cells: int, seconds: float) -> Outcome | None:
    """None if the plant did not hold."""
    limit = 2 * PATIENCE_SECONDS + seconds
    with loopback_url(protocol) as url, scratch_folder() as folder:
        write_plant(folder / "plant.toml", url, cells)
        try:
            outcome = asyncio.run(asyncio.wait_for(measure(folder / "plant.toml", seconds), limit))
        except TimeoutError:
            print(f"{protocol}, {cells} cells: too overloaded to be measured within {limit:g} s", flush=True)
            return None
        except (ChildProcessError, psutil.NoSuchProcess) as error:
            print(f"{protocol}, {cells} cells: the controller ended: {error}", flush=True)
            return None
    print(
        f"{protocol}, {cells} cells: {'; '.join(outcome.troubles) or 'held, no late decision'}; "
        f"controller {outcome.megabytes:.0f} MB and {outcome.controller_percent:.1f}% of a core "
        f"({outcome.idle_percent:.1f}% when idle), emulator {outcome.emulator_percent:.1f}%",
        flush=True,
    )
    return None if outcome.troubles else outcome


def meets_targets(protocol: str, seconds: float) -> bool:
    few, many = drive(protocol, FEW, seconds), drive(protocol, MANY, seconds)
    if few is None or many is None:
        return judged(f"{protocol}: did not hold", f"{MANY} cells with no late decision", met=False)
    name, each_of_few = f"{protocol}, {MANY} cells", few.controller_percent / FEW
    met = [
        at_most(f"{name}, memory", many.megabytes, MEMORY_TARGET_MEGABYTES, " MB"),
        at_most(f"{name}, CPU a cell against {FEW}", many.controller_percent / MANY, each_of_few, "%"),
        at_most(f"{name}, idle CPU", many.idle_percent, IDLE_TARGET_PERCENT, "%"),
    ]
    return all(met)


def find_largest(protocol: str, seconds: float) -> None:
    """Doubles the plant until it fails, and then tries halfway."""
    held, failed = 0, 2 * MANY
    while drive(protocol, failed, seconds):
        held, failed = failed, 2 * failed
    halfway = failed * 3 // 4
    held, failed = (halfway, failed) if drive(protocol, halfway, seconds) else (held, halfway)
    print(f"{protocol}: fails at {failed} cells" + (f", and holds {held}" if held else ""), flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--protocols", nargs="+", choices=PROTOCOLS, default=PROTOCOLS)
    parser.add_argument("--seconds", type=float, default=4 * GAP_SECONDS)
    parser.add_argument("--cells", nargs="+", type=int)
    options = parser.parse_args()
    protocols, seconds = options.protocols, options.seconds
    if options.cells:
        met = [bool(drive(protocol, cells, seconds)) for protocol in protocols for cells in options.cells]
    else:
        met = [meets_targets(protocol, seconds) for protocol in protocols]
        for protocol in protocols:
            find_largest(protocol, seconds)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
