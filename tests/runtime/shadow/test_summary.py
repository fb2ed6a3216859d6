"""What a shadow tells its reader: warnings, true causes, and times that can be looked up."""

import json
from pathlib import Path

import pytest

from tests.command_line import twin
from tests.plants import run_of
from tests.runtime.shadow.test_log import shadowed
from tests.runtime.shadow.test_shadow import Scene
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.runtime.shadow.watcher import CellWatcher
from twin.runtime.shadow.watching import Shadow, watching

ORDERS = "order,sku,barcode\n" + "".join(f"A{n // 2},x,{700 + n:08}\n" for n in range(80))


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def watched(journal, policy, seconds):
    """One start of a shadow, beside a line that begins with its first order."""
    keys = {"demand__waves": 30, "wave_totes": 30, "lanes": 3}
    with watching(run_of("sorter", policy=policy, **keys), journal) as controller:
        shadow, scene = Shadow(controller), Scene(run_of("sorter", **keys))
        cell = controller.cells["sorter"]
        scene.watcher = CellWatcher(controller, cell, shadow.tally, False, lambda: scene.env.now / 10)
        scene.run(seconds).result()
        shadow.flush()
        return shadow.summary()


def test_a_journal_that_carries_on_tells_of_other_settings_and_of_a_line_that_began_again(tmp_path):
    first = watched(journal := tmp_path / "shadow.journal", "oldest", 1500)
    assert first["differing"] > 0 and first["warnings"] == []
    for _ in range(2):  # the change is remembered, and told once
        again = watched(journal, "incidental", 400)
        mixed, foreign = again["warnings"]
        assert mixed.count('cells.sorter.policy changes from "oldest" to "incidental"') == 1
        assert f"{first['compared']} compared, {first['differing']} differ. Since: 0 compared" in mixed
        assert "orders that we do not expect, such as W" in foreign and "new --journal" in foreign
    assert again["causes"][0]["cause"] == "the incumbent was working on orders that we did not expect"
    assert twin("report", journal).code == 0
    assert "These counts mix different settings" in Path("shadow.html").read_text()
    fresh = watched(tmp_path / "same.journal", "incidental", 400)
    assert (fresh["warnings"], fresh["differing"], fresh["compared"] > 30) == ([], 0, True)


@pytest.mark.parametrize(
    ("label", "orders", "says"),
    [
        ("{:08}", (), ("log has '00000700'", "--orders FILE, or add an order column")),
        ("{}", ("--orders=orders.csv",), ("log has '700', where the orders have '00000700'", "zeros")),
        ("T{}", ("--orders=orders.csv",), ("log has 'T700'; the orders have labels such as '00000700'",)),
    ],
)
def test_labels_that_match_no_order_give_a_warning_first_and_no_percentage(label, orders, says):
    Path("orders.csv").write_text(ORDERS)
    rows = (f"{6 * n},{label.format(700 + n)},{n // 2 % 6 + 1}\n{6 * n + 3},,reject\n" for n in range(80))
    Path("site.csv").write_text("time,label,to\n" + "".join(rows))
    arguments = ("shadow", "sorter", "--log=site.csv", *orders)
    first, *rest = twin(*arguments, "--journal=site.journal").out.splitlines()
    assert first.startswith("Warning: sorter: most labels match no order (80 of 80")
    assert all(each in first for each in says), first
    assert [line.split()[-2:] for line in rest if "each tote's lane" in line] == [["80", "0"]]
    assert json.loads(twin(*arguments, "--json").out)["agreement"][0]["percent"] is None
    assert twin("report", "site.journal").code == 0
    assert "most labels match no order" in Path("site.html").read_text()


def test_a_conveyors_warning_names_the_columns_that_its_rules_read():
    Path("site.csv").write_text("time,label,to\n" + "".join(f"{4 * n},T{n},dock1\n" for n in range(9)))
    assert "the columns that the rules read (carrier" in twin("shadow", "conveyor", "--log=site.csv").out


def test_orders_of_one_tote_are_named_with_their_lines_and_the_remedy_works():
    rows = ("0,11,1,A", "5,12,1,A", "10,21,2,B", "15,31,3,C", "20,32,3,C", "25,41,4,D")
    Path("site.csv").write_text("\n".join(("time,label,to,order", *rows)))
    text = twin("shadow", "sorter", "--log=site.csv", "--journal=site.journal").out
    (row,) = (line for line in text.splitlines() if "its order has one tote" in line)
    assert row.split()[-3:] == ["2", "4,", "7"] and "no order with this label" not in text
    assert "The line completed 2 orders" in text and "4 completed orders, the estimate leaves out 2" in text
    assert "cells.sorter.bypass_singles = false" in text
    assert twin("report", "site.journal").code == 0 and ">4, 7<" in Path("site.html").read_text()
    sorted_too = twin("shadow", "sorter", "--log=site.csv", "--set=cells.sorter.bypass_singles=false").out
    assert "6 decisions compared" in sorted_too and "Warning" not in sorted_too


def test_a_label_whose_order_has_ended_is_not_said_to_have_none(tmp_path):
    barcodes = {"A": ("a1", "a2"), "B": ("b1",), "C": ("c1", "")}
    orders = tuple(Order(k, tuple(Line("x", barcode=each) for each in v)) for k, v in barcodes.items())
    text = "time,label,to\n0,a1,1\n5,a2,1\n10,b1,2\n15,c1,3\n20,z9,4\n9000,a1,5\n"
    result = shadowed(tmp_path, text, orders=OrderFile(orders, 5, 0, ()))
    assert {each["cause"]: each["lines"] for each in result["causes"] if each["kind"] == "unknown"} == {
        "its order has one tote, so we expected it to bypass the loop": [4],
        "its order was held, and we no longer follow it": [5],
        "we have no order with this label": [6],
        "its order was already complete": [7],
    }


@pytest.mark.parametrize(
    ("stamp", "shown"),
    [
        ("21.12.2026 23:55:{:02},120", "2026-12-21 23:55:10"),
        ("23:55:{:02}", "23:55:10"),
        ("2026-12-21T23:55:{:02}+01:00", "2026-12-21 22:55:10 UTC"),
        ("13{:02}.5", "1310.5 s"),
    ],
)
def test_a_difference_bears_the_logs_own_time_and_the_decision_is_in_words(stamp, shown):
    rows = (f"{stamp.format(5 * n)};A/{n + 1};{lane}\n" for n, lane in enumerate((1, 1, 2, 1)))
    Path("site.csv").write_text("time;label;to\n" + "".join(rows))
    text = twin("shadow", "sorter", "--log=site.csv", "--journal=site.journal").out
    assert f"  {shown}   sorter   line 4" in text
    assert "each tote's lane" in text and "diverter.divert" not in text
    assert twin("report", "site.journal").code == 0
    assert f"At {shown} (line 4)" in Path("site.html").read_text()
