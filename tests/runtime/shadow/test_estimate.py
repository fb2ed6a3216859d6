"""The estimate. benchmarks/shadow.py counts how often its interval holds the true gain."""

from dataclasses import replace

import pytest

from tests.plants import run_of
from twin.runtime.shadow.estimate import Observed, estimate, in_words
from twin.runtime.simulation import Simulation

SMALL = {"wave_totes": 40, "lanes": 6, "demand__profile": "D"}


def watched(run, seconds):
    simulation = Simulation(replace(run, duration_seconds=seconds))
    observed = Observed(simulation.controller)
    simulation.complete()
    return list(observed.ended)


@pytest.fixture(scope="module")
def incumbent():
    run = run_of("sorter", release="sequential", **SMALL)
    return run.plant, watched(run, 3600)


@pytest.mark.slow
def test_a_real_gain_is_shown_with_its_interval_beside_the_twins_error():
    """An hour holds six waves, and so the error of one hour scatters by 6%."""
    theirs = run_of("sorter", release="sequential", **SMALL)
    found = estimate(run_of("sorter", **SMALL), theirs.plant, watched(theirs, 4 * 3600))
    assert found["verdict"] == "gain"
    assert 0 < found["gain_low"] < found["estimated_gain"] < found["gain_high"]
    assert found["twin_error"] == pytest.approx(0, abs=0.05)
    assert "a gain of +" in in_words(found)[0]


def test_no_change_is_no_gain_and_a_short_watch_is_too_little_data(incumbent):
    plant, ended = incumbent
    same = run_of("sorter", release="sequential", **SMALL)
    assert [estimate(same, plant, ended)[key] for key in ("verdict", "gain_low", "gain_high")] == [
        "no gain shown",
        0,
        0,
    ]
    assert estimate(same, plant, ended[:20])["verdict"] == "too little data"
    assert estimate(same, plant, []) is None
    assert "too little data" in in_words(None)[0]


def test_a_twin_that_does_not_fit_the_line_says_so(incumbent):
    wrong = run_of("sorter", **SMALL)
    found = estimate(wrong, wrong.plant, incumbent[1])
    assert found["twin_error"] > 0.1 and not found["twin_fits"]
    assert "do not rely" in in_words(found)[0]


def test_a_line_that_waits_for_totes_is_played_with_their_arrivals():
    ended = watched(run_of("conveyor", demand__totes_per_hour=300), 900)
    ended = [
        replace(each, order=replace(each.order, released=0.0), seen_at=each.ended_at - 30) for each in ended
    ]
    run = run_of("conveyor", demand__totes_per_hour=9000)
    found = estimate(run, run.plant, ended, feed_unseen=True)
    assert (found["arrivals"], found["twin_fits"]) == ("as they were first scanned", True)
