"""Forms waves from the backlog, one ahead of the loop, and says when to release them."""

import math
from collections.abc import Iterator

from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.signals import ORDER_LABEL_BYTES, Pick, Wave, tote_label
from twin.cells.sorter.state import Job, Place, SorterState, Tote, WaveRecord
from twin.core.control import Decision
from twin.core.orders import Order
from twin.core.tags import fit
from twin.core.words import counted

MAX_ORDER_TOTES = 10_000
_PICK_SECONDS = 0.25
_NEVER = 10**9


def job_for(order: Order, config: SorterConfig) -> Job:
    """Raises ValueError, with the reason, for an order that the sorter cannot take."""
    barcodes = list(dict.fromkeys(line.barcode for line in order.lines if line.barcode))
    if barcodes and not all(line.barcode for line in order.lines):
        raise ValueError("only some of its lines have a barcode")
    if unfit := [barcode for barcode in barcodes if fit(barcode) != barcode]:
        raise ValueError(f"the barcode {unfit[0]!r} is too long for a tag")
    if barcodes:
        size = len(barcodes)
    elif config.units_per_tote:
        size = sum(math.ceil(line.quantity / config.units_per_tote) for line in order.lines)
    else:
        size = len(order.lines)
    if size > MAX_ORDER_TOTES:
        raise ValueError(f"it needs {size} totes, and the limit is {MAX_ORDER_TOTES}")
    return Job(order.id, label_of(order.id), size, order.priority, barcodes)


def label_of(order: str) -> str:
    return fit(order, ORDER_LABEL_BYTES)


def barcodes_of(pick: Pick) -> list[str]:
    numbers = range(1, min(pick.totes, MAX_ORDER_TOTES) + 1)
    return [pick.barcode] if pick.barcode else [tote_label(pick.order, number) for number in numbers]


def propose(config: SorterConfig, state: SorterState, stage: bool) -> Iterator[Decision]:
    wave = state.next_wave
    if not wave.staged and (job := _next_to_pick(config, state)):
        # Unless the loop is waiting, picks go out one to a report: a burst would lap a shadow's reading.
        # Pacing by the clock would have a shadow expect picks while no report wakes the driver.
        picked_at = max(wave.picked_at, state.latest_wave.picked_at)
        if state.reported_at > picked_at + _PICK_SECONDS or _reason_to_release(config, state):
            barcode = job.site_barcodes[len(job.barcodes)] if job.site_barcodes else ""
            yield Decision(Pick(wave.number, job.label, job.size, barcode), f"fills wave {wave.number}")
    elif wave.orders:
        reason = _reason_to_release(config, state)
        if stage and not wave.staged and (reason or state.backlog or wave.totes >= config.wave_totes):
            size = f"{counted(wave.totes, 'tote')} of {counted(len(wave.orders), 'order')}"
            yield Decision(Wave(wave.number, False), size)
        elif reason:
            yield Decision(Wave(wave.number, True), reason)


def _next_to_pick(config: SorterConfig, state: SorterState) -> Job | None:
    wave = state.next_wave
    if wave.orders and len((last := state.jobs[wave.orders[-1]]).barcodes) < last.size:
        return last if last.site_barcodes else None
    if wave.totes >= config.wave_totes or not state.backlog:
        return None
    job = state.backlog[0]
    if wave.orders and wave.totes + job.size > config.wave_max_totes:
        return None
    # Sites reuse totes: a barcode cannot be on the loop twice.
    return None if any(barcode in state.totes for barcode in job.site_barcodes) else job


def _reason_to_release(config: SorterConfig, state: SorterState) -> str:
    if not state.unsent:
        return "every released tote has been sent to its lane"
    if state.overdue:
        return ""  # let the induction drain, which shows whether a tote is missing
    at_totes, after_orders = release_point(config, state)
    if state.unsent <= at_totes:
        return f"only {state.unsent} totes are left to sort"
    if after_orders <= 0:
        latest = state.latest_wave
        return f"{latest.had_lane} of the {len(latest.orders)} orders of wave {latest.number} have had a lane"
    return ""


def release_point(config: SorterConfig, state: SorterState) -> tuple[int, int]:
    """The next wave is due when only so many totes are unsent, or when so many more orders have a lane."""
    if config.release == "overlap":
        latest = state.latest_wave
        return 0, math.ceil(config.overlap_percent * len(latest.orders) / 100) - latest.had_lane
    totes = config.count_totes_per_lane * config.lanes if config.release == "count" else 0
    return int(min(totes, _NEVER)), _NEVER


def unassigned(state: SorterState) -> list[Job]:
    """The released orders that have no lane, in order of release."""
    forming = state.next_wave.number
    return [job for job in state.jobs.values() if not job.lane and job.wave != forming]


def picked(state: SorterState, job: Job, pick: Pick, now: float) -> None:
    wave = state.next_wave
    wave.number, wave.picked_at = pick.wave, now
    if job.label not in state.jobs:
        state.jobs[job.label], job.wave = job, pick.wave
        wave.orders.append(job.label)
        wave.totes += job.size
    barcodes = [pick.barcode] if pick.barcode else [tote_label(job.label, n + 1) for n in range(job.size)]
    for barcode in barcodes:
        if barcode not in state.totes:
            job.barcodes.append(barcode)
            state.totes[barcode] = Tote(job.label)


def released(state: SorterState, number: int, now: float) -> None:
    wave = state.next_wave
    wave.number = number
    for label in wave.orders:
        for barcode in state.jobs[label].barcodes:
            tote = state.totes[barcode]
            tote.place, tote.since = Place.UPSTREAM, state.uptime(now)
    state.unsent += wave.totes
    state.latest_wave, state.next_wave = wave, WaveRecord(number + 1)
    state.counts.waves += 1
    if state.first_release_at is None:
        state.first_release_at = now
