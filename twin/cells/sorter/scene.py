"""Draws the loop, with each tote where the controller reckons it to be."""

from collections.abc import Iterator

from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.lanes import SUSPECT_AFTER_REFUSALS
from twin.cells.sorter.signals import REJECT
from twin.cells.sorter.state import Place, SorterState
from twin.core.scene import Box, Caption, Shape, Tone, Track

_LEFT, _RIGHT, _TOP, _BOTTOM = 140.0, 960.0, 60.0, 220.0
_LANE_LENGTH = 110.0


def draw(config: SorterConfig, state: SorterState, now: float) -> Iterator[Shape]:
    corners = ((_LEFT, _TOP), (_RIGHT, _TOP), (_RIGHT, _BOTTOM), (_LEFT, _BOTTOM), (_LEFT, _TOP))
    yield Track(corners, width=18)
    yield Track(((20, _TOP), (_LEFT, _TOP)), width=18)
    waiting = sum(tote.place is Place.UPSTREAM for tote in state.totes.values())
    yield Caption(20, _TOP + 32, f"{waiting} waiting", "start")
    yield Caption(_LEFT, _TOP - 20, "merge, scanner 1")
    yield Caption(_RIGHT - 18, _BOTTOM - 20, "scanner 2", "end")
    yield Caption((_LEFT + _RIGHT) / 2, (_TOP + _BOTTOM) / 2 + 5, f"wave {state.latest_wave.number}")
    yield from _lanes(config, state)
    yield from _totes(config, state, state.uptime(now))


def _lanes(config: SorterConfig, state: SorterState) -> Iterator[Shape]:
    pitch = (_RIGHT - _LEFT) * config.loop.lane_pitch_seconds / config.loop.section3_seconds
    middle = _BOTTOM + 14 + _LANE_LENGTH / 2
    for number in range(1, config.lanes + 2):
        x, _ = _past_scanner2(config, config.diverter_seconds(number))
        tone: Tone = "idle"
        text, hint = "", "reject lane"
        if number <= config.lanes:
            lane = state.lanes[number - 1]
            hint = f"lane {number}: free"
            if lane.claims:
                job = state.jobs[lane.claims[0]]
                tone, text = "active", str(job.size - job.confirmed)
                hint = f"lane {number}: order {job.id}, {job.confirmed} of {job.size} totes"
            if f"lane-{number}" in state.out_of_service:
                tone, text, hint = "warning", text or "off", f"{hint}; out of service"
            if lane.refusals >= SUSPECT_AFTER_REFUSALS:
                tone, hint = "alarm", f"{hint}; refuses totes"
        yield Box(x, middle, pitch * 0.8, _LANE_LENGTH, tone, text, hint=hint)
        yield Caption(x, middle + _LANE_LENGTH / 2 + 18, str(number) if number <= config.lanes else "R")


def _totes(config: SorterConfig, state: SorterState, uptime: float) -> Iterator[Shape]:
    loop = config.loop
    lanes = {passage.barcode: passage.lane for passage in state.passages.values()}
    room_to = loop.between_scanners_seconds  # totes queue up behind scanner 2
    for barcode, tote in sorted(state.totes.items(), key=lambda item: item[1].since):
        seconds = uptime - tote.since
        if tote.place is Place.MERGED and seconds < loop.lap_seconds:
            seconds = max(0.0, min(seconds, room_to))
            room_to = seconds - loop.tote_seconds
            x, y = _past_scanner1(seconds / loop.between_scanners_seconds)
        elif tote.place in (Place.SCANNED, Place.DIVERTING):
            x, y = _past_scanner2(config, seconds)
        else:
            continue
        tone: Tone = "warning" if lanes.get(barcode) == REJECT else "active"
        if tone == "active" and not state.jobs[tote.order].lane:
            tone = "idle"
        yield Box(x, y, 10, 10, tone, id=barcode, hint=f"tote {barcode}")


def _past_scanner1(share: float) -> tuple[float, float]:
    across, down = _RIGHT - _LEFT, _BOTTOM - _TOP
    along = share * (across + down)
    return (_LEFT + along, _TOP) if along < across else (_RIGHT, _TOP + along - across)


def _past_scanner2(config: SorterConfig, seconds: float) -> tuple[float, float]:
    loop = config.loop
    if seconds < loop.section3_seconds:
        return _RIGHT - (_RIGHT - _LEFT) * seconds / loop.section3_seconds, _BOTTOM
    share = min(1.0, (seconds - loop.section3_seconds) / (loop.section4_totes * loop.tote_seconds))
    return _LEFT, _BOTTOM - (_BOTTOM - _TOP) * share
