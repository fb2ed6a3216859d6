from random import Random

import pytest

from tests.plants import run_of
from twin.cells.miniload.signals import Closed, Job, Open, Picked
from twin.core.control import Gap, LineDone
from twin.core.orders import Line, Order
from twin.core.signals import Action
from twin.files.orders import OrderFile, read_orders
from twin.files.slotting import StockedTray
from twin.planning.slotting.rack import Slot
from twin.runtime.controller import Controller
from twin.runtime.simulation import Simulation, simulate


def fetched(rig):
    return [job.fetch_tray for job in rig.sent(Job) if job.fetch_tray]


def finished(rig, held=None):
    summary = rig.complete()
    assert summary["violations"] == []
    assert summary["orders"]["open"] == 0
    assert {each["order"]: each["reason"].removeprefix("miniload: ") for each in summary["held"]} == (
        held or {}
    )
    return summary


def alarms(summary):
    return {alarm["code"] for alarm in summary["alarms"]}


def test_a_worked_example_of_single_and_dual_commands(rig):
    run = rig("abc", picking="strict", storage="closest-open")
    summary = finished(run)
    assert [(job.store_tray, job.fetch_tray) for job in run.sent(Job)] == [
        (0, 1),
        (0, 2),
        (1, 3),
        (2, 0),
        (3, 0),
    ]
    # Tray 1 goes back to column 1, on to column 3 and home: 0.5 + 2 + 2.5 s, and four handlings.
    assert summary["cells"]["miniload"]["mean_cycle_seconds"] == 13
    assert summary["cells"]["miniload"]["lines_per_hour"] == 3 * 3600 / (5 + 7 + 13)


def test_a_slow_picker_sets_the_pace(rig):
    figures = finished(rig("abcde", pick_seconds=100))["cells"]["miniload"]
    assert 3600 / 103 < figures["lines_per_hour"] < 3600 / 100


@pytest.mark.parametrize(
    ("picking", "trays"),
    [("strict", [5, 1, 4, 2, 5]), ("nearest-neighbor", [1, 2, 4, 5]), ("interleaved", [1, 2, 4, 5])],
)
def test_strict_picking_fetches_a_tray_again_and_a_batch_does_not(rig, picking, trays):
    run = rig("ea", "db", "E", picking=picking)
    finished(run)
    assert fetched(run) == trays


def test_per_class_picking_finishes_one_class_first(rig):
    run = rig("edcba", picking="per-class")
    finished(run)
    assert sorted(fetched(run)[:2]) == [1, 2]


def test_whole_orders_join_a_batch_until_it_is_full(rig):
    run = rig("ab", "cd", "e", "a", "b", "c", batch_lines=3)
    finished(run)
    assert [command.batch for command in run.sent(Open)] == [1, 1, 2, 2, 2, 3]


def slots_used(rig, storage, tray):
    run = rig(*["abcde"] * 30, storage=storage, picking="strict", columns=10)
    finished(run)
    return {job.store_slot for job in run.sent(Job) if job.store_tray == tray}


def test_each_storage_policy_keeps_to_its_slots(rig):
    """Zone A is the four nearest slots, in columns 1 and 2; zone B has the next six."""
    assert slots_used(rig, "turnover", 2) == {Slot(1, 2, 1)}
    assert {slot.column for slot in slots_used(rig, "class-based", 2)} == {1, 2}
    assert {slot.column for slot in slots_used(rig, "class-based", 5)} == {3, 4, 5}
    assert {slot.column for slot in slots_used(rig, "closest-open", 5)} == {3}  # four trays stand nearer
    assert {slot.column for slot in slots_used(rig, "random", 2)} > {1, 10}


def test_an_emergency_order_jumps_the_queue(rig):
    emergency = Order("now", (Line("e"),), released=1, priority=1)
    run = rig("abcd", "ab", emergency, batch_lines=4, picking="interleaved")
    finished(run)
    assert fetched(run)[:2] == [1, 5]
    assert run.sent(Closed)[0].order == "now"


