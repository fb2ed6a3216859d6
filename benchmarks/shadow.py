"""A shadow of a log of a million rows; and how often the estimate's interval holds the true gain.

python -m benchmarks.shadow [log] [sites] [--rows 1000000] [--sites 100] [--workers 3]

Each site is a sorter that is watched for 30 to 90 minutes. The true gain of its kind comes from long runs.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import count, islice
from random import Random
from statistics import fmean, median

from benchmarks.figures import at_least, at_most
from benchmarks.rig import scratch_folder
from tests.runtime.shadow.sites import SorterSite
from twin.runtime.plant import Run, load_plant
from twin.runtime.shadow.estimate import GAIN, TOO_LITTLE, Observed, estimate
from twin.runtime.simulation import Simulation

SITE = ["wave_totes=40", "demand.profile=D"]
# The incumbent's keys, and ours. The first two change how the line runs, but not how fast.
KINDS = (
    (["lanes=20", "loop.travel_noise_percent=1"], ["policy=oldest"]),
    (["lanes=6"], ["loop.travel_noise_percent=2"]),
    (["lanes=6", "release=sequential"], ["release=overlap"]),
    (["lanes=4"], ["policy=largest"]),
    (["lanes=4"], ["lanes=5"]),
)
TRUTH_SECONDS, TRUTH_SEEDS = 24 * 3600, (1001, 1002)


def write_log(path: os.PathLike[str], rows: int) -> int:
    """Returns how many misroutes it holds."""

    def decisions():
        start = 0.0
        for day in count():
            for each in SorterSite(day, orders=2000, chutes=12, planted=500, named=True).decisions():
                yield each._replace(time=start + each.time, label=each.label and f"D{day}{each.label}")
            start += each.time

    planted = 0
    with open(path, "w") as file:  # noqa: PTH123
        file.write("Time,Barcode,Chute\n")
        for each in islice(decisions(), rows):
            planted += each.planted
            when = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(1.77e9 + each.time))
            file.write(f"{when},{each.label},{each.to}\n")
    return planted


def measure_log(rows: int) -> bool:
    with scratch_folder() as folder:
        planted = write_log(folder / "site.csv", rows)
        command = [sys.executable, "-m", "twin", "shadow", "sorter", f"--log={folder / 'site.csv'}", "--json"]
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            summary = json.load(process.stdout)
            usage = os.wait4(process.pid, 0)[2]
    print(f"{summary['compared']:,} compared, {summary['differing']:,} differ, {planted:,} planted")
    print(f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU")
    quick = at_most(f"{rows:,} rows", time.perf_counter() - began, 120, " s")
    return quick & at_most("peak memory", usage.ru_maxrss / 1000, 300, " MB")


def run_with(keys: list[str], seed: int, seconds: float) -> Run:
    plant = load_plant("sorter", [f"cells.sorter.{key}" for key in (*SITE, *keys)])
    return Run(plant, seed, duration_seconds=seconds, endless=True)


def true_gain(kind: int) -> float:
    theirs, ours = KINDS[kind]

    def totes(keys: list[str]) -> float:
        summaries = (Simulation(run_with(keys, seed, TRUTH_SECONDS)).complete() for seed in TRUTH_SEEDS)
        return fmean(summary["orders"]["completed"] for summary in summaries)

    return totes(theirs + ours) / totes(theirs) - 1


def estimate_at(site: int) -> dict:
    theirs, ours = KINDS[site % len(KINDS)]
    incumbent = run_with(theirs, 100 * site, Random(site).uniform(1800, 5400))
    simulation = Simulation(incumbent)
    observed = Observed(simulation.controller)
    simulation.complete()
    trial = replace(run_with(theirs + ours, 100 * site, 0), endless=False)
    return estimate(trial, incumbent.plant, observed.ended)


def measure_sites(sites: int, workers: int) -> bool:
    with ProcessPoolExecutor(workers) as pool:
        truths = list(pool.map(true_gain, range(len(KINDS))))
        found = list(pool.map(estimate_at, range(sites)))
    held = called = without_gain = 0
    for kind, truth in enumerate(truths):
        estimates = found[kind :: len(KINDS)]
        inside = sum(each["gain_low"] <= truth <= each["gain_high"] for each in estimates)
        gains, little = (
            sum(each["verdict"] == verdict for each in estimates) for verdict in (GAIN, TOO_LITTLE)
        )
        half = median(each["gain_high"] - each["estimated_gain"] for each in estimates)
        print(
            f"{KINDS[kind]}: true gain {truth:+.2%}, held {inside} of {len(estimates)} times, by ±{half:.1%}"
        )
        print(f"    called a gain {gains} times, and too little data {little} times")
        held += inside
        if truth < 0.005:
            called, without_gain = called + gains, without_gain + len(estimates)
    holds = at_least(f"of {sites} intervals, those that hold the true gain", held, 0.9 * sites, "")
    return holds & at_most(
        f"of {without_gain} sites without a gain, called one", called, 0.1 * without_gain, ""
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="log or sites; by default both")
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--sites", type=int, default=100)
    parser.add_argument("--workers", type=int, default=3)
    options = parser.parse_args()
    parts = options.parts or ["log", "sites"]
    met = [measure_log(options.rows)] if "log" in parts else []
    return (
        0 if all(met + ([measure_sites(options.sites, options.workers)] if "sites" in parts else [])) else 1
    )


if __name__ == "__main__":
    sys.exit(main())
