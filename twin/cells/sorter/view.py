"""What a policy is shown while a tote is at scanner 2. Positions come from scans and travel times alone."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

from twin.cells.sorter import waves
from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.policies import SorterOrder
from twin.cells.sorter.state import Job, Passage, Place, SorterState, Tote
from twin.planning import loop
from twin.planning.loop import Conveyor, Situation, Traffic


class LoopView:
    """Times count from the scan, not from the asking, so a shadow that asks later gets the same answers."""

    def __init__(self, config: SorterConfig, state: SorterState, free_lanes: int, passage: Passage) -> None:
        self._config, self._state, self._passage = config, state, passage
        self.free_lanes = free_lanes

    @property
    def unassigned(self) -> list[Job]:
        return waves.unassigned(self._state)

    @property
    def gap_seconds(self) -> float:
        return self._config.loop.gap_seconds

    @property
    def lap_seconds(self) -> float:
        return loop.lap_seconds(self._traffic, self.conveyor, 0.0)

    def due_seconds(self, order: SorterOrder) -> list[float]:
        number = self._numbers.get(order.label, -1) if isinstance(order, Job) else -1
        return loop.due_seconds(number, self._traffic, self.conveyor, 0.0)

    @cached_property
    def conveyor(self) -> Conveyor:
        keys = self._config.loop
        return Conveyor(
            keys.between_scanners_seconds,
            keys.section1_totes + keys.section2_totes,
            keys.lap_seconds - keys.between_scanners_seconds,
            keys.gap_seconds,
            keys.merge_seconds,
            keys.induction_seconds,
        )

    @property
    def situation(self) -> Situation:
        config, state = self._config, self._state
        jobs = [state.jobs[label] for label in self._numbers]
        picked = [(barcode, tote) for barcode, tote in state.totes.items() if tote.place is Place.PICKED]
        return Situation(
            self._traffic,
            self._in_sequence(picked),
            [job.size - job.sent for job in jobs],
            [job.size - job.seen if config.needs_whole(job.size) else 0 for job in jobs],
            [bool(job.lane) for job in jobs],
            self.free_lanes,
            *waves.release_point(config, state),
        )

    @cached_property
    def _numbers(self) -> dict[str, int]:
        """The order at scanner 2 is number 0."""
        labels = dict.fromkeys([self._state.totes[self._passage.barcode].order, *self._state.jobs])
        return {label: number for number, label in enumerate(labels)}

    @cached_property
    def _traffic(self) -> Traffic:
        state, conveyor, numbers = self._state, self.conveyor, self._numbers
        longest_wait = self._config.loop.section4_totes * conveyor.gap_seconds  # before the merge
        cleared = self._from_scan(state.belt_cleared_to)
        belt, returning, queued = [], [], []
        for barcode, tote in state.totes.items():
            if tote.place is Place.UPSTREAM:
                queued.append((barcode, tote))
            elif tote.place in (Place.MERGED, Place.SCANNED) and barcode != self._passage.barcode:
                scanned = tote.place is Place.SCANNED
                merge_at = self._from_scan(tote.since) + (conveyor.return_seconds if scanned else 0.0)
                if scanned and merge_at > -longest_wait:
                    returning.append((merge_at, numbers[tote.order]))
                elif merge_at >= cleared:
                    belt.append((merge_at, numbers[tote.order]))
                else:
                    queued.append((barcode, tote))  # overtaken, so it went unread to the reject lane
        belt.sort()
        returning.sort()
        scan_at = [0.0]
        for merged_at, _ in belt:
            scan_at.append(max(merged_at + conveyor.belt_seconds, scan_at[-1] + conveyor.gap_seconds))
        return Traffic(
            [order for _, order in belt],
            scan_at[1:],
            [order for _, order in returning],
            [merge_at for merge_at, _ in returning],
            self._in_sequence(queued),
        )

    def _in_sequence(self, totes: Sequence[tuple[str, Tote]]) -> list[int]:
        """As the upstream scanner saw them. Those it has not seen are taken to be spread evenly."""
        places = {barcode: place for place, barcode in enumerate(self._state.upstream)}
        unknown = Counter(tote.order for barcode, tote in totes if barcode not in places)
        counted = dict.fromkeys(unknown, 0)
        keyed = []
        for barcode, tote in totes:
            share = 0.0
            if barcode not in places:
                counted[tote.order] += 1
                share = counted[tote.order] / (unknown[tote.order] + 1)
            joined = math.inf if tote.seen else tote.since  # a rejected tote rejoins at the back
            wave = self._state.jobs[tote.order].wave
            keyed.append((joined, wave, places.get(barcode, math.inf), share, self._numbers[tote.order]))
        return [key[-1] for key in sorted(keyed)]

    def _from_scan(self, uptime: float) -> float:
        # A shadow that joined midway has another origin of uptime, and must round as the driver does.
        return round((uptime - self._passage.since) * 1000) / 1000
