"""The soak can fail: it catches each bug, and the command that it prints shows the bug again."""

import pytest

from tests.plants import run_of
from tests.runtime.soak.broken import BUGS
from twin.runtime.simulation.incidents import Incident
from twin.runtime.soak.virtual import soak_virtually


@pytest.mark.slow
@pytest.mark.parametrize("name", BUGS)
def test_a_bug_is_caught_shrunk_and_reproduced(name, soak, monkeypatch):
    bug = BUGS[name]
    with monkeypatch.context() as patch:
        bug.plant_it(patch)
        (failure,) = soak(f"twin soak {bug.plant}", *bug.options)["failures"]
        assert failure["check"] == bug.check
        assert len(failure["faults"]) <= 3
        patch.setattr("twin.runtime.soak.campaign.shrink", lambda case, _: case)  # once is enough
        (again,) = soak(failure["reproduce"])["failures"]
    assert [again[key] for key in ("check", "time", "detail")] == [
        failure[key] for key in ("check", "time", "detail")
    ]


def test_a_restart_does_not_hide_a_leak_by_wiping_it(monkeypatch):
    BUGS["leaks_per_tote"].plant_it(monkeypatch)
    restart = Incident(3700.0, "controller-restart", "", 5.0)
    outcome = soak_virtually(run_of("sorter", seconds=7200, endless=True), [restart])
    assert outcome.violation.detail.startswith("sorter.history grew steadily")
    assert outcome.seconds < 4000
