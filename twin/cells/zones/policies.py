"""Which orders share a batch, and when a zone may go on to the next one."""

from collections.abc import Callable, Sequence
from typing import Protocol

from twin.cells.picking.policies import Batching, FirstCome


class Pacing(Protocol):
    def may_start(self, zone: int, finished: Sequence[int]) -> tuple[bool, str]:
        """Whether an idle zone may start its next batch ahead of others, and the reason.

        ``finished[zone - 1]`` is the last batch that a zone has unloaded. The slowest zones start without
        asking, and no zone is asked about while the buffer lanes are full.
        """


class Synchronised:
    """The paper's rule: a cycle ends with its slowest zone."""

    def may_start(self, zone: int, finished: Sequence[int]) -> tuple[bool, str]:
        return False, "waits for the slowest zone"


class RunAhead:
    """A light batch in one zone makes up for a heavy one later, so nobody waits while there is buffer."""

    def may_start(self, zone: int, finished: Sequence[int]) -> tuple[bool, str]:
        lead = finished[zone - 1] - min(finished)
        return True, f"the buffer has room; batches ahead of the slowest zone: {lead}"


BATCHING: dict[str, Callable[[], Batching]] = {"fcfs": FirstCome}
PACING: dict[str, Callable[[], Pacing]] = {"synchronised": Synchronised, "run-ahead": RunAhead}
