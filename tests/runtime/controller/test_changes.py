import sqlite3

import pytest

from tests.command_line import twin
from tests.runtime.controller.rig import order, plant_of
from twin.core.errors import InputError
from twin.runtime.journal.file import Journal, JournalFull, reading
from twin.runtime.recovery import Playback, recover
from twin.runtime.shadow.calibration import calibrate
from twin.runtime.shadow.replay import replay

ORDERS = [order(f"o{number}", "a b c d") for number in range(80)]


def loaded_sorter(site, *overrides):
    site = site("sorter", "cells.sorter.lanes=4", *overrides)
    site.submit(*ORDERS)
    site.until(lambda: len(site.events()) >= 5)
    return site


def completed_once(site, orders):
    site.conclude()
    events = site.events()
    assert [event.number for event in events] == list(range(1, len(orders) + 1))
    assert sorted((event.id, event.status) for event in events) == sorted((o.id, "completed") for o in orders)
    assert replay(site.path)["differences"] == []


def test_policy_and_lanes_change_with_orders_open_and_replay_crosses_it(site):
    site = loaded_sorter(site)
    site.restart("cells.sorter.lanes=9", "cells.sorter.policy=largest", "cells.sorter.completion=enforced")
    completed_once(site, ORDERS)
    assert {each["lane"] for each in site.commands("diverter.divert")} == set(range(10))
    assert replay(site.path)["compared"] == site.controller.cells["sorter"].record.decisions
    assert replay(site.path, ["cells.sorter.policy=smallest"])["differing"] > 0
    with reading(site.path) as journal:
        lanes = [Playback(journal, time=time).controller.cells["sorter"].config.lanes for time in (0, 1e9)]
    assert lanes == [4, 9]


def test_an_unsafe_change_is_refused_by_name_and_accepted_after_a_drain(site):
    site = loaded_sorter(site)
    before = site.journal.number
    with pytest.raises(InputError, match=r"cells.sorter.lanes changes from 4 to 2, .* drain sorter"):
        site.restart("cells.sorter.lanes=2")
    assert site.journal.number == before
    site.drain("sorter")
    site.until(lambda: site.drained("sorter"))
    assert site.status("o79").reason == "sorter is draining"
    after = site.journal.number
    site.restart("cells.sorter.lanes=2")
    completed_once(site, ORDERS)
    assert {each["lane"] for each in site.commands("diverter.divert", after)} == {0, 1, 2}


def test_a_safe_change_does_not_end_a_drain(site):
    site = loaded_sorter(site)
    site.drain("sorter")
    site.restart("cells.sorter.lanes=4", "cells.sorter.policy=oldest")
    assert site.queries.service("sorter")["draining"]


def test_a_change_that_cannot_be_written_leaves_the_old_keys_in_force(site):
    site = loaded_sorter(site)
    site.journal.close()
    run = site.run_with("cells.sorter.lanes=9")
    site.journal = Journal(site.path, run.plant)
    site.journal._db.set_authorizer(
        lambda _, table, *rest: sqlite3.SQLITE_DENY * (table == "snapshots" and _ == sqlite3.SQLITE_INSERT)
    )
    with pytest.raises(JournalFull):
        recover(site.journal, run)
    with reading(site.path) as journal:
        assert journal.meta["plant"]["cells"]["sorter"]["lanes"] == 4
        assert not any(entry.name == "changed" for entry in journal.entries())


def test_a_new_cell_and_flow_take_the_orders_that_are_under_way(site):
    line, flow = {"line": {"kind": "brigade", "faces": 20}}, {"from": "line", "to": "sorter"}
    both = plant_of({**line, "sorter": {"kind": "sorter"}}, flow)
    site = site(both, start_with=plant_of(line))
    site.judged = False
    site.submit(*ORDERS[:30])
    site.until(lambda: len(site.events()) >= 5)
    alone = len(site.events())
    site.restart()
    completed_once(site, ORDERS[:30])
    places = [event.lines[0].place.partition(",")[0] for event in site.events()]
    assert places == ["line"] * alone + ["sorter"] * (30 - alone)


def test_the_orders_of_a_removed_cell_go_to_the_one_that_now_holds_their_skus(site):
    cells = {"old": {"kind": "brigade", "faces": 20, "holds": ["?"]}, "new": {"kind": "zones", "aisle_m": 9}}
    site, without = site(plant_of(cells)), plant_of({"new": cells["new"]})
    site.judged = False
    site.submit(*ORDERS[:20])
    with pytest.raises(InputError, match=r"cells.old is removed, .* drain old"):
        site.restart(plant=without)
    site.drain("old")
    site.until(lambda: site.drained("old"))
    site.restart(plant=without)
    completed_once(site, ORDERS[:20])
    assert {event.lines[0].place.partition(",")[0] for event in site.events()} == {"old", "new"}


def test_the_stock_record_carries_on_and_a_rack_that_would_lose_a_tray_is_refused(site, tmp_path):
    table = tmp_path / "stock.csv"
    rows = "".join(f"s{n},{n},1,1,{n},1\n" for n in range(1, 9))
    table.write_text("sku,tray,aisle,face,column,level\n" + rows)
    site = site(plant_of({"racks": {"kind": "miniload", "stock": str(table), "storage": "closest-open"}}))
    site.submit(order("a", "s8 s7 s6"))
    site.conclude()
    places = [site.queries.stock(f"s{n}") for n in range(1, 9)]
    assert "column 8" not in places[-1].places[0].place
    site.restart("cells.racks.storage=random", "cells.racks.speed_m_per_s=2", "cells.racks.length_m=40")
    assert [site.queries.stock(f"s{n}") for n in range(1, 9)] == places
    site.machines["racks"].receive(1, ("incoming",))
    site.wait(300)
    table.write_text("sku,tray,aisle,face,column,level\ns1,1,1,1,1,1\n")
    with pytest.raises(
        InputError, match=r"cells.racks.columns changes from 47 to 1, but tray \d+ of aisle 1"
    ):
        site.restart("cells.racks.columns=1")


