"""What the sorter gains over the paper's best policy by timing its waves and by tracking its totes.

python -m benchmarks.sorter_policies [--seeds 5] [--waves 100]
"""

import argparse
import sys
from collections.abc import Sequence
from itertools import product
from statistics import fmean

from benchmarks.figures import decision_clock, percent
from twin.cells.sorter.signals import Scan
from twin.runtime.plant import Run, load_plant
from twin.runtime.simulation import Simulation
from twin.runtime.simulation.variants import Variant, compare

PROFILES, LANES = "ABCD", (8, 12, 16, 20)
FIRST_SEED = 1001  # no parameter was chosen on these
GAIN_TARGET_PERCENT = {"tracking": 7.5, "lookahead": 11}
LEAST_TARGET_PERCENT = -1

PAPERS_BEST = {"policy": "incidental", "completion": "relaxed", "release": "overlap", "overlap_percent": 90}
# About 1% of the labels that the two scanners read. Most fall on scanner 2, where they do more harm.
TROUBLE = ('faults=[{kind="no-read", per_hour=22}]', "cells.sorter.loop.travel_noise_percent=5")


def run_with(keys: dict[str, object], overrides: Sequence[str] = ()) -> Run:
    return Run(load_plant("sorter", [*overrides, *(f"cells.sorter.{key}={keys[key]}" for key in keys)]))


def gains_hold(title: str, overrides: Sequence[str], seeds: range, waves: int) -> bool:
    """Each policy has count release, so `incidental` shows what release timing alone gains."""
    gains: dict[str, dict[str, list[float]]] = {name: {} for name in ("incidental", *GAIN_TARGET_PERCENT)}
    no_reads, passes, holds = 0.0, 0.0, True
    print(f"{title}: gain over the paper's best, with count release and {', '.join(gains)}")
    for profile, lanes in product(PROFILES, LANES):
        cell = f"{profile} {lanes:2}"
        common = {**PAPERS_BEST, "lanes": lanes, "demand.profile": profile, "demand.waves": waves}
        changes = [{}, *({"policy": name, "release": "count"} for name in gains)]
        variants = [Variant(change, run_with(common | change, overrides)) for change in changes]
        result = compare(variants, seeds, ["throughput_ratio", "no_reads", "passes"])
        holds &= result["ok"]
        base, *others = (row["values"] for row in result["rows"] if row["metric"].endswith("_ratio"))
        for by_cell, values in zip(gains.values(), others, strict=True):
            by_cell[cell] = [100 * (ours / theirs - 1) for ours, theirs in zip(values, base, strict=True)]
        no_reads += sum(row["mean"] for row in result["rows"] if row["metric"].endswith("no_reads"))
        passes += sum(row["mean"] for row in result["rows"] if row["metric"].endswith("passes"))
        print(f"  {cell}  {fmean(base):.3f}", *(f"{percent(each[cell]):>17}" for each in gains.values()))
        for violation in result["violations"]:
            print(f"  violation: {violation}")
    print(f"  no-reads at scanner 2: {no_reads / passes:.2%}")
    for name, by_cell in gains.items():
        by_seed = [fmean(seed) for seed in zip(*by_cell.values(), strict=True)]
        least, cell = min((fmean(values), cell) for cell, values in by_cell.items())
        targets = ""
        if name in GAIN_TARGET_PERCENT and not overrides:
            targets = f" (targets: at least {GAIN_TARGET_PERCENT[name]}% and {LEAST_TARGET_PERCENT}%)"
            holds &= fmean(by_seed) >= GAIN_TARGET_PERCENT[name] and least >= LEAST_TARGET_PERCENT
        print(f"  {name}: mean {percent(by_seed)}, least {least:+.1f}% at {cell}{targets}")
    return holds


def decides_in_time(policy: str) -> bool:
    """From a scan to its command, on the profile with most orders."""
    keys = {"policy": policy, "release": "count", "lanes": 8, "demand.profile": "D", "demand.waves": 10}
    simulation, times = Simulation(run_with(keys)), []
    cell, feed = simulation.controller.cells["sorter"], simulation.controller.feed

    def timed(cell, report, now):
        began = decision_clock()
        feed(cell, report, now)
        if type(report) is Scan:
            times.append(decision_clock() - began)

    simulation.controller.feed = timed
    simulation.complete()
    slowest, deadline = max(times), cell.config.deadline_seconds
    print(f"{policy}: slowest of {len(times)} answers {1000 * slowest:.1f} ms (deadline: {deadline:g} s)")
    return slowest < deadline


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--waves", type=int, default=100)
    options = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + options.seeds)
    verdicts = [
        *map(decides_in_time, GAIN_TARGET_PERCENT),
        gains_hold("Exact", (), seeds, options.waves),
        gains_hold("1% no-reads and 5% travel-time noise", TROUBLE, seeds, options.waves),
    ]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
