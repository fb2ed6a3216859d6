"""The soak can fail: it catches each bug, and the command that it prints shows the bug again."""

import pytest

from tests.soak.broken import BUGS


@pytest.mark.parametrize("name", BUGS)
def test_a_bug_is_caught_shrunk_and_reproduced(name, soak, monkeypatch):
    bug = BUGS[name]
    with monkeypatch.context() as patch:
        bug.plant_it(patch)
        (failure,) = soak(f"twin soak {bug.plant}", *bug.options)["failures"]
        assert failure["check"] == bug.check
        assert len(failure["faults"]) <= 2
        (again,) = soak(failure["reproduce"])["failures"]
    assert [again[key] for key in ("check", "time", "detail")] == [
        failure[key] for key in ("check", "time", "detail")
    ]
