"""One direction of a link while it is faulty."""

from collections import deque
from collections.abc import Iterable
from random import Random

from twin.core.signals import Write
from twin.core.tags import Block, Values

_LOST_SHARE = 0.3
_DELAY_SECONDS = (0.2, 4.0)
_REPEATED_WRITES = 6


class FaultyLink:
    """Keeps writes in order, as TCP does.

    Tags are state, not messages: when a loss ends, the other side sees the latest value of each block that
    it missed, as it would on connecting again.
    """

    def __init__(self, random: Random) -> None:
        self._random = random
        self._delay_seconds = random.uniform(*_DELAY_SECONDS)
        self._on_the_way: deque[tuple[float, Write]] = deque()
        self._recent: deque[Write] = deque(maxlen=_REPEATED_WRITES)
        self._missed: dict[Block, Values] = {}

    def put(self, writes: Iterable[Write], faults: Iterable[str], now: float) -> None:
        """``faults`` are the kinds that afflict the link at this moment."""
        active, random = set(faults), self._random
        lost_share = 1.0 if "silence" in active else _LOST_SHARE if "loss" in active else 0.0
        if not lost_share:
            writes, self._missed = [*self._missed.items(), *writes], {}
        due = now + self._delay_seconds * ("delay" in active)
        for write in writes:
            self._missed.pop(write[0], None)
            if lost_share and random.random() < lost_share:
                self._missed[write[0]] = write[1]
                continue
            self._recent.append(write)
            again = self._recent if "repeats" in active and random.random() < 0.5 else ()
            self._on_the_way.extend((due, each) for each in (write, *again))

    def take(self, now: float) -> list[Write]:
        arrived = []
        while self._on_the_way and self._on_the_way[0][0] <= now:
            arrived.append(self._on_the_way.popleft()[1])
        return arrived

    def forget(self) -> None:
        """One side has started afresh, and so has the connection."""
        for kept in (self._on_the_way, self._recent, self._missed):
            kept.clear()

    @property
    def empty(self) -> bool:
        return not self._on_the_way and not self._missed
