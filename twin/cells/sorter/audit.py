"""The periodic look for what has gone wrong quietly. It is why the loop never circulates for ever.

A stall has two causes. The loop can fill with incomplete orders while lanes stand free: then free lanes
go to any order. Or every lane can wait for totes that recirculation shuts out at the merge:
then some circulating totes go to the reject lane, and rejoin the induction's queue at its back.
Neither helps against a dead lane or answers that come too late: there, orders are given up in the end.
"""

from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.lanes import SUSPECT_AFTER_REFUSALS
from twin.cells.sorter.state import Place, SorterState
from twin.core.control import Alarm, Notice

AUDIT_SECONDS = 100.0


def find_missing(config: SorterConfig, state: SorterState, uptime: float) -> None:
    """Queue a new pick for each tote that is missing, or give its order up."""
    if state.queued_at is None or uptime - state.queued_at > config.stall_seconds:
        state.drained_at = uptime
    state.overdue = False
    long_ago = uptime - config.missing_seconds
    for barcode, tote in state.totes.items():
        if tote.since >= long_ago or tote.place in (Place.PICKED, Place.DIVERTING):
            continue
        if tote.place is Place.UPSTREAM and state.drained_at - tote.since <= config.missing_seconds:
            state.overdue = True  # it may still be in the queue
        elif tote.repicks >= config.repicks:
            state.to_close.setdefault(tote.order, f"tote {barcode} is missing")
        elif barcode not in state.to_repick:
            state.to_repick.append(barcode)


def find_dead_lanes(config: SorterConfig, state: SorterState, uptime: float) -> None:
    for number, lane in enumerate(state.lanes, 1):
        if (
            lane.refusals >= SUSPECT_AFTER_REFUSALS
            and lane.claims
            and f"lane-{number}" in state.out_of_service
        ):
            state.to_close.setdefault(lane.claims[0], f"lane {number} is out of service, and takes no tote")
        if lane.refusing_since is not None and uptime - lane.refusing_since > config.give_up_seconds:
            lane.refusing_since = None
            if lane.claims:
                reason = f"lane {number} has taken no tote for {config.give_up_seconds:g} s"
                state.to_close.setdefault(lane.claims[0], reason)


def note_answer(state: SorterState, late: bool, uptime: float) -> None:
    if late and not state.late_lead:
        state.late_since = uptime
    state.late_lead = max(0, state.late_lead + (1 if late else -1))


def find_lasting_lateness(config: SorterConfig, state: SorterState, uptime: float) -> None:
    """Give up the released orders. The next wave then has as long again, in case the link recovers."""
    if not state.unsent:
        state.late_lead = 0
    elif _late_seconds(state, uptime) > config.give_up_seconds:
        state.late_lead = 0
        reason = f"answers have reached the PLC too late for {config.give_up_seconds:g} s"
        for job in state.jobs.values():
            if job.wave != state.next_wave.number:
                state.to_close.setdefault(job.label, reason)


def _late_seconds(state: SorterState, uptime: float) -> float:
    return uptime - state.late_since if state.late_lead else 0.0


def relieve_stall(config: SorterConfig, state: SorterState, uptime: float, lane_free: bool) -> list[Notice]:
    if not state.unsent or uptime - state.progress_at < config.stall_seconds:
        return []
    state.progress_at, state.stalled = uptime, True
    state.counts.stalls += 1
    if _late_seconds(state, uptime) > config.stall_seconds / 2:
        remedy = "answers reach the PLC too late"
    elif lane_free:
        remedy = "free lanes now go to any order"
    elif state.queued_at is not None and _lanes_wait_for_upstream(state):
        state.to_evict = config.loop.totes // 4
        remedy = f"{state.to_evict} totes go to the reject lane to make room"
    else:
        remedy = "every lane is blocked or waits for a missing tote"
    return [Alarm("stall", f"nothing entered or left the loop for {config.stall_seconds:g} s; {remedy}")]


def _lanes_wait_for_upstream(state: SorterState) -> bool:
    return any(tote.place is Place.UPSTREAM and state.jobs[tote.order].lane for tote in state.totes.values())
