"""Draws plant files: every kind of cell, alone and joined, with keys far from the examples'.

A draw may break a rule between two keys. Loading refuses such a one, and `legal_plant` then draws again.
"""

from dataclasses import replace
from itertools import pairwise
from random import Random

from twin.cells.conveyor.random_layouts import random_layout
from twin.cells.miniload.policies import PICKING, STORAGE
from twin.cells.sorter.policies import POLICIES as SORTER_POLICIES
from twin.core.errors import InputError
from twin.runtime.plant import Run, build_plant
from twin.runtime.plant.demand import check_demand
from twin.runtime.simulation.incidents import ending_by
from twin.runtime.soak.campaign import incidents_of


def some(random, **choices):
    """Most keys get one of their values; the others keep their default. `a__b` is the key `a.b`."""
    keys = {}
    for name, values in choices.items():
        if random.random() < 0.75:
            table, _, key = name.rpartition("__")
            (keys.setdefault(table, {}) if table else keys)[key] = random.choice(list(values))
    return keys


def sorter(random):
    totes = random.choice((10, 40, 120))
    return {"wave_totes": totes, "wave_max_totes": totes + 12} | some(
        random,
        lanes=(1, 2, 5, 12, 20),
        policy=[name for name in SORTER_POLICIES if name != "lookahead"],
        completion=("enforced", "relaxed"),
        release=("sequential", "overlap", "count"),
        overlap_percent=(30, 90, 100),
        handover=("scan", "confirm"),
        units_per_tote=(2, 10),
        bypass_singles=(True, False),
        lane_totes=(2, 12),
        pack_seconds=(0, 2, 8),
        repicks=(0, 1, 3),
        loop__section1_totes=(10, 50),
        loop__section2_totes=(5, 30),
        loop__travel_noise_percent=(0, 2),
        demand__profile="ABCD",
    )


def miniload(random):
    return {"columns": random.choice((4, 10)), "levels": random.choice((3, 9))} | some(
        random,
        aisles=(1, 2, 4),
        faces=(1, 2),
        acceleration=(True, False),
        handling_seconds=(2, 9, 30),
        pick_seconds=(0, 5, 40),
        storage=STORAGE,
        picking=PICKING,
        batch_lines=(1, 10, 60),
        compact_zones=(True, False),
        slotting=("random", "turnover", "co-occurrence"),
        demand__lines_per_order=(1, 2, 4),
        demand__items=("A", "all"),
        demand__putaways_per_hour=(0, 0, 2, 60),
    )


def workstation(random):
    places = random.choice((1, 3, 10))
    return {"buffer_places": places, "reach_places": random.randint(1, places)} | some(
        random,
        policy=("nearest-head", "nearest-neighbor", "dp"),
        carousel_places=(0, 2, 15, 100),
        max_order_lines=(2, 8, 40),
        handling_seconds=(4, 12, 40),
        insert_seconds=(0, 3),
        repicks=(0, 1, 3),
        demand__lines_per_order=(1, 3, 12),
        demand__overtaking=(0, 0.5, 0.9),
        demand__pipeline=(2, 10, 30),
    )


def aisles(random):
    return {"pickers": random.choice((1, 2, 6)), "batching": random.choice(("fcfs", "seed", "savings"))} | {
        **(
            keys := some(
                random,
                aisles=(1, 2, 5, 11),
                positions=(1, 6, 22),
                routing=("one-way", "two-way"),
                pick_variation=(0, 0.5),
                load_seconds=(5, 60),
                capacity=(1, 4, 30),
                sorting=("sort-while-pick", "pick-then-sort"),
                planning__orders=(5, 100),
                planning__fill_seconds=(0, 60, 600),
                demand__window_seconds=(0, 600, 3600),
            )
        ),
        "demand": keys.get("demand", {}) | {"orders": random.choice((5, 30, 100))},
    }


def brigade(random):
    return some(
        random,
        faces=(1, 4, 30, 100),
        pickers=(1, 2, 5),
        pick_seconds=(4, 10, 60),
        pick_spread=("none", "triangular", "uniform", "exponential"),
        forward_seconds=(0, 1),
        back_seconds=(0, 0.5),
        capacity=(1, 5, 40),
        batching=("fcfs", "fcfs", "indexed"),
        window_totes=(1, 3),
        hand_off=("handshake", "threshold", "distance"),
        intermediate_hand_off=(True, False),
        pick_first=(True, False),
        repicks=(0, 2, 5),
        demand__lines_per_order=(1, 4, 20),
    )


