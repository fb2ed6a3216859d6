from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.plants import run_of
from twin.cells.brigade.model import BrigadeModel
from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.runtime.simulation import Simulation, simulate


def kpis(**keys):
    summary = simulate(run_of("brigade", **{"demand__orders": 100, "batching": "fcfs", **keys}))
    assert summary["violations"] == []
    return summary["cells"]["brigade"]


@pytest.fixture
def line_of(tmp_path):
    """Runs orders, given as lists of faces, down a line of ten faces where every pick takes 10 s."""
    (stock := tmp_path / "stock.csv").write_text("sku,face\n" + "".join(f"f{n},{n}\n" for n in range(1, 11)))

    def run(*faces, **keys):
        orders = tuple(Order(f"o{n}", tuple(Line(f"f{at}") for at in each)) for n, each in enumerate(faces))
        keys |= {"faces": 10, "pick_spread": "none", "batching": "fcfs", "stock": stock.as_posix()}
        return simulate(run_of("brigade", orders=OrderFile(orders, 0, 0, ()), **keys))

    return run


def test_a_lone_picker_walks_the_line_and_back_for_each_tote(line_of):
    summary = line_of([3, 7], [5], pickers=1)
    assert summary["plant_seconds"] == pytest.approx(11 + 20 + 5.5 + 11 + 10)


@pytest.mark.parametrize(
    ("keys", "waited"),
    [
        ({}, 8),
        ({"intermediate_hand_off": False}, 18),
        ({"hand_off": "threshold"}, 0),
        ({"hand_off": "threshold", "threshold_seconds": 9}, 8),
        ({"hand_off": "distance"}, 0),
        ({"hand_off": "distance", "distance_faces": 2}, 8),
    ],
)
def test_the_hand_off_delay_of_a_worked_example(line_of, keys, waited):
    """The first tote is unloaded at 21 s and its picker back at 25 s. The second is picked from 3 s on."""
    cell = line_of([10], [2, 2, 2, 2], pickers=2, **keys)["cells"]["brigade"]
    assert cell["mean_hand_off_seconds"] * 2 == pytest.approx(waited)


def test_the_slowest_picker_belongs_upstream():
    paces = [1.5, 1.25, 1, 0.75, 0.5]
    assert kpis(paces=paces)["lines_per_hour"] > 1.1 * kpis(paces=paces[::-1])["lines_per_hour"]


def test_handing_over_between_the_picks_of_a_face_shortens_the_wait():
    crowded = {"faces": 10, "demand__lines_per_order": 40, "demand__orders": 60}
    at_once, after_the_face = (kpis(intermediate_hand_off=each, **crowded) for each in (True, False))
    assert at_once["mean_hand_off_seconds"] < 0.5 * after_the_face["mean_hand_off_seconds"]


def test_pick_first_priority_lengthens_the_wait():
    assert kpis(pick_first=False)["hand_off_share"] < 0.9 * kpis(pick_first=True)["hand_off_share"]


def test_an_order_too_large_for_a_tote_is_held_and_named(line_of):
    summary = line_of([1, 2], [1, 2, 3, 4], [5], capacity=3)
    assert summary["held"] == [{"order": "o1", "reason": "brigade: it has 4 lines, and a batch takes 3"}]
    assert (summary["orders"]["completed"], summary["cells"]["brigade"]["batches"]) == (2, 1)


def test_the_line_works_on_without_an_absent_picker():
    simulation = Simulation(run_of("brigade", demand__orders=30))
    simulation.run_until(200)
    simulation.world.machines["brigade"].inject("picker-absent", 86_400, Random(0))
    summary = simulation.complete()
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 30)
    assert summary["plant_seconds"] < 3600


@settings(max_examples=60)
@given(
    keys=st.fixed_dictionaries(
        {
            "faces": st.integers(1, 12),
            "pickers": st.integers(1, 6),
            "forward_seconds": st.sampled_from([0, 1, 7]),
            "back_seconds": st.sampled_from([0, 0.5, 9]),
            "pick_spread": st.sampled_from(["none", "exponential"]),
            "hand_off": st.sampled_from(["handshake", "threshold", "distance"]),
            "batching": st.sampled_from(["fcfs", "indexed"]),
            "capacity": st.integers(6, 12),
            "intermediate_hand_off": st.booleans(),
            "pick_first": st.booleans(),
        }
    ),
    seed=st.integers(0, 1000),
)
def test_no_line_locks_up_or_lets_totes_pass_while_pickers_come_and_go(keys, seed):
    simulation = Simulation(
        run_of("brigade", seed=seed, demand__orders=25, demand__lines_per_order=4, **keys)
    )
    random = Random(seed)
    for step in range(1, 12):
        simulation.run_until(step * 23.0)
        simulation.world.machines["brigade"].inject("picker-absent", random.uniform(1, 90), random)
    summary = simulation.complete()
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 25)


def test_the_checker_catches_totes_that_pass(monkeypatch):
    monkeypatch.setattr(BrigadeModel, "_in_the_way", lambda *_: False)
    summary = simulate(run_of("brigade", seconds=600))
    assert "no-passing" in {violation["check"] for violation in summary["violations"]}


def test_a_pace_is_needed_for_each_picker():
    with pytest.raises(InputError, match="paces lists 2 pickers, and the line has 5"):
        run_of("brigade", paces=[1, 2])


def test_indexed_release_halves_the_blocking():
    assert kpis(batching="indexed")["blocked_share"] < 0.5 * kpis()["blocked_share"]
