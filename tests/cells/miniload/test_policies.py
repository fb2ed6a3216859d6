import sys
from types import SimpleNamespace

import pytest

from tests.plants import run_of
from twin.cells.miniload.signals import Job
from twin.planning.slotting.rack import Slot
from twin.runtime.simulation import simulate


class FarthestFirst:
    def choose(self, cycle):
        return cycle.open_slots[0], max(cycle.retrievals, key=lambda each: each.slot), "farthest"


class FarEnd:
    def slots(self, tray):
        return tray.open_slots()[-1:], "the far end"


class DoubleBooks:
    def slots(self, tray):
        return [Slot(1, 5, 1)], "taken"


class Refuses:
    def slots(self, tray):
        return [], "no"


class Raises:
    def choose(self, cycle):
        raise KeyError


@pytest.fixture(autouse=True)
def users_module(monkeypatch):
    monkeypatch.setitem(sys.modules, "site_policies", SimpleNamespace(**globals()))


def test_a_users_policies_decide(rig):
    run = rig("abc", picking="site_policies:FarthestFirst", storage="site_policies:FarEnd")
    assert run.complete()["alarms"] == []
    assert [job.fetch_tray for job in run.sent(Job)[:3]] == [3, 2, 1]
    assert run.sent(Job)[2].store_column == 6


@pytest.mark.parametrize(
    ("key", "policy"), [("storage", "DoubleBooks"), ("storage", "Refuses"), ("picking", "Raises")]
)
def test_a_faulty_policy_is_alarmed_and_overruled(rig, key, policy):
    summary = rig("abc", **{key: f"site_policies:{policy}"}).complete()
    assert [alarm["code"] for alarm in summary["alarms"]] == ["policy"]
    assert (summary["violations"], summary["orders"]["completed"]) == ([], 1)


def test_interleaving_beats_the_papers_best_and_compact_zones_add_to_it():
    def lines_per_hour(**keys):
        return simulate(run_of("miniload", demand__lines=750, **keys))["cells"]["miniload"]["lines_per_hour"]

    papers_best, interleaved = lines_per_hour(), lines_per_hour(picking="interleaved")
    assert 1.07 * papers_best < interleaved < lines_per_hour(picking="interleaved", compact_zones=True)
