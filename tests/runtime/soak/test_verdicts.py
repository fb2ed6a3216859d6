"""A sound controller passes on any plant that can work, and the verdict says what was tried."""

from collections import Counter
from dataclasses import replace
from itertools import islice
from pathlib import Path

import pytest

from tests.plants import run_of
from tests.runtime.simulation.test_judge import YEAR, file_of
from tests.runtime.soak.random_plants import hurried
from twin.cells.sorter import waves
from twin.core.orders import Line, Order
from twin.runtime import recovery
from twin.runtime.controller import Controller
from twin.runtime.controller.cell import Cell
from twin.runtime.journal.file import Journal
from twin.runtime.live.intake.requests import Intake
from twin.runtime.plant import Run, load_plant
from twin.runtime.plant.demand import made_up
from twin.runtime.simulation.incidents import Incident
from twin.runtime.soak.campaign import incidents_of, kinds_of
from twin.runtime.soak.virtual import soak_virtually

LINK = '[links.p]\nurl = "modbus://127.0.0.1:5020"\n'


def cells(*tables):
    """A plant file in which each cell feeds the next."""
    text = LINK + "".join(f'[cells.c{n}]\nlink = "p"\n{table}\n' for n, table in enumerate(tables))
    Path("p.toml").write_text(
        text + "".join(f'[[flows]]\nfrom = "c{n}"\nto = "c{n + 1}"\n' for n in range(len(tables) - 1))
    )
    return "p.toml"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(10), 83, 246, 261, 343, 392, 486])  # the last have failed before
def test_a_random_plant_passes(seed):
    run, incidents = hurried(seed)
    outcome = soak_virtually(run, incidents)
    assert outcome.violation is None
    assert set(outcome.faults) == kinds_of(run)


@pytest.mark.parametrize("plant", ["sorter", "plant"])
def test_every_kind_strikes_within_an_hour_and_the_mix_varies(plant):
    no_reads = set()
    for seed in range(8):
        run = run_of(plant, seed=seed, seconds=3600)
        assert {each.kind for each in incidents_of(run)} == kinds_of(run)
        days = list(incidents_of(replace(run, duration_seconds=86_400)))
        no_reads.add(Counter(each.kind for each in days)["no-read"])
        assert {each.when for each in days} >= {None, "command"}
    assert min(no_reads) < max(no_reads) / 10


def test_the_verdict_names_what_never_struck(twin):
    code, out, _ = twin("twin soak brigade --duration 2m", "--set", "faults=[{kind='loss',at=5}]")
    assert code == 0
    struck, _, never = out.partition("Faults that never occurred")
    assert "loss 1" in struck and "power-cut" in never and "loss," not in never.replace("memory-loss", "")


@pytest.mark.parametrize(
    "line",
    [
        """workstation --duration 40m --set journal.snapshot_entries=10"""
        """ --set "faults=[{kind='controller-restart',per_hour=30,duration=90}]" """,
        "brigade --set cells.brigade.capacity=5 --duration 1m",
        "miniload --duration 1m --set soak.patience=20m"
        " --set cells.miniload.columns=2 --set cells.miniload.levels=3",
    ],
)
def test_a_plant_that_is_only_odd_or_slow_passes(soak, line):
    report = soak(f"twin soak {line} --set soak.mix=0")
    assert report["failures"] == []
    assert report["results"][0]["orders"]["held"] == 0


@pytest.mark.slow
def test_new_stock_is_no_leak(soak):
    keys = ("aisles=6", "demand.putaways_per_hour=60", "demand.lines_per_order=1")
    options = "".join(f" --set cells.miniload.{key}" for key in keys)
    assert soak(f"twin soak miniload --duration 90m --set soak.mix=0{options}")["failures"] == []


def test_made_up_orders_fit_the_stock_of_a_cell_downstream(soak):
    plant = cells('kind = "brigade"\ndemand.lines_per_order = 2', 'kind = "miniload"\ncolumns = 4')
    (result,) = soak(f"twin soak {plant} --duration 1m --set soak.mix=0")["results"]
    assert result["ok"] and result["orders"]["completed"] == result["orders"]["accepted"]


def test_cells_without_a_sku_in_common_are_refused(twin):
    Path("s.csv").write_text("sku,face\nnut,1\n")
    code, _, err = twin("twin check", cells('kind = "brigade"\nstock = "s.csv"', 'kind = "miniload"'))
    assert code == 2
    assert "no SKU is in stock in each of c0 and c1" in err


def test_a_tote_whose_scan_was_lost_before_a_long_stop_is_not_held_against_the_controller():
    faults = [
        Incident(300.0, "plc-memory-loss", "plc", 5.0),
        Incident(300.5, "emergency-stop", "sorter", 240.0),
    ]
    faults.insert(0, Incident(294.0, "silence", "plc", 8.0))
    outcome = soak_virtually(replace(run_of("sorter", endless=True), duration_seconds=900.0), faults)
    assert outcome.violation is None
    assert outcome.summary["cells"]["sorter"]["late_decisions"] > 0


def test_where_faults_spoil_every_order_more_are_made_up():
    drops = [Incident(0.0, "dropped-pick", "workstation", 0.0)] * 100
    run = replace(run_of("workstation", endless=True, repicks=0), duration_seconds=1.0)
    outcome = soak_virtually(run, drops)
    assert outcome.violation is None
    assert outcome.summary["orders"]["completed"] > 0 and outcome.rightly_held > 0


