"""The equipment against docs/plc-in-the-loop.md, with the wall's clock in our hands."""

import pytest

from tests.raw_io import Bench, example, example_program

FEEDING = {"left_merge.run": True}


def places(bench):
    return [(belt.name, round(metres, 1)) for _, belt, metres in bench.floor.equipment.positions()]


def test_nothing_moves_unless_an_output_says_so_and_a_closed_stop_holds():
    bench = Bench()
    bench.wait(5, {})
    assert places(bench) == [] and not any(bench.inputs.values())
    bench.wait(2.9, FEEDING)
    assert not bench.inputs["left_merge.end"]
    bench.wait(10, FEEDING)
    assert bench.inputs["left_merge.end"] and places(bench)[:2] == [("left-merge", 3.0), ("left-merge", 2.1)]


def test_a_silent_plc_leaves_the_motors_off_until_it_writes_again():
    bench = Bench("links.plc.watchdog_seconds=1")
    bench.wait(0.5, FEEDING)
    bench.wait(10)
    assert places(bench)[0] == ("left-merge", 1.5)
    bench.wait(1, FEEDING)
    assert places(bench)[0] == ("left-merge", 2.5)


def test_a_forced_input_hides_the_truth_until_it_is_let_go():
    bench = Bench()
    bench.emulator.force("ship.left_merge.end", False)
    bench.wait(4, FEEDING)
    assert not bench.inputs["left_merge.end"]
    bench.emulator.force("ship.left_merge.end", None)
    assert bench.inputs["left_merge.end"]


def covered_seconds(bench, eye, seconds):
    """How long each spell lasts in which the eye is covered."""
    spells, before = [], False
    for _ in range(round(seconds / 0.01)):
        bench.wait(0.01, FEEDING)
        if (now := bench.inputs[eye]) and not before:
            spells.append(0)
        if before := now:
            spells[-1] += 0.01
    return spells


def test_a_stuck_eye_stays_covered_after_its_tote_and_a_flickering_one_pulses():
    bench = Bench("cells.ship.demand.totes=1")
    bench.floor.inputs.stick(bench.floor.image.eyes[1].tags[0], 1.0)
    assert covered_seconds(bench, "left_merge.entry", 3) == pytest.approx([0.6 + 1.0], abs=0.02)
    bench.floor.inputs.flicker(bench.floor.image.eyes[3].tags[1], 1.0)
    assert covered_seconds(bench, "merge_scan.end", 2) == pytest.approx([0.015] * 4, abs=0.01)


def test_a_failure_after_a_lapse_is_not_blamed_on_the_plc():
    class Swapped(example.Program):
        def exits_for(self, label):
            return ["dock2" if label.startswith("A") else "dock1"]

    def verdict(lapse_seconds):
        bench, program = Bench(), example_program(program_type=Swapped)
        bench.drive(program, until=lambda: bench.clock > 5)
        before = bench.emulator.env.now
        bench.clock += lapse_seconds
        bench.emulator.scan(bench.clock)
        assert bench.emulator.env.now - before < 0.11
        return bench.drive(program)

    blamed, excused = verdict(0.05), verdict(2.0)
    assert blamed["failure"]["check"] == "wrong-exit" and blamed["behind"]["times"] == 0
    assert excused["failure"]["check"] == "emulator-behind" and "wrong-exit" in excused["failure"]["detail"]
    assert excused["violations"][0]["last_lapse"]["time"] == pytest.approx(5, abs=0.1)
    assert excused["behind"]["times"] == 1 and excused["slipped_seconds"] == pytest.approx(2.0, abs=0.03)


def test_a_plc_that_rejects_everything_does_not_pass():
    class Rejecting(example.Program):
        def exits_for(self, label):
            return ["hospital"]

    failure = Bench().drive(example_program(program_type=Rejecting))["failure"]
    assert failure["check"] == "wrong-exit" and "left at hospital" in failure["detail"]


def test_a_plc_that_never_serves_one_source_does_not_pass():
    class OneSided(example.Program):
        def scan(self, inputs, now):
            return super().scan(inputs, now) | {"right_merge.run": False}

    failure = Bench(seconds=5).drive(example_program(program_type=OneSided))["failure"]
    assert failure["check"] == "standstill" and "wait at the sources" in failure["detail"]