def test_aisles_work_at_the_same_time(rig):
    orders = [Order(str(number), (Line(f"sku{number}"),)) for number in range(24)]
    rates = [
        finished(rig(*orders, trays=None, tray_kinds="[{bins=1}]", levels=4, aisles=aisles, picking="strict"))
        for aisles in (1, 3)
    ]
    one, three = (summary["cells"]["miniload"]["lines_per_hour"] for summary in rates)
    assert three > 2.5 * one


def test_each_line_is_announced_as_it_is_picked(rig):
    run, heard = rig("ca", picking="strict"), []
    hear = run.controller.desk.hear
    run.controller.desk.hear = lambda cell, notice, now: (
        heard.append((notice, now)),
        hear(cell, notice, now),
    )
    finished(run)
    assert heard[:2] == [(LineDone("1", 0), 9), (LineDone("1", 1), 14)]


def test_a_waiting_order_can_be_cancelled_and_one_with_a_line_picked_cannot(rig):
    run = rig("ab", "c", picking="strict")
    while not run.controller.cells["miniload"].control.state.counts.lines_picked:
        run.run_until(run.world.env.now + 1)
    for order in "12":
        run.controller.cancel(order)
    orders = finished(run)["orders"]
    assert (orders["completed"], orders["cancelled"], fetched(run)) == (1, 1, [1, 2])


def test_orders_that_cannot_be_filled_are_held_and_the_others_go_on(rig):
    summary = finished(
        rig("az", Order("vast", (Line("a", 2**32),)), "b"),
        {"1": "unknown SKU z", "vast": "4,294,967,296 of SKU a do not fit a tray"},
    )
    assert summary["orders"]["completed"] == 1


def test_skus_that_the_rack_cannot_hold_are_named(rig):
    run = rig("aab", "bc", "a", trays=None, tray_kinds="[{bins=1}]", columns=1)
    assert finished(run, {"2": "the rack is full, with no room for SKU c"})["orders"]["completed"] == 2


def test_incoming_goods_are_put_away_and_can_be_ordered(rig):
    run = rig("abcde", Order("new", (Line("x"),), released=5))
    run.model.receive(1, ("x", "y"), height=2)
    assert finished(run)["cells"]["miniload"]["putaways"] == 1
    assert next(job for job in run.sent(Job) if job.store_tray == 6).store_slot == Slot(1, 6, 1)


def test_goods_for_a_full_rack_stay_at_the_infeed_while_picking_goes_on(rig):
    run = rig("abcde", Order("new", (Line("x"),), released=5), columns=5, levels=1)
    run.model.receive(1, ("x",))
    summary = finished(run, {"new": "the rack is full, with no room for tray 6"})
    assert (summary["orders"]["completed"], alarms(summary)) == (1, {"rack-full"})


def test_an_order_waits_for_a_misplaced_tray_until_it_is_booked(rig):
    run = rig("a", "b", picking="strict")
    run.model.inject("slot-empty", 600, Random(0))
    run.run_until(599)
    assert "tray-missing-1" in run.cell.record.alarms
    finished(run)
    assert [report.order for report in run.sent(Closed)] == ["2", "1"]
    assert run.cell.record.alarms == {}


def test_an_order_is_held_when_its_tray_stays_missing(rig):
    run = rig("ab", "b", picking="strict")
    run.model.inject("slot-empty", 86_400, Random(0))
    assert 1800 <= finished(run, {"1": "tray 1 is missing"})["plant_seconds"] < 2000


def test_a_second_tray_of_a_sku_stands_in_for_a_missing_one(rig):
    run = rig("a", trays=[StockedTray(number, 1, 1, number, 1, skus=("a",)) for number in (1, 2)])
    run.model.inject("slot-empty", 86_400, Random(0))
    finished(run)
    assert fetched(run) == [1, 2]


def test_an_occupied_slot_corrects_the_record(rig):
    run = rig("abcde", "abcde", picking="strict")
    run.model.inject("slot-occupied", 0, Random(0))
    assert finished(run)["cells"]["miniload"]["slot_faults"] == 1
    recorded = {number: tray.slot for number, tray in run.cell.control.state.trays.items()}
    assert recorded == run.model.cranes[1].shelves.slot_of


