"""Users' own policies: where they are found, and what happens when they misbehave."""

import runpy
import sys
import threading
from pathlib import Path

import pytest

import twin.policies
from tests.plants import run_of
from twin.runtime.simulation import simulate
from twin.testing import soak_policy

EXAMPLES = Path(__file__).parents[3] / "examples"
KEY = "cells.sorter.policy"


class Raises:
    def admit(self, order, loop):
        return 1 / 0


class Exits:
    def admit(self, order, loop):
        sys.exit(3)


class Cheats:
    def admit(self, order, loop):
        return "lane 99"


class Spins:
    deadline_seconds = 0.02

    def admit(self, order, loop):
        while True:
            pass


class Blocks(Spins):
    def admit(self, order, loop):
        threading.Event().wait()


FLAWS = {
    Raises: "ZeroDivisionError",
    Exits: "SystemExit",
    Cheats: "illegal choice 'lane 99'",
    Spins: "overran its deadline of 0.02 s",
    Blocks: "overran its deadline of 0.02 s",
}


@pytest.mark.parametrize("policy", FLAWS)
def test_a_flawed_policy_fails_a_soak(policy, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(AssertionError, match=f"(?s)^policy at .*{FLAWS[policy]}.*twin soak sorter --set"):
        soak_policy(policy, "sorter", KEY)


@pytest.mark.parametrize("policy", FLAWS)
def test_outside_a_soak_it_raises_an_alarm_and_the_default_decides(policy):
    flawed = simulate(run_of("sorter", demand__waves=1, policy=f"{__name__}:{policy.__name__}"))
    assert flawed["alarms"] == [{"cell": "sorter", "code": "policy", "raised": 1}]
    assert flawed["cells"] == simulate(run_of("sorter", demand__waves=1))["cells"]


def test_the_worked_example_passes_its_own_test(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    runpy.run_path(str(EXAMPLES / "test_last_lane.py"))["test_it_keeps_sorting_through_faults"]()


def test_a_policy_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (metadata := tmp_path / "site_rules-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: site-rules\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(f"[warehouse_twin.policies]\nhouse-rule = {__name__}:Cheats\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert simulate(run_of("sorter", demand__waves=1, policy="house-rule"))["alarms"][0]["code"] == "policy"


def test_a_policy_in_the_current_folder_is_found(soak):
    Path("rule_here.py").write_bytes((EXAMPLES / "last_lane.py").read_bytes())
    assert soak(f"twin soak sorter --duration 1m --set {KEY}=rule_here:KeepTheLastLane")["ok"]


def test_the_manual_names_every_protocol_that_a_key_takes():
    manual = (EXAMPLES.parent / "docs/policies.md").read_text(encoding="utf-8")
    assert [name for name in twin.policies.__all__ if f"`{name}`" not in manual] == []
