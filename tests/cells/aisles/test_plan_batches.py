import csv
import json

import pytest
from typer.testing import CliRunner

from twin.cli.app import app_for
from twin.core.errors import InputError

ORDERS = "order,sku,quantity,aisle,position\nA,bolt,2,2,3\nB,nut,1,3,5\nA,washer,1,2,9\nC,pin,4,1,7\n"


@pytest.fixture
def plan(tmp_path):
    def run(*options, orders=ORDERS):
        (tmp_path / "orders.csv").write_text(orders)
        words = ["plan", "batches", "aisles", "--orders", tmp_path / "orders.csv", *options]
        return CliRunner().invoke(app_for(), list(map(str, words)), catch_exceptions=False).stdout

    return run


def test_it_gives_batches_routes_and_the_gap(plan):
    result = json.loads(plan("--set", "cells.aisles.capacity=2", "--json"))
    assert result["batches"] == [{"orders": ["A", "C"], "route": [1, 2]}, {"orders": ["B"], "route": [3, 4]}]
    assert result["distance"] == 100
    assert result["lower_bound"] == pytest.approx(100, abs=0.01)
    assert "distance 100 positions" in plan("--set", "cells.aisles.capacity=2")


def test_pick_lists_are_in_walking_order(plan, tmp_path):
    plan("--output", tmp_path / "lists.csv")
    with (tmp_path / "lists.csv").open(newline="") as file:
        rows = [(row["sku"], row["quantity"], row["order"]) for row in csv.DictReader(file)]
    assert rows == [("pin", "4", "C"), ("washer", "1", "A"), ("bolt", "2", "A"), ("nut", "1", "B")]


def test_an_order_outside_the_layout_is_named_with_its_file(plan):
    with pytest.raises(InputError, match=r"orders\.csv: order D: SKU cog is at position 21"):
        plan(orders=ORDERS + "D,cog,1,1,21\n")


def test_the_order_file_is_never_overwritten(plan, tmp_path):
    with pytest.raises(InputError, match="is the order file"):
        plan("--output", tmp_path / "orders.csv")
    assert (tmp_path / "orders.csv").read_text() == ORDERS
