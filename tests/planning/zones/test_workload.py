import random
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.planning.zones import workload

# The paper's case, in its own feet and minutes: the formulas hold in any consistent units.
DIETZ = workload.Workload(40, 48, walked_m=880, speed_m_per_s=50, line_seconds=0.29, unload_seconds=2)


def test_a_cycle_is_walk_picks_and_unloading_plus_the_allowance():
    assert workload.mean_cycle_seconds(DIETZ, 4, 4) == pytest.approx(8.8 + 13.92 + 2)
    assert workload.cycle_seconds(DIETZ, 4, 4) == pytest.approx(24.72 * 1.245)


def test_a_single_zone_needs_no_allowance():
    assert workload.imbalance(1, 48) == 0


@pytest.mark.parametrize(("shift", "zones"), [(400, 3), (380, 4), (1, 9)])
def test_zones_are_added_until_the_day_fits_the_shift(shift, zones):
    assert workload.fewest_zones(DIETZ, 4, shift, most=9) == zones


@given(st.floats(1, 3000), st.floats(1, 100), st.floats(0.5, 5))
def test_the_best_batch_walks_least_of_all_whole_sizes(aisle, lines, lane):
    def walk(batch):
        return 2 * aisle / batch + lines * batch * lane / 2

    assert walk(workload.best_batch(aisle, lines, lane)) == pytest.approx(min(map(walk, range(1, 200))))


def test_the_mean_walked_share_matches_sampling_where_the_papers_runs_low():
    skew, draw = workload.skew(0.16), random.Random(0)
    sampled = fmean(max(draw.random() ** (1 / skew) for _ in range(4)) for _ in range(20_000))
    assert workload.mean_walked_share(4, skew) == pytest.approx(sampled, abs=0.01)
    assert workload.walked_share(4, skew) < sampled - 0.1
