"""Orders on their way through several cells."""

import pytest

from twin.core.control import Completed
from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile, read_orders
from twin.runtime.controller import Controller
from twin.runtime.plant import Run, build_plant, load_plant
from twin.runtime.shadow.replay import replay
from twin.runtime.simulation import Simulation, simulate


def plant_of(cells, *flows):
    return build_plant(
        {
            "links": {"plc": {"url": "modbus://127.0.0.1:5020"}},
            "cells": {name: {"link": "plc", **keys} for name, keys in cells.items()},
            "flows": list(flows),
        }
    )


def orders_of(**skus):
    return OrderFile(
        tuple(Order(name, tuple(map(Line, each.split()))) for name, each in skus.items()), 0, 0, ()
    )


TWO_PICKING_CELLS = {
    "near": {"kind": "brigade", "holds": ["N*"]},
    "far": {"kind": "zones", "holds": ["F*"]},
    "sorter": {"kind": "sorter"},
}


def test_an_order_is_split_by_sku_and_gathered_before_the_sorter():
    plant = plant_of(TWO_PICKING_CELLS, {"from": "near", "to": "sorter"}, {"from": "far", "to": "sorter"})
    summary = simulate(Run(plant, orders=orders_of(both="N1 F1 N2", lost="N1 X9", near="N3 N4")))
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 2)
    assert summary["held"] == [{"order": "lost", "reason": "no cell holds the SKU 'X9'"}]
    assert [summary["cells"][name]["lines_picked"] for name in ("near", "far")] == [4, 1]
    assert summary["cells"]["sorter"]["totes_sorted"] == 5


def test_goods_take_their_transport_time():
    cells = {"line": {"kind": "brigade"}, "sorter": {"kind": "sorter"}}
    quick, slow = (
        simulate(
            Run(
                plant_of(cells, {"from": "line", "to": "sorter", "transport_seconds": s}),
                orders=orders_of(a="x y"),
            )
        )
        for s in (0, 500)
    )
    assert slow["plant_seconds"] - quick["plant_seconds"] == pytest.approx(500)


@pytest.mark.parametrize(("lanes", "pickers", "bottleneck"), [(1, 5, "sorter"), (20, 1, "line")])
def test_a_buffer_pushes_back_and_the_summary_names_the_bottleneck(lanes, pickers, bottleneck):
    cells = {
        "line": {"kind": "brigade", "pickers": pickers, "demand": {"orders": 40, "lines_per_order": 6}},
        "sorter": {"kind": "sorter", "lanes": lanes},
    }
    simulation = Simulation(Run(plant_of(cells, {"from": "line", "to": "sorter", "buffer_orders": 8})))
    tickets, most = simulation.controller.desk.state.tickets, []
    simulation.controller.order_listeners.append(lambda _: most.append(len(tickets)))
    summary = simulation.complete()
    assert (summary["violations"], summary["orders"]["completed"], max(most)) == ([], 40, 8)
    assert summary["bottleneck"] == bottleneck


def test_an_order_can_be_withdrawn_until_a_cell_has_it():
    cells = {"line": {"kind": "brigade"}, "sorter": {"kind": "sorter"}}
    plant = plant_of(cells, {"from": "line", "to": "sorter", "buffer_orders": 1})
    simulation = Simulation(Run(plant, orders=orders_of(first="x y", second="x y")))
    simulation.run_until(60)
    simulation.controller.cancel("first")
    simulation.controller.cancel("second")
    orders = simulation.complete()["orders"]
    assert (orders["completed"], orders["cancelled"]) == (1, 1)


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ([("near", "sortr")], "flows.0.to: there is no cell 'sortr'; did you mean 'sorter'"),
        ([("near", "far"), ("near", "sorter")], "near already feeds far"),
        ([("near", "far"), ("far", "near")], "run in a circle"),
    ],
)
def test_impossible_flows_are_refused(flows, message):
    with pytest.raises(InputError, match=message):
        plant_of(TWO_PICKING_CELLS, *({"from": source, "to": target} for source, target in flows))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "orders"), [("retail-day.csv", 136), ("wms-order-lines.csv", 3584)])
def test_the_whole_plant_completes_a_real_order_file(sample, name, orders):
    summary = simulate(Run(load_plant("plant"), orders=read_orders(sample(name))))
    assert (summary["violations"], summary["held"], summary["orders"]["completed"]) == ([], [], orders)
    assert all(figures["decisions"] for figures in summary["cells"].values())


def test_the_whole_plant_replays_exactly(tmp_path):
    summary = simulate(Run(load_plant("plant"), duration_seconds=900), tmp_path / "j")
    result = replay(tmp_path / "j")
    assert result["differences"] == []
    assert result["compared"] == sum(figures["decisions"] for figures in summary["cells"].values())


def test_goods_do_not_wait_for_a_clock_that_is_a_day_behind_their_senders():
    plant = plant_of(TWO_PICKING_CELLS, {"from": "near", "to": "sorter"})
    controller = Controller(Run(plant, orders=orders_of(a="N1 N2")))
    near, sorter = controller.cells["near"], controller.cells["sorter"]
    near.online = sorter.online = True
    controller.advance(near, 86_400.0)
    controller.desk.hear("near", Completed("a"), 86_400.0)
    started = controller.desk.state.tickets["a"].started
    controller.advance(sorter, 10.0)
    assert "sorter" not in started
    controller.advance(near, 86_400.0 + 700)
    controller.advance(sorter, 11.0)
    assert "sorter" in started
