"""The first promise of CONTRIBUTING.md: what has been released stays."""

from tests.promises.surface import released, surface


def test_nothing_released_is_gone_and_nothing_is_added_unawares():
    now = surface()
    assert sorted(released() - now) == [], "users count on these"
    assert sorted(now - released()) == [], "to promise these for good, run python -m tests.promises.surface"
