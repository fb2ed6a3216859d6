"""The policies that use the positions of totes, and what they are shown."""

from functools import partial

import pytest

from tests.cells import test_contract as contract
from tests.plants import run_of
from twin.cells.sorter.policies import POLICIES, Incidental
from twin.cells.sorter.signals import Scan
from twin.files.orders import read_orders
from twin.planning import loop_rollout
from twin.planning.loop import Conveyor, Situation, Traffic, waste_seconds
from twin.runtime.simulation import Simulation, simulate

both = pytest.mark.parametrize("policy", ["tracking", "lookahead"])

SCARCE_LANES = {"lanes": 8, "release": "count", "demand__profile": "D"}
TROUBLE = (
    'faults=[{kind="no-read", per_hour=40}, {kind="misread", per_hour=6}, {kind="double-read", per_hour=6},'
    '{kind="failed-divert", per_hour=10}, {kind="jam", per_hour=4, duration="37s"}]'
)
PAPERS_LOOP = Conveyor(160.0, 80, 141.0, 3.0, 2.0, 6.0)


@pytest.mark.parametrize(
    ("due", "waste"),
    [
        ([], 0),
        ([30, 60], 0),
        ([280, 290], 270),  # from its next tote it would need only 20 s
        ([10, 250], 190),  # from its last tote, 60 s
        ([500], 497),  # the first is round again by then, so only a gap is needed
        ([3.0 * n for n in range(1, 500)], 0),  # scanner 2 is the limit, whenever it starts
    ],
)
def test_waste_is_the_lane_time_that_the_best_start_would_save(due, waste):
    assert waste_seconds(due, 300, 3) == waste


@pytest.mark.parametrize(
    ("belt", "scan_at", "gain"),
    [
        # Taking the lane sorts at 0 and 3, then 6 and 9. Otherwise the whole order goes round once.
        ([0, 1, 1], [3, 6, 9], (6 + 9 + 301 + 304) - (0 + 3 + 6 + 9)),
        # Here it would keep the lane until 150 and shut the other order out for a lap.
        ([1, 1, 0], [3, 6, 150], (3 + 6 + 150 + 301) - (0 + 150 + 304 + 307)),
    ],
)
def test_a_rollout_agrees_with_a_case_worked_by_hand(belt, scan_at, gain):
    situation = Situation(Traffic(belt, scan_at, [], [], []), [], [2, 2], [0, 0], [0, 0], 1, 0, 99)
    assert loop_rollout.gain_seconds(situation, PAPERS_LOOP) == gain


def test_totes_on_the_belt_arrive_when_the_view_says(monkeypatch):
    expected = []

    class Noting(Incidental):
        def admit(self, order, loop):
            now = simulation.world.env.now
            for other in loop.unassigned:
                due = loop.due_seconds(other)
                assert len(due) == other.size - (other is order)
                expected.extend((other.id, round(now + seconds, 3)) for seconds in due if seconds < 160)
            return super().admit(order, loop)

    monkeypatch.setitem(POLICIES, "incidental", Noting)
    simulation = Simulation(run_of("sorter", demand__waves=3, **SCARCE_LANES))
    log = contract.tapped(simulation, "sorter")
    simulation.complete()
    scans = {(scan.barcode.split("/")[0], round(now, 3)) for now, _, scan in log if type(scan) is Scan}
    assert simulation.controller.cells["sorter"].record.alarms_raised == {}
    assert len(expected) > 500
    assert set(expected) <= scans


def test_each_step_in_knowledge_sorts_more_and_nothing_compiles_midway():
    ratios = []
    for policy in ("incidental", "tracking", "lookahead"):
        summary = simulate(run_of("sorter", policy=policy, demand__waves=10, **SCARCE_LANES))
        assert summary["violations"] == []
        ratios.append(summary["cells"]["sorter"]["throughput_ratio"])
    assert ratios[0] * 1.08 < ratios[1] < ratios[2]
    assert len(loop_rollout._rollout.signatures) == 1


@both
@pytest.mark.parametrize(
    "rule",
    [
        contract.test_replay_finds_no_difference,
        contract.test_a_controller_rebuilt_from_its_snapshot_decides_the_same,
        contract.test_proposing_changes_no_state,
        contract.test_commands_that_take_their_time_do_no_harm,
        contract.test_every_order_ends_after_a_storm_of_faults,
        contract.test_a_watcher_that_joins_midway_finds_no_false_difference,
    ],
    ids=lambda rule: rule.__name__.removeprefix("test_"),
)
def test_the_contract_of_a_cell_holds_through_faults(policy, rule, monkeypatch, tmp_path):
    troubled = partial(
        run_of, policy=policy, overrides=[TROUBLE], loop__travel_noise_percent=5, **SCARCE_LANES
    )
    monkeypatch.setattr(contract, "run_of", troubled)
    rule("sorter", *([tmp_path] if rule is contract.test_replay_finds_no_difference else []))


@both
@pytest.mark.parametrize(
    "keys",
    [{"completion": "enforced", "release": "sequential"}, {"handover": "confirm"}, {"lanes": 1}],
    ids=str,
)
def test_they_work_with_the_other_rules_and_raise_no_alarm(policy, keys):
    simulation = Simulation(run_of("sorter", policy=policy, demand__waves=2, **{"lanes": 6, **keys}))
    summary = simulation.complete()
    assert (summary["violations"], summary["orders"]["completed"]) == ([], summary["orders"]["accepted"])
    assert simulation.controller.cells["sorter"].record.alarms_raised == {}


@both
def test_orders_larger_than_the_loop_get_their_lane(sample, policy):
    summary = simulate(run_of("sorter", policy=policy, lanes=6, orders=read_orders(sample("retail-day.csv"))))
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 136)
    assert summary["cells"]["sorter"]["stalls"] == 0
