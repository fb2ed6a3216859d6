from collections import deque

from hypothesis import given
from hypothesis import strategies as st

from twin.cells.queues import enqueue


@given(st.lists(st.lists(st.integers(0, 3), max_size=4), max_size=5))
def test_orders_wait_by_rank_and_then_by_arrival_however_they_are_grouped(groups):
    waiting, everyone = deque(), []
    for ranks in groups:
        newcomers = [(rank, len(everyone) + place) for place, rank in enumerate(ranks)]
        everyone += newcomers
        enqueue(waiting, newcomers, lambda order: order[0])
        assert list(waiting) == sorted(everyone)
