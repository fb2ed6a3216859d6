"""The first promise of CONTRIBUTING.md: what has been released stays."""

from tests.plants import run_of
from tests.promises.surface import released, surface
from twin.runtime.simulation import Simulation


def test_nothing_released_is_gone_and_nothing_is_added_unawares():
    now = surface()
    assert sorted(released() - now) == [], "users count on these"
    assert sorted(now - released()) == [], "to promise these for good, run python -m tests.promises.surface"


def test_the_simulation_is_where_the_manual_says():
    simulation = Simulation(run_of("sorter"))
    simulation.run_until(60)
    assert simulation.world.env.now == simulation.controller.now == 60
