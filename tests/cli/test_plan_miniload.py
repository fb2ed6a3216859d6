import json

import pytest

from tests.plants import run_of
from twin.cli.plan_shifts import shifts
from twin.cli.plan_slots import slots
from twin.core.errors import InputError
from twin.files.orders import read_orders
from twin.files.slotting import read_stock
from twin.runtime.simulation import simulate

PAIRS = ["cells.miniload.trays=[{bins=2}]"]


@pytest.fixture
def orders(tmp_path):
    """SKUs a and d are ordered together, as are b and c."""
    baskets = ["ad", "bc", "ad", "bc", "a", "a", "b"]
    path = tmp_path / "orders.csv"
    path.write_text("order,sku\n" + "".join(f"{n},{sku}\n" for n, skus in enumerate(baskets) for sku in skus))
    return path


def trays_in(path):
    return sorted("".join(tray.skus) for tray in read_stock(path, aisles=1, faces=2, columns=47, levels=24))


def test_a_planned_table_stocks_a_plant(orders, tmp_path, capsys):
    table = tmp_path / "stock.xlsx"
    slots("miniload", [*PAIRS, "cells.miniload.slotting=co-occurrence"], orders, output=table, as_json=True)
    result = json.loads(capsys.readouterr().out)
    assert trays_in(table) == ["ad", "bc"]
    assert sum(row["picks"] for row in result["classes"]) == 11
    assert result["cycle_seconds"] < result["random_cycle_seconds"]
    summary = simulate(run_of("miniload", orders=read_orders(orders), stock=table.as_posix()))
    assert (summary["ok"], summary["cells"]["miniload"]["trays_fetched"]) == (True, 2)


def test_slotting_again_keeps_the_skus_that_nobody_ordered(orders, tmp_path):
    table = tmp_path / "stock.csv"
    table.write_text("sku,tray,column,level,height,bins\nz,1,1,1,2,1\n")
    slots("miniload", [*PAIRS, f"cells.miniload.stock={table.as_posix()}"], orders, output=table)
    assert sorted("".join(trays_in(table))) == list("abcdz")
    assert next(row for row in table.read_text().splitlines() if row.startswith("z,")).endswith(",2,1,C")


@pytest.mark.parametrize("command", [slots, shifts])
def test_the_order_file_is_never_written_over(orders, command):
    before = orders.read_text()
    with pytest.raises(InputError, match="is the order file"):
        command("miniload", orders=orders, output=orders)
    assert orders.read_text() == before


def test_shifts_group_the_orders_that_share_a_tray(orders, tmp_path, capsys):
    settings = [*PAIRS, "cells.miniload.slotting=co-occurrence"]
    shifts("miniload", settings, orders, lanes=4, output=tmp_path / "shifts.csv", as_json=True)
    result = json.loads(capsys.readouterr().out)
    assert sorted(shift["orders"] for shift in result["shifts"]) == [["0", "2", "4", "5"], ["1", "3", "6"]]
    assert result["crane_seconds"] == pytest.approx(result["arrival_order_seconds"] / 2)
    assert len((tmp_path / "shifts.csv").read_text().splitlines()) == 8


def test_shifts_are_never_written_over_the_stock_table(orders, tmp_path):
    (table := tmp_path / "stock.csv").write_text(before := "sku,tray,column,level\na,1,1,1\n")
    with pytest.raises(InputError, match="is the stock table"):
        shifts("miniload", [f"cells.miniload.stock={table.as_posix()}"], orders, output=table)
    assert table.read_text() == before


def test_skus_that_other_cells_hold_get_no_slot(orders, tmp_path):
    table = tmp_path / "stock.csv"
    slots("plant", ["cells.miniload.holds=['a', 'b']"], orders, output=table)
    trays = read_stock(table, aisles=3, faces=2, columns=47, levels=24)
    assert sorted(sku for tray in trays for sku in tray.skus) == ["a", "b"]