@pytest.mark.parametrize(("kind", "check"), [("controller-restart", None), ("dropped-pick", "held-orders")])
def test_a_rate_of_ones_own_ends_the_excuses_only_for_its_like(kind, check):
    plant = load_plant(
        "workstation", ["cells.workstation.repicks=0", f"faults=[{{kind='{kind}',per_hour=1}}]"]
    )
    drops = [Incident(0.0, "dropped-pick", "workstation", 0.0)] * 20
    violation = soak_virtually(Run(plant, duration_seconds=1.0, endless=True), drops).violation
    assert (violation and violation.check) == check


def test_a_run_that_completes_no_order_fails(soak):
    Path("o.csv").write_text("order,sku\nA,x\nA,y\n")
    (failure,) = soak("twin soak brigade --orders o.csv --set cells.brigade.capacity=1")["failures"]
    assert failure["detail"].startswith("no order was completed, of 1")


def test_orders_that_end_as_fast_as_they_are_made_do_not_hang_the_soak(monkeypatch):
    def refuse(*_):
        raise ValueError("it does not fit")

    monkeypatch.setattr(waves, "job_for", refuse)
    monkeypatch.setattr("twin.runtime.soak.host._ENDLESS_ORDERS", 200)
    assert "end as fast as" in soak_virtually(run_of("sorter", seconds=60, endless=True), ()).violation.detail


def test_a_standstill_names_the_order_and_what_it_waits_for(monkeypatch):
    monkeypatch.setattr(waves, "_reason_to_release", lambda *_: "")
    run = run_of("sorter", seconds=60, endless=True, overrides=["soak.patience=10m"])
    assert soak_virtually(run, ()).violation.detail.endswith(
        "order W1-1 waits: sorter has done 0 of 1 of W1-1/1"
    )


def test_years_without_an_order_are_passed_over():
    lines = (Line("x"), Line("y"))
    run = run_of(
        "sorter", seconds=60, orders=file_of(Order("A", lines), Order("B", lines, released=9 * YEAR))
    )
    outcome = soak_virtually(run, ())
    assert (outcome.violation, outcome.summary["orders"]["completed"]) == (None, 2)
    assert outcome.effort < 5000


def test_a_crash_loses_the_decisions_that_were_not_written(monkeypatch):
    decided, commit = [], Cell.commit
    monkeypatch.setattr(Cell, "commit", lambda cell, decision: decided.append(commit(cell, decision)))
    totals = []
    for kind in ("controller-restart", "controller-crash"):
        recover = recovery.recover

        def noting(journal, run, recover=recover):
            totals.append(len(decided) - sum(1 for _ in journal.entries(role="command")))
            return recover(journal, run)

        with monkeypatch.context() as patch:
            patch.setattr(recovery, "recover", noting)
            decided.clear()
            run = run_of("sorter", seconds=300, demand__waves=1)
            assert soak_virtually(run, [Incident(200.0, kind, "", 5.0, when="command")]).violation is None
    assert totals[0] == 0 < totals[1]


def test_an_intake_that_takes_a_repeat_for_a_new_order_is_caught(monkeypatch):
    run, repeat = run_of("zones", seconds=300, endless=True), [Incident(60.0, "intake-repeat", "", 60.0)]
    assert soak_virtually(run, repeat).violation is None
    monkeypatch.setattr(Intake, "_new_among", lambda _, orders: {o.id: (o, o.digest()) for o in orders})
    assert soak_virtually(run, repeat).violation.check in ("intake", "false-report")


@pytest.mark.parametrize("kind", ["sorter", "miniload", "workstation", "aisles", "brigade"])
def test_made_up_orders_have_quantities_and_skus_unless_they_are_the_papers(kind):
    def lines(run):
        return [line for batch in islice(made_up(run, kind), 3) for order in batch for line in order.lines]

    varied, papers = lines(run_of(kind)), lines(replace(run_of(kind), varied=False))
    assert len(varied) == len(papers)
    assert {line.quantity for line in papers} == {1} < {line.quantity for line in varied}
    assert len({line.sku for line in varied}) > 10


@pytest.mark.parametrize("first_release", [True, False])
def test_a_journal_carries_on_with_the_demand_that_it_began_with(tmp_path, first_release):
    run = run_of("workstation")
    journal = Journal(tmp_path / "j", run.plant)
    recovery.begin(journal, Controller(run), "run")
    if first_release:
        del journal.meta["demand"]
    (order, *_) = recovery.recover(journal, run)[0].desk.next_for("workstation", 0.0, hungry=True).orders
    journal.close()
    assert (order.lines == (Line("P1"),)) == first_release


def test_a_policys_error_says_where_it_was_raised_or_what_is_legal(soak):
    Path("mine.py").write_text(
        "class Raises:\n    def admit(self, order, loop):\n        return ()[1]\n\n"
        "class Curt:\n    def admit(self, order, loop):\n        return False\n"
    )
    for name, words in (
        ("Raises", "in mine.py, line 3"),
        ("Curt", "must return True or False, and a reason"),
    ):
        report = soak(
            f"twin soak sorter --duration 5m --set soak.mix=0 --set cells.sorter.policy=mine:{name}"
        )
        assert words in report["failures"][0]["detail"]
