from dataclasses import replace

import pytest

from tests.command_line import twin
from tests.plants import run_of
from twin.files.orders import read_orders
from twin.runtime.simulation import simulate


@pytest.fixture
def history(tmp_path):
    rows = (
        f"o{order},s{order * line % 41},{1 + line % 3},2025-03-{1 + order % 2:02} 09:00"
        for order in range(60)
        for line in range(1, 9)
    )
    (path := tmp_path / "orders.csv").write_text("\n".join(["order,sku,quantity,released", *rows]))
    return path


def plan(history, *options, shift=6000):
    setting = f"cells.zones.design.shift_seconds={shift}"
    return twin("plan", "zones", "zones", "--orders", history, "--set", setting, *options)


def test_the_recommended_layout_runs_in_the_time_that_was_promised(history, tmp_path):
    result = plan(history, "--json", "-o", layout := tmp_path / "layout.xlsx").json
    best = result["recommended"]
    assert result["days"] == 2
    assert best["costs_per_day"]["total"] == min(
        each["costs_per_day"]["total"]
        for each in result["simulated"]
        if each["simulated_day_seconds"] <= 6000
    )
    orders = read_orders(history)
    by_day = tuple(sorted(orders.orders, key=lambda order: int(order.id[1:]) % 2))
    keys = {key: best[key] for key in ("zones", "batch_orders", "grab_seconds")}
    summary = simulate(
        run_of("zones", orders=replace(orders, orders=by_day), stock=layout.as_posix(), **keys)
    )
    assert summary["cells"]["zones"]["picking_seconds"] == pytest.approx(2 * best["simulated_day_seconds"])


def test_item_sizes_decide_the_storage(history, tmp_path):
    (items := tmp_path / "items.csv").write_text("sku,width_cm,depth_cm,height_cm\ns1,100,100,100\n")
    result = plan(history, "--items", items, "-o", layout := tmp_path / "layout.csv")
    assert "Recommended: " in result.out
    assert [row.split(",")[3] for row in layout.read_text().splitlines() if row.startswith("s1,")] == [
        "pallet"
    ]


def test_a_shift_that_no_design_fits_fails_and_writes_nothing(history, tmp_path):
    result = plan(history, "-o", tmp_path / "layout.csv", shift=60)
    assert (result.code, (tmp_path / "layout.csv").exists()) == (1, False)
    assert "No design fits the shift" in result.out


def test_the_layout_replaces_neither_the_orders_nor_the_items(history, tmp_path):
    (items := tmp_path / "items.csv").write_text("sku,width_cm,depth_cm,height_cm\ns1,10,10,10\n")
    for path, what in ((history, "order file"), (items, "item table")):
        before = path.read_text()
        result = plan(history, "--items", items, "-o", path)
        assert (result.code, path.read_text()) == (2, before)
        assert f"is the {what}" in result.err
