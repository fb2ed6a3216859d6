"""How fast a soak runs, how soon it catches a bug, and whether anything grows.

python -m benchmarks.soak [month] [bugs] [live] [plants] [--scale 0.1]

month: 30 days of the sorter, and its memory against 3 days. bugs: each broken controller of the tests.
live: 20 minutes at speed 20. plants: 30 days of each example; not run by default.
"""

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import Any

import pytest

from benchmarks.figures import parser_of, peak_megabytes
from tests.runtime.soak.broken import BUGS
from twin.runtime.plant import Run, load_plant
from twin.runtime.plant.loading import examples
from twin.runtime.simulation.jobs import run_jobs
from twin.runtime.soak.campaign import Campaign, soak_in_virtual_time
from twin.runtime.soak.emulation import Pace
from twin.runtime.soak.live import settled_lives, soak_live

DAY = 86_400.0
MONTH_TARGET_SECONDS = 300
MEMORY_TARGET_PERCENT = 10
CATCH_TARGET_SECONDS = 60
LIVE_SPEED, LIVE_WALL_SECONDS = 20.0, 1200
LIVE_TARGETS = {"megabytes": 0.5, "descriptors": 0.0}  # "no growth"; the allocator moves by a little


def campaign(plant: str, seconds: float, folder: str, *overrides: str) -> Campaign:
    run = Run(load_plant(plant, overrides), duration_seconds=round(seconds), endless=True)
    return Campaign(run, [0], plant, overrides, folder=Path(folder))


def measure(job: tuple[str, float]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        cpu, wall = time.process_time(), time.perf_counter()
        report = soak_in_virtual_time(campaign(*job, folder))
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    verdict = "passed" if report["ok"] else "FAILED: {check}: {detail}".format(**report["failures"][0])
    print(
        f"{job[0]}, {job[1] / DAY:g} days: {report['faults_injected']:,} faults, {wall:.0f} s "
        f"({cpu:.0f} CPU s), {peak_megabytes():.0f} MB; {verdict}",
        flush=True,
    )
    return {"ok": report["ok"], "wall": wall, "megabytes": peak_megabytes()}


def month(scale: float) -> bool:
    # A process for each run, as peak memory never falls.
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        short, long = pool.map(measure, [("sorter", days * DAY * scale) for days in (3, 30)])
    percent = 100 * (long["megabytes"] / short["megabytes"] - 1)
    print(f"time: {long['wall']:.0f} s on one core (target: under {MONTH_TARGET_SECONDS * scale:g})")
    print(f"memory at ten times the duration: {percent:+.1f}% (target: within {MEMORY_TARGET_PERCENT})")
    return long["ok"] and long["wall"] < MONTH_TARGET_SECONDS * scale and not percent > MEMORY_TARGET_PERCENT


def plants(scale: float) -> bool:
    jobs = [(name, 30 * DAY * scale) for name in examples()]
    return all(result["ok"] for result in run_jobs(measure, jobs))


def bugs(scale: float) -> bool:
    """With the defaults of `twin soak`. The time includes shrinking and writing the journal."""
    met = True
    for name, bug in BUGS.items():
        with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as folder:
            bug.plant_it(patch)
            cpu, wall = time.process_time(), time.perf_counter()
            failures = soak_in_virtual_time(campaign(bug.plant, DAY * scale, folder))["failures"]
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
        found = f"{failures[0]['check']}, {len(failures[0]['faults'])} faults" if failures else "MISSED"
        print(
            f"{name}: {found}; {wall:.1f} s, {cpu:.1f} CPU s (target: under {CATCH_TARGET_SECONDS})",
            flush=True,
        )
        met &= bool(failures) and wall < CATCH_TARGET_SECONDS
    return met


def live(scale: float) -> bool:
    """The controller is not restarted, since that would hide its growth."""
    seconds, no_restarts = (
        LIVE_WALL_SECONDS * LIVE_SPEED * scale,
        "faults=[{kind='controller-restart',per_hour=0}]",
    )
    with tempfile.TemporaryDirectory() as folder:
        report = soak_live(
            campaign("sorter", seconds, folder, no_restarts), Pace(LIVE_SPEED, False), lambda *_: None
        )
    samples, met = report["results"][0]["samples"], report["ok"]
    print(f"live: {report['faults_injected']} faults;", "passed" if met else report["failures"][0]["detail"])
    for process in ("controller", "emulator"):
        for unit, target in LIVE_TARGETS.items():
            readings = settled_lives(samples, f"{process}_{unit}")[-1]
            quarter = max(1, len(readings) // 4)
            medians = [median(readings[n * quarter : (n + 1) * quarter]) for n in range(4)]
            shown = ", ".join(f"{each:.1f}" for each in medians)
            print(f"{process} {unit} by quarter: {shown} (target: the last within {target:g} of the second)")
            met &= medians[3] - medians[1] <= target
    return bool(met)


def main() -> int:
    parts = {part.__name__: part for part in (month, bugs, live, plants)}
    parser = parser_of(__doc__, parts, ["month", "bugs", "live"])
    parser.add_argument("--scale", type=float, default=1.0, help="shortens every duration")
    arguments = parser.parse_args()
    met = [parts[name](arguments.scale) for name in arguments.parts]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
