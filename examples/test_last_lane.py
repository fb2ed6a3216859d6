from last_lane import KeepTheLastLane

from twin.testing import soak_policy


def test_it_keeps_sorting_through_faults():
    report = soak_policy(KeepTheLastLane, "sorter", "cells.sorter.policy", duration="2h")
    assert report["results"][0]["cells"]["sorter"]["throughput_ratio"] > 0.5
