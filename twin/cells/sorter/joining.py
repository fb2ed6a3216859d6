"""How a watcher that joined midway, or missed something, finds its feet.

It forgets the loop, and learns each order from the incumbent's picks. It knows enough once every tote on the
loop was picked under its eyes.
"""

from twin.cells.sorter import waves
from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.signals import Pick
from twin.cells.sorter.state import Doubt, Lane, Passage, Place, SorterState, WaveRecord
from twin.core.control import Cancelled


def forget(state: SorterState, uptime: float) -> list[Cancelled]:
    cancelled = [Cancelled(job.id) for job in state.jobs.values()]
    for forgotten in (state.jobs, state.totes, state.passages, state.to_close):
        forgotten.clear()
    state.upstream, state.to_repick, state.unsent = [], [], 0
    state.lanes = [Lane() for _ in state.lanes]
    state.next_wave, state.latest_wave = WaveRecord(state.next_wave.number), WaveRecord(0)
    state.doubt = Doubt(stranger_at=uptime)
    return cancelled


def skip_to(state: SorterState, doubt: Doubt, pick: Pick) -> list[Cancelled]:
    """The incumbent dealt with the orders before this one while we were not looking."""
    backlog, cancelled = state.backlog, []
    while backlog and backlog[0].label != pick.order:
        cancelled.append(Cancelled(backlog.popleft().id))
    doubt.picks_match = bool(backlog)
    return cancelled


def review(config: SorterConfig, state: SorterState, doubt: Doubt, scan: Passage, may_reserve: bool) -> None:
    """``may_reserve``: a lane that looks free may be kept for some order, which no command would show."""
    tote = state.totes.get(scan.barcode)
    if tote is None or tote.place is not Place.SCANNED:
        if scan.barcode:
            doubt.stranger_at = scan.since
        return
    job, loop = state.jobs[tote.order], config.loop
    doubt.new_totes_arrived |= doubt.first_whole_wave is not None and job.wave >= doubt.first_whole_wave
    strangers_gone = scan.since - doubt.stranger_at > loop.totes * loop.gap_seconds + loop.section3_seconds
    others_wait = any(other is not job and other.eligible_at is not None for other in waves.unassigned(state))
    if doubt.picks_match and doubt.new_totes_arrived and strangers_gone and not (may_reserve and others_wait):
        state.doubt = None