def test_made_up_orders_never_get_the_id_of_an_earlier_one(site):
    site = site("sorter", "cells.sorter.demand.waves=6", made_up=True)
    site.wait(300)
    site.restart(
        "cells.sorter.demand.waves=6", "cells.sorter.wave_totes=132", "cells.sorter.demand.profile=D"
    )
    site.until(lambda: site.controller.finished, step=60)
    assert len({event.id for event in site.events()}) == site.controller.desk.state.accepted
    assert site.machines["sorter"].violations == []


def test_calibration_uses_only_the_moves_since_the_keys_changed(site):
    site = site("sorter", made_up=True)
    site.machines["sorter"].slow(0.8, 1e9)
    site.wait(2500)
    fitted = {fit.key: fit.fitted for fit in calibrate(site.path)[0]}
    site.restart(*(f"{key}={value}" for key, value in fitted.items()))
    site.wait(2500)
    assert {fit.key: fit.fitted for fit in calibrate(site.path)[0]} == pytest.approx(fitted, rel=0.01)


def test_check_says_beforehand_what_a_start_would_do(site, tmp_path):
    site = loaded_sorter(site)
    before = site.journal.number

    def check(*overrides, journal=site.path):
        return [
            "check",
            "sorter",
            "--journal",
            journal,
            *(f"--set=cells.sorter.{each}" for each in overrides),
        ]

    assert "no key of a cell or flow has changed" in twin(*check("lanes=4")).out
    safe, unsafe = twin(*check("lanes=6")), twin(*check("lanes=3", "policy=oldest"), "--json")
    assert (safe.code, "accepted: cells.sorter.lanes changes from 4 to 6" in safe.out) == (0, True)
    assert (unsafe.code, unsafe.json["ok"]) == (2, False)
    changes = [
        (each["key"], each["new"], bool(each["refusal"])) for each in unsafe.json["journal"]["changes"]
    ]
    assert changes == [("cells.sorter.lanes", 3, True), ("cells.sorter.policy", "oldest", False)]
    assert "holds no journal yet" in twin(*check(journal=tmp_path / "none")).out
    assert not (tmp_path / "none").exists()
    with reading(site.path) as journal:
        assert not list(journal.entries(before))


def test_a_first_stock_table_replaces_the_made_up_trays(site, tmp_path):
    (table := tmp_path / "stock.csv").write_text(
        "sku,tray,aisle,face,column,level\ns1,1,1,1,1,1\ns2,2,1,1,2,1\n"
    )
    racks = {"kind": "miniload", "columns": 4}
    site = site(plant_of({"racks": {**racks, "stock": str(table)}}), start_with=plant_of({"racks": racks}))
    site.restart()
    site.submit(order("a", "s1 s2"))
    assert site.conclude()["orders"]["completed"] == 1
    cell = site.controller.cells["racks"]
    assert (sorted(cell.control.state.trays), cell.record.alarms) == ([1, 2], {})


def alarm(site, cell, code="mismatch"):
    site.until(lambda: code in site.controller.cells[cell].record.alarms, most=2000)
    return site.controller.cells[cell].record.alarms[code][1]


def test_a_lane_that_the_plc_lacks_is_named_and_worked_round(site):
    site = site(plant_of({"sorter": {"kind": "sorter", "lanes": 2}}))
    site.restart("cells.sorter.lanes=3")
    site.submit(*ORDERS[:12])
    assert "the PLC has no lane 3, though lanes = 3" in alarm(site, "sorter")
    completed_once(site, ORDERS[:12])


def test_zones_that_the_plc_lacks_take_no_order_until_the_key_is_corrected(site):
    site = site(plant_of({"zones": {"kind": "zones", "zones": 2, "aisle_m": 9}}))
    site.restart("cells.zones.zones=3")
    site.submit(*ORDERS[:4])
    assert alarm(site, "zones") == "the PLC says nothing of zone 3, though zones = 3"
    assert site.commands("terminals.assign") == []
    site.restart()
    completed_once(site, ORDERS[:4])
    assert site.controller.cells["zones"].record.alarms == {}


def test_a_new_zone_that_the_plc_has_is_put_to_work(site):
    site = site(plant_of({"zones": {"kind": "zones", "aisle_m": 9}}), "cells.zones.zones=2")
    site.restart()
    site.submit(order("a", "item-1 item-2 item-3"))
    assert site.conclude()["orders"]["completed"] == 1


def test_a_batch_that_the_terminals_keep_refusing_is_held_and_not_sent_for_ever(site):
    site = site(plant_of({"line": {"kind": "brigade", "faces": 10}}), "cells.line.faces=20")
    site.submit(order("a", "item-20"))
    assert "refused batch 1 each time; check stock, faces" in alarm(site, "line")
    assert site.status("a").status == "held" and len(site.commands("terminals.release")) == 100


def test_an_aisle_that_the_plc_lacks_is_named(site):
    site = site(plant_of({"racks": {"kind": "miniload", "columns": 4}}))
    site.restart("cells.racks.aisles=2")
    assert alarm(site, "racks", "mismatch-2") == "the PLC says nothing of aisle 2, though aisles = 2"
