"""What each fault costs: one tote, or some time, and always with a reason."""

from random import Random

import pytest

from tests.cells.conveyor.rig import (
    LINE,
    LOOP,
    belt_number,
    belts,
    concluded,
    model_of,
    simulation_of,
    totes,
)
from twin.cells.conveyor.signals import Confirm, Induct, Outcome, Route, Scan
from twin.core.control import Gap
from twin.runtime.plant import Run, load_plant
from twin.runtime.shadow.calibration import calibrate
from twin.runtime.simulation import simulate


def suffering(keys, orders, fault, at=0.0):
    simulation = simulation_of(keys, orders)
    simulation.run_until(at)
    model_of(simulation).inject(fault, 0.0, Random(0))
    return concluded(simulation)


def with_lost(simulation, kind, delay=None):
    """Commands of this kind never arrive, or arrive this much later."""
    cell, env = simulation.controller.cells["c"], simulation.world.env
    deliver = cell.send

    def send(command):
        if not isinstance(command, kind):
            deliver(command)
        elif delay is not None:
            env.timeout(delay).callbacks.append(lambda _: deliver(command))

    cell.send = send
    return simulation


def test_an_unread_tote_goes_to_the_reject_exit_and_its_order_is_held_soon():
    figures = suffering(LINE, totes("North", "South"), "no-read")
    assert figures["exits"] == {"dock1": 0, "dock2": 1, "hospital": 1}
    assert figures["held"] == {"A": "c: tote A/1 was not read at any scanner"}
    assert figures["plant_seconds"] < 100


def test_with_repicks_a_rejected_tote_is_put_on_again():
    figures = suffering(LINE | {"repicks": 1}, totes("North", "South"), "no-read")
    assert (figures["exits"], figures["held"]) == ({"dock1": 1, "dock2": 1, "hospital": 1}, {})


def test_a_failed_divert_costs_a_lap_on_a_loop_and_the_tote_on_a_line():
    looped = suffering(LOOP, totes("North"), "failed-divert")
    assert (looped["exits"]["dock1"], looped["failed_diverts"], looped["scans"]) == (1, 1, 2)
    straight = suffering(LINE, totes("North"), "failed-divert")
    assert straight["held"] == {"A": "c: tote A/1 went to hospital: the diverter at d1 failed"}


def test_a_tote_that_a_failed_divert_sends_to_another_dock_is_held_and_alarmed():
    keys = LINE | {
        "belts": belts("in scan 4", "scan r 4", "r d1 4", "r hospital 4", "d1 dock2 4", "d1 dock1 4")
    }
    figures = suffering(keys, totes("North"), "failed-divert")
    assert (figures["exits"]["dock2"], figures["alarms"]) == (1, {"stray"})
    assert "left at dock2, where it does not belong" in figures["held"]["A"]


def test_a_tote_taken_off_is_missed_at_once_and_the_next_ones_keep_their_way():
    figures = suffering(LINE, totes("North", "South", "North", "South"), "tote-removed", at=13.5)
    assert (figures["lost"], figures["totes_delivered"], figures["exits"]["hospital"]) == (1, 3, 0)
    assert "disappeared at d1" in figures["held"]["A"]


@pytest.mark.parametrize("seed", range(4))
def test_a_tote_put_on_by_hand_ends_at_the_reject_exit(seed):
    simulation = simulation_of(LOOP | {"demand": {"totes": 20, "totes_per_hour": 600}})
    simulation.run_until(31.0)
    model_of(simulation).inject("tote-added", 0.0, Random(seed))
    figures = concluded(simulation)
    assert (figures["totes_delivered"], figures["exits"]["hospital"], figures["held"]) == (20, 1, {})


def test_a_long_jam_loses_no_order():
    simulation = simulation_of(LINE | {"demand": {"totes": 60}})
    simulation.run_until(20.0)
    repair = model_of(simulation).equipment.halt(belt_number(simulation, "scan-d1"))
    simulation.run_until(4 * 3600.0)
    assert list(simulation.controller.cells["c"].record.alarms) == ["belt-scan-d1"]
    repair()
    assert concluded(simulation)["totes_delivered"] == 60


def test_totes_for_a_full_exit_go_round_and_are_rejected_after_too_many_laps():
    simulation = simulation_of(LOOP | {"max_laps": 3}, totes(*["North"] * 6, "South"))
    model = model_of(simulation)
    clear = model.equipment.block(model.config.network.named["dock1"].number)
    simulation.run_until(600.0)
    assert "exit-d1-dock1" in simulation.controller.cells["c"].record.alarms
    clear()
    figures = concluded(simulation)
    assert figures["exits"] == {"dock1": 5, "dock2": 1, "hospital": 1}
    assert figures["held"] == {"F": "c: tote F/1 went to hospital: it has circled 3 times"}


def test_a_tote_that_circles_past_no_scanner_is_rejected_too():
    specs = ("in scan 4", "scan join 4", "join d1 4", "d1 d2 4", "d1 dock1 0.9", "d2 join 9", "d2 hospital 3")
    simulation = simulation_of(LINE | {"belts": belts(*specs), "rules": [{"to": "dock1"}]}, totes(*"abc"))
    clear = model_of(simulation).equipment.block(model_of(simulation).config.network.named["dock1"].number)
    simulation.run_until(900.0)
    clear()
    assert "circled 10 times" in concluded(simulation)["held"]["C"]


