"""The conveyor's speed, its cost as layouts grow, its routing against the bound, and soaks of random layouts.

python -m benchmarks.conveyor [speed] [size] [ways] [layouts]
"""

import sys
import time
from random import Random
from statistics import quantiles
from typing import Any

from benchmarks.figures import at_least, at_most, decision_clock, judged, parser_of
from twin.cells.conveyor.keys import MOST_BELTS
from twin.cells.conveyor.random_layouts import random_layout
from twin.core.errors import InputError
from twin.runtime.controller.cell import Cell
from twin.runtime.plant import Plant, Run, build_plant, load_plant
from twin.runtime.simulation import Simulation, simulate
from twin.runtime.soak.campaign import incidents_of
from twin.runtime.soak.virtual import soak_virtually

Keys = dict[str, Any]

SOAK_SECONDS = 3600.0
WAYS_TOTES = 4000
_HEAD = "in scan 10 2, scan r 4 2, r d 4 2, r reject 3"
PARALLEL = {
    "two equal ways": (f"{_HEAD}, d a 5, d b 15, a m 5, b m 15, m out 5 2", "scan a b"),
    "the same with no scanner on them": (f"{_HEAD}, d a 5, d b 15, a m 5, b m 15, m out 5 2", "scan"),
    "slow belts past the scanners": (
        f"{_HEAD}, d a 3 2, d b 3 2, a m 8 .5, b m 40 .8, m out 5 2",
        "scan a b",
    ),
    "three ways": (
        f"{_HEAD}, d e 3 2, d a 6 .5, e c 20 .5, e b 10 .5, a m 4, b m 4, c m 4, m out 5 2",
        "scan a b c",
    ),
    "the short way is the slow one": (f"{_HEAD}, d a 5 .6, d b 25, a m 5 .6, b m 5, m out 5 2", "scan a b"),
    "ways that just add up to the trunk": (
        f"{_HEAD}, d a 5 1.5, d b 25 .5, a m 5 1.5, b m 5, m out 5 2",
        "scan a b",
    ),
    "two pairs in a row": (
        f"{_HEAD}, d a 5, d b 15, a m 5, b m 15, m s 3 2, s e 4 2, e c 4, e f 12, c n 4, f n 4, n out 4 2",
        "scan s",
    ),
    "the trunk sets the bound": (
        "in scan 10, scan r 4, r d 4, r reject 3, d a 5, d b 60, a m 5, b m 30, m out 5",
        "scan a b",
    ),
    "the last belt sets the bound": (f"{_HEAD}, d a 5, d b 60, a m 5, b m 30, m out 5 .7", "scan a b"),
}


def plant_of(keys: Keys) -> Plant:
    cell = {"kind": "conveyor", "link": "plc", "reject": "reject", **keys}
    return build_plant({"links": {"plc": {"url": "modbus://127.0.0.1:5020"}}, "cells": {"c": cell}})


def belts_of(text: str) -> list[Keys]:
    """``a b 4 2`` is a belt from a to b, of 4 m, at 2 m/s."""
    keys = ("from", "to", "length_m", "speed_m_per_s")
    return [
        dict(zip(keys, (start, end, *map(float, numbers)), strict=False))
        for start, end, *numbers in map(str.split, text.split(","))
    ]


def loop_of(belts: int) -> Keys:
    """A loop of sections of 8 belts: a scanner, two ways that meet again, and two docks with a rule each."""
    sections = (belts - 3) // 8
    parts = ["in s0 8", f"s{sections} s0 20", f"s{sections} reject 4"]
    for n in range(sections):
        parts += [f"s{n} f{n} 4", f"f{n} m{n} 5 .8", f"f{n} w{n} 4 .8", f"w{n} m{n} 4 .8"]
        parts += [f"m{n} d{n} 4", f"m{n} left{n} 4", f"d{n} s{n + 1} 4", f"d{n} right{n} 4"]
    parts += [f"spare{n} s0 4" for n in range(belts - len(parts))]
    docks = [f"{side}{n}" for n in range(sections) for side in ("left", "right")]
    return {
        "belts": belts_of(",".join(parts)),
        "scanners": [f"s{n}" for n in range(sections)],
        "rules": [{"when": {"carrier": dock}, "to": [dock]} for dock in docks],
        "demand": {"totes": 150_000 // belts, "totes_per_hour": 2400},
    }


def speed() -> bool:
    run = Run(load_plant("conveyor", ["cells.conveyor.demand.totes=10000"]))
    began = time.process_time()
    seconds = simulate(run)["plant_seconds"]
    return at_least("the example, in times real time", seconds / (time.process_time() - began), 2000)


def costs(belts: int) -> tuple[float, float]:
    """A decision at the 99th percentile in ms, and the CPU time for each tote and belt passed in µs."""
    simulation, times = Simulation(Run(plant_of(loop_of(belts)))), []
    decide = simulation.controller.decide

    def timed(cell: Cell) -> bool:
        began = decision_clock()
        if decided := decide(cell):
            times.append(decision_clock() - began)
        return decided

    simulation.controller.decide = timed
    began = time.process_time()
    summary = simulation.complete()
    spent = time.process_time() - began
    assert summary["ok"] and not summary["orders"]["held"]
    passed = sum(simulation.controller.cells["c"].control.state.carried.values())
    return 1000 * quantiles(times, n=100)[98], 1e6 * spent / passed


def size() -> bool:
    (_, small), (decision_ms, large) = costs(50), costs(500)
    print(f"each tote and belt: {small:.0f} µs with 50 belts, {large:.0f} µs with 500")
    met = at_most("a decision with 500 belts, p99", decision_ms, 2, " ms")
    met &= at_most("cost with 500 belts over that with 50", large / small, 2)
    too_many, began = loop_of(50 * MOST_BELTS), time.process_time()
    try:
        plant_of(too_many)
    except InputError as error:
        print(f"{error}; refused in {time.process_time() - began:.1f} s")
        return met
    return judged("too many belts: accepted", "refused", False)


def ways() -> bool:
    met = True
    for name, (belts, scanners) in PARALLEL.items():
        keys = {"belts": belts_of(belts), "scanners": scanners.split(), "rules": [{"to": "out"}]}
        adaptive, shortest = (
            simulate(Run(plant_of(keys | {"routing": routing, "demand": {"totes": WAYS_TOTES}})))["cells"][
                "c"
            ]
            for routing in ("adaptive", "shortest")
        )
        ours, theirs = (
            each["totes_per_hour"] / each["bound_totes_per_hour"] for each in (adaptive, shortest)
        )
        figure = f"{name}: adaptive {ours:.1%} of the bound, shortest {theirs:.1%}"
        met &= judged(figure, "90%, and at most 2% behind", ours >= max(0.9, 0.98 * theirs))
    return met


def layouts(seeds: range = range(200)) -> bool:
    failed = 0
    for seed in seeds:
        run = Run(plant_of(random_layout(Random(seed))), seed, None, SOAK_SECONDS, endless=True)
        if (violation := soak_virtually(run, incidents_of(run)).violation) is not None:
            failed += 1
            print(
                f"layout {seed}: {violation.check} at {violation.time:.0f} s: {violation.detail}", flush=True
            )
    return at_most(f"of {len(seeds)} random layouts, failed a soak of an hour", failed, 0)


def main() -> int:
    parts = {"speed": speed, "size": size, "ways": ways, "layouts": layouts}
    chosen = parser_of(__doc__, parts).parse_args().parts
    met = [parts[name]() for name in chosen]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
