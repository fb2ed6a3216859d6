"""Drains, and devices out of service."""

from random import Random

import pytest

from tests.runtime.controller.rig import order, plant_of
from twin.core.orders import Line, Order

KINDS = ["sorter", "miniload", "workstation", "aisles", "brigade", "zones"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_drained_cell_has_finished_what_it_began_and_begins_nothing_until_resumed(site, kind):
    small = {"aisles": ["demand.orders=300"], "miniload": ["batch_lines=30"]}.get(kind, [])
    overrides = [f"cells.{kind}.{each}" for each in small]
    site = site(kind, *overrides, made_up=True)
    site.wait(200)
    site.drain(kind)
    site.restart(*overrides)
    site.until(lambda: site.drained(kind), step=60, most=40_000)
    assert site.world.undone(kind) == ""
    decisions, ended = site.controller.cells[kind].record.decisions, len(site.events())
    site.wait(2000)
    assert site.controller.cells[kind].record.decisions == decisions
    site.drain(kind, False)
    site.until(lambda: len(site.events()) > ended, step=60)
    assert {event.status for event in site.events()} == {"completed"}


def test_draining_a_workstation_stops_the_cell_that_feeds_it_line_by_line(site):
    racks = {"kind": "miniload", "picking": "nearest-neighbor"}
    flow = {"from": "racks", "to": "robot", "buffer_orders": 40}
    site = site(
        plant_of({"racks": racks, "robot": {"kind": "workstation", "supply": "flow"}}, flow), made_up=True
    )
    site.wait(200)
    site.drain("robot")
    site.until(lambda: site.drained("robot"), step=60)
    assert site.world.undone("robot") == "" and len(site.events()) < 30


def test_a_lane_out_of_service_finishes_its_order_and_gets_no_other(site):
    site = site("sorter", "cells.sorter.lanes=3", "cells.sorter.policy=oldest")
    site.submit(*(order(f"o{n}", "a b c") for n in range(60)))
    site.until(lambda: len(site.events()) >= 6)
    site.set_service("sorter", "lane-2", usable=False)
    site.restart("cells.sorter.lanes=3", "cells.sorter.policy=oldest")
    ended = len(site.events())
    site.until(lambda: len(site.events()) >= 35)
    assert sum(event.lines[0].place == "sorter, lane 2" for event in site.events()[ended:]) <= 2
    site.set_service("sorter", "lane-2", usable=True)
    ended = len(site.events())
    assert site.conclude()["orders"]["completed"] == 60
    assert sum(event.lines[0].place == "sorter, lane 2" for event in site.events()[ended:]) > 2


def test_the_order_in_a_dead_lane_is_held_once_the_lane_is_out_of_service(site):
    site = site("sorter", "cells.sorter.lanes=2")
    site.submit(order("a", "a b c d e f"))
    site.until(lambda: any(line.done for line in site.status("a").lines), step=1)
    site.machines["sorter"]._lanes[1].stuck += 1
    site.set_service("sorter", "lane-1", usable=False)
    held = site.ended("a")
    assert held.reason == "sorter: lane 1 is out of service, and takes no tote" and held.ended_at < 1000
    site.retry("a")
    assert {line.place for line in site.ended("a").lines} == {"sorter, lane 1", "sorter, lane 2"}
    site.conclude()


def test_no_tote_is_called_while_every_lane_is_out_of_service(site):
    site = site("sorter", "cells.sorter.lanes=1")
    site.set_service("sorter", "lane-1", usable=False)
    site.submit(order("a", "x y"))
    site.wait(600)
    assert (site.status("a").reason, site.commands("picking.pick")) == (
        "sorter: every lane is out of service",
        [],
    )
    site.set_service("sorter", "lane-1", usable=True)
    assert site.conclude()["orders"]["completed"] == 1


def test_orders_wait_for_a_miniload_aisle_while_others_pass_them(site):
    site = site(plant_of({"racks": {"kind": "miniload", "aisles": 2}}))
    trays = site.controller.cells["racks"].control.state.trays.values()
    one, two = ([tray.skus[0] for tray in trays if tray.aisle == aisle] for aisle in (1, 2))
    site.set_service("racks", "aisle-2", usable=False)
    site.submit(order("both", f"{one[0]} {two[0]}"), order("free", one[1]))
    assert site.ended("free").status == "completed"
    site.wait(5000)
    assert (site.status("both").status, site.status("both").reason) == (
        "open",
        "racks: aisle-2 is out of service",
    )
    assert {job["aisle"] for job in site.commands("crane.job")} == {1}
    site.set_service("racks", "aisle-2", usable=True)
    assert site.conclude()["orders"]["completed"] == 2


def test_an_open_carton_is_held_in_the_end_if_its_aisle_stays_out_of_service(site):
    site = site(plant_of({"racks": {"kind": "miniload", "aisles": 2}}))
    trays = site.controller.cells["racks"].control.state.trays.values()
    one, two = (next(tray.skus[0] for tray in trays if tray.aisle == aisle) for aisle in (1, 2))
    site.submit(order("a", f"{one} {two}"))
    site.set_service("racks", "aisle-2", usable=False)
    assert site.status("a").reason == "racks: aisle-2 is out of service"
    held = site.ended("a")
    assert (held.reason, [line.done for line in held.lines]) == ("racks: aisle 2 is out of service", [1, 0])
    site.drain("racks")
    site.until(lambda: site.drained("racks"))  # though a tray stands at the station of aisle 2


@pytest.mark.parametrize("routing", ["one-way", "two-way"])
def test_no_picker_walks_a_closed_aisle_and_one_out_of_service_gets_no_trip(site, routing):
    site = site(
        plant_of({"carts": {"kind": "aisles", "aisles": 6, "pickers": 3, "capacity": 2, "routing": routing}})
    )
    random = Random(1)
    orders = [Order(str(n), (Line("x", 1, random.randint(1, 6), 3),)) for n in range(40)]
    for device in ("aisle-1", "aisle-4", "picker-2"):
        site.set_service("carts", device, usable=False)
    site.submit(*orders)
    passable = {each.id for each in orders if each.lines[0].aisle not in (1, 4)}
    site.until(lambda: {event.id for event in site.events()} == passable, step=100)
    stops = site.commands("terminal.stop")
    assert ({stop["aisle"] for stop in stops}, {stop["picker"] for stop in stops}) == ({2, 3, 5, 6}, {1, 3})
    for device in ("aisle-1", "aisle-4"):
        site.set_service("carts", device, usable=True)
    assert site.conclude()["orders"]["completed"] == 40


def test_zones_pick_only_the_orders_that_do_not_need_the_absent_picker(site):
    site = site(plant_of({"zones": {"kind": "zones", "aisle_m": 9}}))
    site.set_service("zones", "picker-2", usable=False)
    site.submit(*(order(f"o{n}", f"item-{n}") for n in (1, 2, 3)))
    site.wait(3000)
    assert [site.status(f"o{n}").status for n in (1, 2, 3)] == ["completed", "open", "completed"]
    site.controller.cancel("o2")
    assert site.conclude()["orders"]["cancelled"] == 1