def test_a_late_answer_lets_the_tote_run_straight_on():
    figures = concluded(with_lost(simulation_of(LINE, totes("North", "South")), Route, delay=6.0))
    assert (figures["late_decisions"], figures["exits"]) == (2, {"dock1": 0, "dock2": 1, "hospital": 1})
    assert figures["held"] == {"A": "c: tote A/1 went to hospital: its answer came too late for d1"}


def test_without_a_controller_a_tote_waits_at_its_divert():
    simulation = with_lost(simulation_of(LINE, totes("North")), Route, delay=100.0)
    simulation.run_until(5.0)
    model_of(simulation).supervise(False)
    simulation.run_until(100.0)
    model_of(simulation).supervise(True)
    figures = concluded(simulation)
    assert (figures["exits"]["dock1"], figures["late_decisions"]) == (1, 0)


@pytest.mark.parametrize("waits", [False, True])
def test_a_tote_that_never_comes_is_missing_unless_the_site_sends_them_unasked(waits):
    simulation = with_lost(simulation_of(LINE | {"wait_for_totes": waits}, totes("North")), Induct)
    simulation.run_until(3600.0)
    assert simulation.controller.desk.state.held == ({} if waits else {"A": "c: tote A/1 was never seen"})


@pytest.mark.parametrize(("fault", "at"), [("no-read", 0.0), ("tote-removed", 5.0)])
def test_where_orders_wait_for_their_totes_an_unseen_one_is_put_on_again(fault, at):
    keys = LINE | {"belts": belts("gate in 6") + LINE["belts"]}
    figures = suffering(keys | {"wait_for_totes": True}, totes("North", "South"), fault, at)
    assert (figures["totes_delivered"], figures["held"]) == (2, {})


def test_where_orders_wait_for_their_totes_a_gap_repeats_the_calls():
    simulation = simulation_of(LINE | {"wait_for_totes": True}, totes("North", "South"))
    cell = simulation.controller.cells["c"]
    deliver = cell.send
    with_lost(simulation, Induct).run_until(10.0)
    cell.send = deliver
    simulation.controller.feed(cell, Gap(), 10.0)
    assert concluded(simulation)["totes_delivered"] == 2


def answers_to(keys, *reports):
    simulation = simulation_of(keys, [])
    controller, cell, sent = simulation.controller, simulation.controller.cells["c"], []
    cell.send = sent.append
    for seconds, report in enumerate(reports, 1):
        controller.feed(cell, report, 10.0 * seconds)
    names = cell.config.code_names["point"]
    return [names[each.to] for each in sent if isinstance(each, Route)], cell


def test_a_site_whose_rules_read_only_labels_needs_no_orders_and_no_tracking_numbers():
    rules = [{"when": {"label": "9*"}, "to": "dock1"}, {"to": "dock2"}]
    scans = [Scan(0, 2, label) for label in ("91", "11", "")]
    answers, cell = answers_to(LINE | {"rules": rules}, *scans, Confirm(0, 5, "91", Outcome.LEFT))
    assert answers == ["dock1", "dock2", "hospital"]
    assert (cell.kpis()["totes_delivered"], list(cell.control.state.totes)) == (1, ["11"])


def test_where_rules_read_orders_an_unknown_label_is_not_taken_by_the_rule_for_all_others():
    answers, cell = answers_to(LINE | {"rules": [*LINE["rules"], {"to": "dock2"}]}, Scan(1, 2, "who"))
    assert (answers, cell.recent[-1][1].reason) == (["hospital"], "unknown label")


def test_reports_that_make_no_sense_raise_an_alarm_and_nothing_else():
    nonsense = [Scan(1, 99, "x"), Confirm(1, 0, "x", 0), Confirm(1, 3, "x", 0), Confirm(1, 5, "x", 77), Gap()]
    answers, cell = answers_to(LINE, *nonsense, Confirm(2, 5, "x", Outcome.LANE_FULL), Scan(3, 2, "y"))
    assert "layout" in cell.record.alarms
    assert answers == ["hospital"]


def test_a_dead_scanner_is_named():
    _, cell = answers_to(LINE, *(Scan(number, 2, "") for number in range(1, 9)))
    assert "scanner-scan" in cell.record.alarms


def test_calibration_finds_the_speed_of_belts_that_drag(tmp_path):
    plant = load_plant(
        "conveyor", ["cells.conveyor.demand.totes=200", "faults=[{kind='drift',at=0,duration='1d'}]"]
    )
    simulate(Run(plant), tmp_path / "run.journal")
    (fit,), (device,) = calibrate(tmp_path / "run.journal")
    assert fit.key == "cells.conveyor.speed_m_per_s"
    assert 0.8 <= fit.fitted <= 0.95
    assert fit.fitted == pytest.approx(1 / device.ratio, rel=0.001)
