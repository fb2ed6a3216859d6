"""Whether a killed controller loses anything, and how soon it drives again after a week.

python -m benchmarks.restarts [kills] [week] [--kills 50] [--days 7]
"""

import asyncio
import sys
import time
from itertools import product
from pathlib import Path
from statistics import median

from benchmarks.figures import at_most, judged, parser_of
from benchmarks.rig import PROTOCOLS, controller_process, loopback_url, scanning, scratch_folder
from plc_emulators.scan import Emulator
from tests.runtime.live.kills import WORK, run_with_kills
from twin.runtime.plant import Run, load_plant
from twin.runtime.recovery import driving
from twin.runtime.soak.bench import Bench

RESTART_TARGET_SECONDS = 2
RESTARTS = 5
DAY = 86_400
_STRIDE_SECONDS = 60.0
_ENTRIES_TO_SPARE = 500  # so that no restart but the last could meet a new snapshot


def survives_kills(total: int) -> bool:
    """The emulator's checkers count a command that is carried out twice as a violation."""
    cases = list(product(WORK, PROTOCOLS))
    landed = lost = violations = 0
    for number, (kind, protocol) in enumerate(cases):
        if not (kills := len(range(number, total, len(cases)))):
            continue
        with scratch_folder() as folder:
            outcome = asyncio.run(run_with_kills(kind, protocol, kills, folder / "run.db", seed=number))
        orders = outcome.summary["orders"]
        print(
            f"{kind} on {protocol}: {outcome.kills} kills, {orders['completed']} of {orders['accepted']} "
            f"orders completed, {len(outcome.violations)} violations",
            flush=True,
        )
        landed += outcome.kills
        lost += orders["accepted"] - orders["completed"]
        violations += len(outcome.violations)
    return judged(
        f"{landed} kills: {lost} orders lost, {violations} violations",
        f"{total} kills, and none of either",
        (landed, lost, violations) == (total, 0, 0),
    )


def record(run: Run, seconds: float, path: Path) -> Bench:
    """Runs through the handshake in virtual time, and stops at the worst moment: just before a snapshot."""
    bench = Bench(run, (), path.parent, path)
    env, now = bench.plc.world.env, 0.0
    while env.now < seconds:
        bench.run_until(now := now + _STRIDE_SECONDS)
    journal = bench.controller.journal
    worst = run.plant.journal.snapshot_entries - _ENTRIES_TO_SPARE
    while (behind := sum(1 for _ in journal.entries(journal.snapshot_at(now).after))) < worst:
        bench.run_until(now := now + max(_STRIDE_SECONDS, (worst - behind) / 4))
    journal.set_meta(mode="run")
    bench.close()
    print(
        f"{now / DAY:.1f} days of the sorter: a journal of {path.stat().st_size / 1e6:.0f} MB, "
        f"{behind:,} entries past its last snapshot",
        flush=True,
    )
    return bench


def recovery_seconds(run: Run, path: Path) -> float:
    """Until the controller is back, and its desk has made up the week's orders again to find the next."""
    began = time.perf_counter()
    with driving(run, path, "run") as (controller, _):
        controller.desk.next_for("sorter", controller.now, hungry=True)
        return time.perf_counter() - began


async def restart_seconds(
    run: Run, bench: Bench, path: Path, overrides: list[str], dashboard: bool
) -> list[float]:
    """From the start of `twin run` until the PLC of that week has had a report acknowledged."""
    emulator, times = Emulator(run), []
    emulator.plc = bench.plc
    end, machine = bench.plc.ends["sorter"], bench.plc.world.machines["sorter"]
    async with scanning(emulator):
        for _ in range(RESTARTS):
            while machine.supervised:  # noqa: ASYNC110 (until the watchdog gives the old controller up)
                await asyncio.sleep(0.1)
            began = time.perf_counter()
            async with controller_process("sorter", path, overrides, dashboard) as controller:
                while not machine.supervised or end.outbox.unacknowledged:
                    await controller.check()
                    await asyncio.sleep(0.005)
                times.append(time.perf_counter() - began)
    if violations := emulator.summary()["violations"]:
        sys.exit(f"the restarts led to a violation: {violations[0]}")
    return times


def restarts_soon(days: float) -> bool:
    """On OPC UA, whose library takes longest to import."""
    with loopback_url("opcua") as url, scratch_folder() as folder:
        overrides = [f"links.plc.url={url}", "cells.sorter.demand.waves=1000000"]
        run, path = Run(load_plant("sorter", overrides)), folder / "week.db"
        bench = record(run, days * DAY, path)
        figures = {"recovery from the journal": [recovery_seconds(run, path) for _ in range(RESTARTS)]}
        for name, dashboard in (("without", False), ("with", True)):
            times = asyncio.run(restart_seconds(run, bench, path, overrides, dashboard))
            figures[f"process start to driving, {name} the dashboard"] = times
    met = [
        at_most(f"{name}: median {median(times):.2f} s, worst", max(times), RESTART_TARGET_SECONDS, " s")
        for name, times in figures.items()
    ]
    return all(met)


def main() -> int:
    parser = parser_of(__doc__, ["kills", "week"])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--days", type=float, default=7)
    options = parser.parse_args()
    parts = {"kills": lambda: survives_kills(options.kills), "week": lambda: restarts_soon(options.days)}
    met = [parts[name]() for name in options.parts]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
