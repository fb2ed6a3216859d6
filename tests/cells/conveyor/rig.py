"""Small conveyors for tests."""

from random import Random

from twin.cells.conveyor.random_layouts import random_layout
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.runtime.plant import Run, build_plant
from twin.runtime.simulation import Simulation


def belts(*specs):
    """``"a b 4"`` is a belt of 4 m from a to b; a fourth word is its speed."""
    tables = []
    for start, end, length, *speed in map(str.split, specs):
        tables.append({"from": start, "to": end, "length_m": float(length)})
        tables[-1] |= {"speed_m_per_s": float(speed[0])} if speed else {}
    return tables


def plant_of(keys, **tables):
    cell = {"kind": "conveyor", "link": "plc", **keys}
    return build_plant({"links": {"plc": {"url": "modbus://127.0.0.1:5020"}}, "cells": {"c": cell}, **tables})


def simulation_of(keys, orders=None, seed=0, **tables):
    file = None if orders is None else OrderFile(tuple(orders), len(orders), 0, ())
    return Simulation(Run(plant_of(keys, **tables), seed, file))


def totes(*carriers):
    """An order of one tote for each carrier. The labels are A/1, B/1 and so on."""
    return [
        Order(chr(65 + n), (Line("sku", attributes=(("carrier", each),)),)) for n, each in enumerate(carriers)
    ]


def drawn(seed):
    return random_layout(Random(seed))


# The first belt out of each divert runs straight on, to the hospital in the end.
LINE = {
    "belts": belts("in scan 10", "scan d1 4", "d1 d2 4", "d1 dock1 5", "d2 hospital 4", "d2 dock2 5"),
    "scanners": ["scan"],
    "reject": "hospital",
    "rules": [
        {"when": {"carrier": "North*"}, "to": ["dock1"]},
        {"when": {"carrier": "South*"}, "to": ["dock2"]},
    ],
}
LOOP = LINE | {
    "belts": belts(
        *("in join 6", "join scan 3", "scan d1 4", "d1 d2 4", "d1 dock1 3", "d2 d3 4", "d2 dock2 3"),
        *("d3 join 12", "d3 hospital 3"),
    )
}


def figures_of(keys, orders=None, **tables):
    """Of a run that must leave no violation, with the summary's ``held`` and ``plant_seconds`` added."""
    return concluded(simulation_of(keys, orders, **tables))


def concluded(simulation):
    summary = simulation.complete()
    assert summary["violations"] == []
    assert summary["orders"]["open"] == 0
    held = {each["order"]: each["reason"] for each in summary["held"]}
    alarms = {each["code"] for each in summary["alarms"]}
    return summary["cells"]["c"] | {"held": held, "alarms": alarms, "plant_seconds": summary["plant_seconds"]}


def model_of(simulation):
    return simulation.world.machines["c"]


def belt_number(simulation, name):
    return model_of(simulation).config.network.belt_named[name].number