def test_a_tall_tray_that_lost_its_slots_waits_at_the_station(rig):
    tall = StockedTray(1, 1, 1, 1, 1, height=2, skus=("a",))
    short = [
        StockedTray(n, 1, 1, 2 + n // 4, 1 + n % 2, skus=(sku,)) for n, sku in enumerate("bcde", start=2)
    ]
    run = rig("abcd", "bc", trays=[tall, *short], columns=3, picking="strict")
    run.run_until(6)
    run.model.cranes[1].shelves.move_by_hand(5, Slot(1, 1, 2))
    summary = finished(run)
    assert summary["orders"]["completed"] == 2
    assert 1 in run.model.cranes[1].trays[1:3]


def test_a_short_pick_is_made_up(rig):
    run = rig(Order("1", (Line("a", 5),)))
    run.model.inject("short-pick", 0, Random(0))
    finished(run)
    assert [(report.quantity, report.taken) for report in run.sent(Picked)] == [(5, 2), (3, 3)]


def test_a_bin_that_gives_nothing_holds_its_order(rig):
    run = rig("a", "b", picking="strict")
    for _ in range(3):
        run.model.inject("short-pick", 0, Random(0))
    finished(run, {"1": "tray 1 is 1 short of SKU a"})


@pytest.mark.parametrize(("fault", "alarm"), [("crane-fault", "crane-drive"), ("picker-absent", "picker")])
def test_work_resumes_after_a_stoppage(rig, fault, alarm):
    run = rig("abcde")
    run.run_until(1)
    run.model.inject(fault, 1000, Random(0))
    summary = finished(run)
    assert summary["plant_seconds"] > 1000
    assert (alarms(summary), run.cell.record.alarms) == ({alarm}, {})


@pytest.mark.parametrize("lost_seconds", [1, 5, 30])
def test_whatever_is_lost_in_a_gap_nothing_is_done_twice_or_left_undone(rig, lost_seconds):
    for start in range(0, 60, 3):
        run = rig("ab", "cd", "ea", batch_lines=2, pick_seconds=3, storage="random")
        run.run_until(start + 0.25)
        run.cut = True
        run.run_until(start + lost_seconds)
        run.cut = False
        run.controller.feed(run.cell, Gap(), run.world.env.now)
        run.controller.operate(run.cell, Action.ANNOUNCE)
        assert finished(run)["orders"]["completed"] == 3


def test_commands_that_never_arrived_are_sent_again(rig):
    run = rig("ab", Order("late", (Line("c"),), released=100))
    run.run_until(99)
    run.cut = True
    run.run_until(110)
    run.cut = False
    run.controller.feed(run.cell, Gap(), 110)
    run.controller.operate(run.cell, Action.ANNOUNCE)
    assert finished(run)["orders"]["completed"] == 2


@pytest.mark.parametrize(("name", "orders"), [("retail-day.csv", 136), ("wms-order-lines.csv", 3584)])
def test_real_order_files_run_to_completion(sample, name, orders):
    summary = simulate(run_of("miniload", orders=read_orders(sample(name))))
    assert (summary["violations"], summary["orders"]["completed"]) == ([], orders)


def test_a_rack_that_differs_from_the_stock_table_is_surveyed_before_the_first_job():
    orders = OrderFile(tuple(Order(str(n), (Line(f"sku{n}"),)) for n in range(60)), 60, 0, ())
    equipment, believed = (run_of("miniload", orders=orders, storage=each) for each in ("random", "turnover"))
    summary = finished(Simulation(equipment, Controller(believed)))
    assert (summary["cells"]["miniload"]["slot_faults"], summary["alarms"]) == (0, [])


def test_made_up_orders_ask_only_for_what_a_small_rack_holds():
    assert finished(Simulation(run_of("miniload", columns=1, demand__lines=60)))["orders"]["completed"] > 0
