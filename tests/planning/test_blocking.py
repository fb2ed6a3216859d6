from random import Random

import pytest

from twin.planning import blocking
from twin.studies.blocking import narrow_ring, wide_ring


def test_the_formulas_give_the_published_values():
    assert blocking.narrow_aisle(0.3, 20) == pytest.approx(0.015306, abs=1e-6)
    assert blocking.narrow_aisle_instant_walk(0.3, 20) == pytest.approx(0.129870, abs=1e-6)


@pytest.mark.parametrize("density", [0.3, 0.7])
def test_the_formulas_agree_with_simulated_pickers(density):
    random = Random(0)
    unit_walk, instant_walk = (narrow_ring(density, 6, walk, 30_000, random) for walk in (1, 0))
    assert unit_walk == pytest.approx(blocking.narrow_aisle(density, 6), rel=0.05)
    assert instant_walk == pytest.approx(blocking.narrow_aisle_instant_walk(density, 6), rel=0.05)
    assert wide_ring(density, 6, 100_000, random) == pytest.approx(blocking.wide_aisle(density, 6), rel=0.1)


def test_a_density_that_is_no_probability_is_refused():
    with pytest.raises(ValueError, match="density"):
        blocking.wide_aisle(1.5, 20)
