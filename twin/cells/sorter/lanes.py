"""Which order holds which lane.

The paper hands a lane on when its order's last tote is scanned, before that tote has reached it. If the
tote then misses the lane, the next order must stay out. So a lane keeps a queue of claims, each divert
names a guard (the oldest unconfirmed tote of another order), and the PLC refuses the divert if that tote
or a later one has missed. When we hear of the miss we drop the later claims, and both sides agree again.
"""

from collections.abc import Mapping

from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.state import Job, Passage, SorterState

SUSPECT_AFTER_REFUSALS = 3


def none_free(kept: Mapping[int, str]) -> str:
    """The reason for another lap. A lane that is kept for an order looks free to whoever stands beside it."""
    reasons = (f"lane {lane} is kept for order {label}" for lane, label in sorted(kept.items()))
    return "; ".join(reasons) or "no lane is free"


class Lanes:
    def __init__(self, config: SorterConfig, state: SorterState) -> None:
        self._state = state
        self._on_scan = config.handover == "scan"
        self.free = {number for number in range(1, len(state.lanes) + 1) if self._is_free(number)}

    def best_free(self) -> int:
        """The lowest free lane, passing over any that keeps refusing totes."""
        lanes = self._state.lanes
        return min(self.free, key=lambda n: (lanes[n - 1].refusals >= SUSPECT_AFTER_REFUSALS, n))

    def kept(self) -> dict[int, str]:
        """The lanes that wait for the first tote of an order, and its label."""
        jobs, lanes = self._state.jobs, enumerate(self._state.lanes, 1)
        return {n: lane.claims[-1] for n, lane in lanes if lane.claims and not jobs[lane.claims[-1]].sent}

    def guard(self, number: int, job: Job) -> int:
        passages, totes = self._state.passages, self._state.totes
        for tracked in self._state.lanes[number - 1].inbound:
            tote = totes.get(passages[tracked].barcode)
            if tote is None or tote.order != job.label:
                return tracked
        return 0

    def claim(self, number: int, job: Job) -> None:
        self.vacate(job)
        claims = self._state.lanes[number - 1].claims
        if claims and not (reserved := self._state.jobs[claims[-1]]).sent:
            self.vacate(reserved)  # only an incumbent overrides a reservation
        claims.append(job.label)
        job.lane = number
        if not job.had_lane:
            job.had_lane = True
            self._state.latest_wave.had_lane += job.wave == self._state.latest_wave.number
        self._review(number)

    def vacate(self, job: Job) -> None:
        if number := job.lane:
            self._state.lanes[number - 1].claims.remove(job.label)
            job.lane = 0
            self._review(number)

    def send(self, job: Job, passage: Passage) -> None:
        passage.counted = True
        job.sent += 1
        self._state.unsent -= 1
        if job.sent == job.size:
            self._review(job.lane)

    def missed(self, job: Job, passage: Passage) -> None:
        """A tote did not enter its lane: its order holds the lane again, and those behind it lose it."""
        self._unsend(job, passage)
        state = self._state
        lane = state.lanes[job.lane - 1]
        for label in lane.claims[lane.claims.index(job.label) + 1 :]:
            follower = state.jobs[label]
            for tracked in lane.inbound:
                doomed = state.passages[tracked]
                if doomed.counted and doomed.barcode in follower.barcodes:
                    self._unsend(follower, doomed)
            self.vacate(follower)
        self.review(job.lane)

    def in_service(self, number: int) -> bool:
        out = self._state.out_of_service
        return not out or f"lane-{number}" not in out

    def review(self, number: int) -> None:
        """A lane that is out of service keeps only the orders that have a tote in it, or on the way to it."""
        if not self.in_service(number):
            for label in list(self._state.lanes[number - 1].claims):
                if not (job := self._state.jobs[label]).sent:
                    self.vacate(job)
        self._review(number)

    def _unsend(self, job: Job, passage: Passage) -> None:
        passage.counted = False
        job.sent -= 1
        self._state.unsent += 1

    def _is_free(self, number: int) -> bool:
        claims = self._state.lanes[number - 1].claims
        if not self.in_service(number):
            return False
        if not claims:
            return True
        last = self._state.jobs[claims[-1]]
        return self._on_scan and last.sent >= last.size

    def _review(self, number: int) -> None:
        if self._is_free(number):
            self.free.add(number)
        else:
            self.free.discard(number)
