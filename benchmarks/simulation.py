"""`twin simulate` on the 20-lane sorter, beside a plain SimPy model of the same loop.

python -m benchmarks.simulation [--waves 100] [--lanes 20] [--repeats 5]

The twin is timed as a whole command, imports and checkers included; the plain model as a function call.
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from random import Random
from statistics import median
from typing import Any

import simpy

from benchmarks.figures import at_least, at_most, cache_bytecode, peak_megabytes
from twin.cells.sorter import demand
from twin.cells.sorter.config import SorterConfig
from twin.runtime.plant import Run, load_plant

SPEED_TARGET = 10_000
MEMORY_TARGET_MEGABYTES = 200
SLOWDOWN_TARGET = 5
THROUGHPUT_TOLERANCE = 0.02  # the two shuffle their waves differently

Process = Generator[simpy.Event, Any, None]


@dataclass(slots=True)
class Wave:
    orders_before_next: float
    next_is_due: simpy.Event


@dataclass(slots=True)
class Order:
    wave: Wave
    totes_left: int
    has_lane: bool = False


def plain_throughput_ratio(config: SorterConfig, waves: Iterable[list[int]]) -> float:
    """Incidental assignment, relaxed completion and overlapped waves. A wave is its orders' sizes."""
    env, loop, random = simpy.Environment(), config.loop, Random(1)
    merge, scanner = simpy.PriorityResource(env), simpy.Resource(env)
    section1, section2 = simpy.Resource(env, loop.section1_totes), simpy.Resource(env, loop.section2_totes)
    free_lanes, sorted_totes, last_sorted_at = config.lanes, 0, 0.0

    def tote(order: Order) -> Process:
        nonlocal free_lanes, sorted_totes, last_sorted_at
        yield env.timeout(loop.induction_seconds)
        priority = 1
        while True:
            with merge.request(priority) as turn:
                yield turn
                yield (in_section1 := section1.request())
                yield env.timeout(loop.merge_seconds)
            yield env.timeout(loop.section1_totes * loop.tote_seconds - loop.merge_seconds)
            yield (in_section2 := section2.request())
            section1.release(in_section1)
            yield env.timeout(loop.section2_totes * loop.tote_seconds)
            with scanner.request() as turn:
                yield turn
                section2.release(in_section2)
                if not order.has_lane and free_lanes:
                    order.has_lane, free_lanes = True, free_lanes - 1
                    order.wave.orders_before_next -= 1
                    if order.wave.orders_before_next <= 0 and not order.wave.next_is_due.triggered:
                        order.wave.next_is_due.succeed()
                if diverted := order.has_lane:
                    order.totes_left -= 1
                    free_lanes += not order.totes_left
                    sorted_totes, last_sorted_at = sorted_totes + 1, env.now
                yield env.timeout(loop.gap_seconds)
            if diverted:
                return
            yield env.timeout(
                loop.section3_seconds - loop.gap_seconds + loop.section4_totes * loop.tote_seconds
            )
            priority = 0

    def release() -> Process:
        for sizes in waves:
            wave = Wave(len(sizes) * config.overlap_percent / 100, env.event())
            totes = [order for size in sizes for order in [Order(wave, size)] * size]
            random.shuffle(totes)
            for order in totes:
                env.process(tote(order))
            yield wave.next_is_due

    env.process(release())
    env.run()
    return sorted_totes * loop.gap_seconds / last_sorted_at


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--waves", type=int, default=100)
    parser.add_argument("--lanes", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    cache_bytecode()
    overrides = [f"cells.sorter.lanes={options.lanes}", f"cells.sorter.demand.waves={options.waves}"]
    command = [sys.executable, "-m", "twin", "simulate", "sorter", "--json"]
    command += [f"--set={each}" for each in overrides]
    setup = Run(load_plant("sorter", overrides)).setups["sorter"]
    waves = [[len(order.lines) for order in wave] for wave in demand.waves(setup, endless=False)]

    twin_times, plain_times = [], []
    for _ in range(options.repeats):
        began = time.perf_counter()
        summary = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        between = time.perf_counter()
        plain_ratio = plain_throughput_ratio(setup.config, waves)
        twin_times.append(between - began)
        plain_times.append(time.perf_counter() - between)
    twin_seconds, plain_seconds = median(twin_times), median(plain_times)
    twin_ratio = summary["cells"]["sorter"]["throughput_ratio"]

    print(f"{summary['plant_seconds']:,.0f} s of plant time, median of {options.repeats} runs")
    print(f"twin simulate: {twin_seconds:.2f} s, throughput ratio {twin_ratio:.3f}")
    print(f"plain SimPy:   {plain_seconds:.2f} s, throughput ratio {plain_ratio:.3f}")
    met = [
        at_most("difference in throughput ratio", abs(twin_ratio - plain_ratio), THROUGHPUT_TOLERANCE),
        at_least("times real time", summary["plant_seconds"] / twin_seconds, SPEED_TARGET),
        at_most("peak memory", peak_megabytes(of_children=True), MEMORY_TARGET_MEGABYTES, " MB"),
        at_most("run time against plain SimPy", twin_seconds / plain_seconds, SLOWDOWN_TARGET, " times"),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
