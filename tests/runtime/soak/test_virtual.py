"""Soaks in virtual time, as a user runs them."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.plants import run_of
from twin.runtime.journal.file import reading
from twin.runtime.plant.faults import LINK_FAULTS
from twin.runtime.shadow.replay import replay
from twin.runtime.soak.campaign import incidents_of
from twin.runtime.soak.growth import steady_growth
from twin.runtime.soak.virtual import soak_virtually

BEYOND_DEVICES = [*LINK_FAULTS, "controller-restart"]
STORM = "faults=[" + ",".join(f"{{kind='{kind}',per_hour=12}}" for kind in BEYOND_DEVICES) + "]"
WRONG_LANE = "{kind='force',tag='sorter.diverter.divert.*.lane',value=1,at='8m',duration='1m'}"


@pytest.mark.parametrize(
    "plant",
    ["sorter", "miniload --set cells.miniload.batch_lines=10", "workstation", "aisles", "brigade", "zones"],
)
def test_a_plant_comes_through_a_storm_on_its_link(soak, plant):
    report = soak(f"twin soak {plant} --duration 30m", "--set", STORM)
    (result,) = report["results"]
    assert report["failures"] == []
    assert set(BEYOND_DEVICES) <= set(result["faults"])
    assert result["orders"]["open"] == 0 < result["orders"]["completed"]


def test_a_journal_changes_nothing_and_replays_across_restarts(tmp_path):
    run, journal = run_of("sorter", seconds=900, endless=True, overrides=[STORM]), tmp_path / "soak.journal"
    outcome = soak_virtually(run, incidents_of(run), journal)
    assert outcome == soak_virtually(run, incidents_of(run))
    assert outcome.faults["controller-restart"] > 0
    replayed = replay(journal)
    assert (replayed["differing"], replayed["compared"]) == (
        0,
        outcome.summary["cells"]["sorter"]["decisions"],
    )


@pytest.mark.parametrize("kind", ["silence", "broker-restart", "plc-restart", "controller-restart"])
def test_the_plc_misses_the_controller_in_an_outage_and_nothing_is_lost(tmp_path, kind):
    fault = f"faults=[{{kind='{kind}',at=300,duration=40}}]"
    run = run_of("sorter", seconds=400, demand__waves=1, overrides=["soak.mix=0", fault])
    outcome = soak_virtually(run, incidents_of(run), tmp_path / "soak.journal")
    with reading(tmp_path / "soak.journal") as journal:
        stops = [each.time for each in journal.entries(role="notice") if '"stopped","text"' in each.data]
    assert len(stops) == 1 + (kind == "plc-restart")  # it halts, and then waits for its controller
    assert 300 <= stops[0] < 305
    assert outcome.violation is None
    assert outcome.summary["orders"]["completed"] == outcome.summary["orders"]["accepted"]


def test_a_failure_leaves_its_one_fault_a_command_a_journal_and_junit(twin):
    code, out, _ = twin("twin soak sorter --junit soak.xml --keep kept", "--set", f"faults=[{WRONG_LANE}]")
    assert code == 1
    assert out.count("\n  at ") == 1
    assert "force on sorter.diverter.divert.*.lane" in out
    (failure,) = ElementTree.parse("soak.xml").iterfind("testsuite/testcase/failure")
    command = failure.text.partition("Reproduce: ")[2]
    assert command in out
    assert replay(Path("kept/soak-sorter-seed0.journal"))["compared"] > 0
    code, again, _ = twin(command)
    assert code == 1
    assert failure.get("message") in again


def test_an_order_file_is_soaked_until_it_is_done(soak):
    Path("orders.csv").write_text("order,sku\n" + "".join(f"{n // 3},S{n}\n" for n in range(60)))
    report = soak("twin soak sorter --orders orders.csv")
    assert report["results"][0]["orders"]["completed"] == 20
    assert report["plant_seconds"] < 3600


@pytest.mark.parametrize(
    ("limit", "passes"),
    [
        ("at_least.sorter.totes_sorted=1", True),
        ("at_least.throughput_ratio=1", False),
        ("at_most.orders.completed=1", False),
    ],
)
def test_the_users_thresholds_decide(soak, limit, passes):
    failures = soak(f"twin soak sorter --duration 1m --set soak.{limit}")["failures"]
    assert [failure["check"] for failure in failures] == ([] if passes else ["threshold"])


def test_a_controller_that_gives_its_orders_up_does_not_pass(soak):
    losses = ("--set", "faults=[{kind='tote-removed',per_hour=200}]", "--set", "cells.sorter.repicks=0")
    (failure,) = soak("twin soak sorter --duration 10m", *losses)["failures"]
    assert failure["check"] == "held-orders"


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--live --external", "choose one"),
        ("--external --seeds 2", "one seed at a time"),
        ("--speed 5", "needs --live"),
        ("--seeds 0", "--seeds"),
        ("--duration forever", "not a duration"),
        ("--junit nowhere/soak.xml", "existing folder"),
        ("--set soak.at_most.sorter.stall=0", "did you mean 'sorter.stalls'"),
    ],
)
def test_bad_options_are_refused_before_the_soak_begins(twin, options, complaint):
    code, _, err = twin(f"twin soak sorter {options}")
    assert code == 2
    assert complaint in err


def test_only_a_floor_that_keeps_rising_is_growth():
    assert steady_growth([n + 50 * (n % 3) for n in range(24)]) == 18
    assert steady_growth([50 * (n % 5) for n in range(24)]) == 0
    assert steady_growth([min(n, 13) for n in range(24)]) == 0
    assert steady_growth([0] * 12 + [99] * 12) == 0
