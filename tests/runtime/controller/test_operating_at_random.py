"""Operators, a WMS, faults and restarts all at once, on a plant with every kind of route."""

from collections import Counter
from contextlib import suppress
from random import Random

import pytest

from tests.runtime.controller.rig import order, plant_of
from twin.core.errors import InputError
from twin.runtime.shadow.replay import replay

CELLS = {
    "racks": {"kind": "miniload", "holds": ["A*"], "aisles": 2, "columns": 25, "picking": "nearest-neighbor"},
    "robot": {"kind": "workstation", "supply": "flow"},
    "carts": {"kind": "aisles", "holds": ["c*"], "aisles": 4, "pickers": 3},
    "zones": {"kind": "zones", "holds": ["z*"], "aisle_m": 20, "unload_seconds": 10, "repicks": 0},
    "line": {"kind": "brigade", "holds": ["b*"], "faces": 20, "repicks": 0},
    "sorter": {"kind": "sorter", "lanes": 4, "repicks": 0, "bypass_singles": False},
}
FLOWS = [{"from": "racks", "to": "robot", "buffer_orders": 15}]
FLOWS += [{"from": name, "to": "sorter", "buffer_orders": 15} for name in ("carts", "zones", "line")]
CHANGES = [
    "cells.sorter.policy=largest",
    "cells.sorter.completion=enforced",
    "cells.sorter.lanes=2",
    "cells.racks.storage=class-based",
    "cells.racks.picking=strict",
    "cells.carts.batching=fcfs",
    "cells.carts.pickers=2",
    "cells.zones.batch_orders=2",
    "cells.robot.missing_seconds=400",
    'cells.carts.holds=["c*", "d*"]',
]
FAULTS = {
    "racks": ["short-pick", "slot-empty"],
    "robot": ["short-pick", "dropped-pick"],
    "carts": ["short-pick"],
    "zones": ["short-pick"],
    "line": ["short-pick"],
    "sorter": ["tote-removed", "stuck-diverter", "failed-divert"],
}


def meddle(site, random, skus, names):
    controller, cell = site.controller, random.choice(list(CELLS))
    match random.choice(["submit"] * 4 + ["fault"] * 4 + ["cancel", "retry", "drain", "service", "restart"]):
        case "submit":
            for _ in range(random.randint(1, 5)):
                names.append(f"o{len(names)}")
                site.submit(order(names[-1], " ".join(random.choices(skus, k=random.randint(1, 5))), 2))
        case "fault":
            site.machines[cell].inject(random.choice(FAULTS[cell]), 600, random)
        case "cancel" if names:
            controller.cancel(random.choice(names[-8:]))
        case "retry":
            for name in list(controller.desk.state.held):
                site.retry(name)
        case "drain":
            site.drain(cell, random.random() < 0.4)
        case "service" if devices := controller.cells[cell].control.devices():
            out = controller.cells[cell].control.state.out_of_service
            site.set_service(cell, out[0] if out else random.choice(devices), usable=bool(out))
        case "restart":
            with suppress(InputError):
                site.restart(*random.sample(CHANGES, random.choice([0, 0, 1, 2])))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_every_order_ends_rightly_and_the_journal_replays(site, seed):
    random, names = Random(seed), []
    site = site(plant_of(CELLS, *FLOWS), seed=seed)
    trays = site.controller.cells["racks"].control.state.trays.values()
    skus = [sku for tray in trays for sku in tray.skus[:1] if sku.startswith("A")][::20][:8]
    skus += [f"{letter}{number}" for letter in "czb" for number in range(4)]
    for _ in range(120):
        meddle(site, random, skus, names)
        site.wait(random.choice([0, 5, 60, 200]))
        for name in names[-10:]:
            assert all(0 <= line.done <= line.quantity for line in site.status(name).lines)
    for name, cell in site.controller.cells.items():
        site.drain(name, False)
        for device in list(cell.control.state.out_of_service):
            site.set_service(name, device, usable=True)
    while not site.controller.finished or site.controller.desk.state.held:
        site.until(lambda: site.controller.finished, step=60, most=100_000)
        for name in list(site.controller.desk.state.held):
            site.retry(name)
    summary, events = site.conclude(), site.events()

    assert [event.number for event in events] == list(range(1, len(events) + 1))
    assert Counter(event.id for event in events if event.status != "held") == Counter(names)
    assert summary["orders"]["completed"] + summary["orders"]["cancelled"] == len(names)
    for event in events:
        if event.status == "completed":
            assert all(
                line.done == line.quantity and line.place.startswith(("robot", "sorter"))
                for line in event.lines
            )
        elif event.status == "cancelled":
            assert not any(line.done or line.place for line in event.lines)
    assert replay(site.path)["differences"] == []
