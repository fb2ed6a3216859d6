from itertools import islice

import pytest

from tests.plants import run_of
from twin.cells.zones.policies import RunAhead
from twin.cells.zones.signals import Start
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.runtime.shadow.replay import replay
from twin.runtime.simulation import Simulation, simulate
from twin.studies.zones import rows


@pytest.fixture
def lopsided(tmp_path):
    """Two orders, each with a trip of 20 + 10 + 30 + 5 s in one zone, and of 18 s in the other."""
    (stock := tmp_path / "stock.csv").write_text(
        "sku,zone,position_m\nfar1,1,10\nnear1,1,1\nfar2,2,10\nnear2,2,1\n"
    )
    orders = (Order("a", (Line("far1", 30), Line("near2"))), Order("b", (Line("near1"), Line("far2", 30))))
    keys = {"speed_m_per_s": 1, "stop_seconds": 10, "grab_seconds": 1, "unload_seconds": 5, "sort_seconds": 3}
    return {
        "orders": OrderFile(orders, 4, 0, ()),
        "stock": stock.as_posix(),
        "zones": 2,
        "batch_orders": 1,
        **keys,
    }


@pytest.mark.parametrize(("pacing", "seconds"), [("synchronised", 65 + 65), ("run-ahead", 65 + 18)])
def test_a_worked_example_takes_as_long_as_its_pacing_says(lopsided, pacing, seconds):
    summary = simulate(run_of("zones", pacing=pacing, **lopsided))
    assert summary["cells"]["zones"]["picking_seconds"] == pytest.approx(seconds)
    assert summary["plant_seconds"] == pytest.approx(seconds + 2 * 3)
    assert summary["violations"] == []


def test_a_replay_with_the_other_pacing_differs_first_where_a_zone_would_not_wait(lopsided, tmp_path):
    simulate(run_of("zones", **lopsided), tmp_path / "run.journal")
    first = replay(tmp_path / "run.journal", ["cells.zones.pacing=run-ahead"])["differences"][0]
    assert (first["time"], first["theirs"], first["ours"]) == (18, "nothing", "start zone=2 batch=2")


def test_a_slow_sorter_holds_the_pickers_back_once_the_buffer_is_full():
    summary = simulate(
        run_of("zones", pacing="run-ahead", sort_seconds=100, buffer_batches=1, demand__orders=12)
    )
    assert summary["violations"] == []
    assert summary["cells"]["zones"]["utilisation"] < 0.3


def test_the_checker_catches_a_zone_that_does_not_wait(lopsided):
    simulation = Simulation(run_of("zones", **lopsided))
    simulation.controller.cells["zones"].control._pacing = RunAhead()
    assert [violation["check"] for violation in simulation.complete()["violations"]] == ["out-of-step"]


def test_the_checker_catches_an_overrun_buffer():
    simulation = Simulation(run_of("zones", sort_seconds=100, buffer_batches=1, demand__orders=12))
    control = simulation.controller.cells["zones"].control
    control.config = control.config.model_copy(update={"buffer_batches": 3})
    assert {violation["check"] for violation in simulation.complete()["violations"]} == {"capacity"}


def test_a_repeated_start_is_harmless_and_one_out_of_turn_is_flagged():
    simulation = Simulation(run_of("zones"))
    simulation.run_until(10)
    machine = simulation.world.machines["zones"]
    machine.command(Start(1, 1))
    assert machine.violations == []
    machine.command(Start(1, 2))
    assert [violation.check for violation in machine.violations] == ["bad-command"]


def test_the_papers_worked_examples_and_its_recommended_design_reproduce():
    results = list(islice(rows(quick=True), 18))
    assert [row for row in results if not row.holds] == []
    assert results[-1].claim.startswith("Table 3, 3 zones, batch 3")