def zones(random):
    return some(
        random,
        zones=(1, 3, 8),
        batch_orders=(1, 3, 12),
        pacing=("synchronised", "run-ahead"),
        buffer_batches=(1, 4),
        aisle_m=(10, 200),
        speed_m_per_s=(0.25, 1),
        unload_seconds=(0, 120),
        sort_seconds=(0, 2, 30),
        repicks=(0, 2, 5),
        demand__lines_per_order=(1, 6, 48),
        demand__units_per_line=(1, 3.3, 20),
        demand__skus=(5, 200, 1800),
    )


KINDS = {kind.__name__: kind for kind in (sorter, miniload, workstation, aisles, brigade, zones)}
KINDS["conveyor"] = random_layout


def carry(random, cells, flow):
    """The flows that replace this one: on a loop, to its target and perhaps to a twin of that."""
    points = ["store", "join", "scan", "d1", "d2", "d3", "join"]
    ways = [*pairwise(points), ("d1", "bay1"), ("d2", "bay2"), ("d3", "hospital")]
    belts = [{"from": a, "to": b, "length_m": random.randint(4, 30)} for a, b in ways]
    cells["loop"] = {"kind": "conveyor", "link": random.choice("ab"), "belts": belts}
    cells["loop"] |= {"scanners": ["scan"], "reject": "hospital"}
    flows = [flow | {"via": "loop", "enters": "store", "leaves": "bay1"}]
    if random.random() < 0.6:
        cells["twin"] = cells[flow["to"]]
        flows.append(flows[0] | {"to": "twin", "leaves": "bay2"})
    return flows


def document(random, kinds):
    """Each cell may feed a later one, so the flows form trees."""
    cells, flows = {}, []
    for number, kind in enumerate(kinds):
        cells[f"{kind}{number}"] = {"kind": kind, "link": random.choice("ab"), **KINDS[kind](random)}
    names = list(cells)
    for place, source in enumerate(names[:-1]):
        if random.random() < 0.8:
            keys = some(random, transport_seconds=(0, 5, 30, 400), buffer_orders=(1, 4, 25))
            flows.append({"from": source, "to": random.choice(names[place + 1 :]), **keys})
    for name, cell in cells.items():
        feeders = sum(flow["to"] == name for flow in flows)
        if cell["kind"] == "workstation" and feeders == 1 and random.random() < 0.7:
            cell["supply"] = "flow"
        if not feeders and random.random() < 0.2:
            cell["holds"] = [random.choice(("item-1*", "A*", "SKU-00*", f"{name}-*"))]
    if flows and random.random() < 0.25:
        flows[-1:] = carry(random, cells, flows[-1])
    return {
        "links": {name: {"url": f"modbus://127.0.0.1:{port}"} for name, port in (("a", 5020), ("b", 5021))},
        "cells": cells,
        "flows": flows,
        "journal": some(random, survives=("kill", "power-cut"), snapshot_entries=(50, 5000)),
    }


def legal_plant(seed):
    """A plant file that `twin check` accepts. Seeds take each kind in turn: alone, then joined."""
    first, joined = list(KINDS)[seed % len(KINDS)], seed // len(KINDS) % 2
    for attempt in range(100):
        random = Random(f"{seed}/{attempt}")
        drawn = document(
            random, [first, *random.choices(list(KINDS), k=joined * random.choice((1, 1, 2, 3)))]
        )
        try:
            check_demand(Run(build_plant(drawn)))
        except InputError:
            continue
        return drawn
    raise AssertionError(f"seed {seed} draws no legal plant")


def run_of_seed(seed, seconds=3600.0):
    return Run(build_plant(legal_plant(seed)), seed, duration_seconds=seconds, endless=True)


def hurried(seed, minutes=15):
    """The run, and the faults of its first hour in less time."""
    pressed = (
        replace(each, time=round(each.time * minutes / 60, 1)) for each in incidents_of(run_of_seed(seed))
    )
    return run_of_seed(seed, minutes * 60.0), list(ending_by(minutes * 60.0, pressed))
