"""The sorter as operators and a WMS see it: lanes out of service, where totes are, and new keys."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

from twin.cells.sorter import waves
from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.signals import Close, Divert, Diverted, Merged, Pick, Scan, Staged, Wave, tote_label
from twin.cells.sorter.state import Job, Lane, Place, SorterState
from twin.cells.sorter.tracking import Tracker
from twin.core.control import Cleared, Tick
from twin.core.goods import Goods, Tally
from twin.core.operable import EVERY_ORDER, Service, Thing
from twin.core.orders import Order
from twin.core.signals import Message

_SLACK = 1.25  # on the longest way from one scanner to the next
_LABELS_KEPT = 1000
_OLD_WORK = "left from an earlier journal"


class Serviced(Tracker):
    live_keys = (
        *("policy", "completion", "release", "handover", "overlap_percent", "count_totes_per_lane"),
        *("wave_*", "bypass_singles", "lane_totes", "repicks", "*_seconds", "loop.travel_noise_percent"),
    )
    growing_keys = ("lanes",)

    def carry_over(self, config: SorterConfig, fresh: Callable[[], SorterState]) -> None:
        state = self.state
        self.notices += [Cleared(device) for device in self.devices()[config.lanes :]]
        state.lanes = state.lanes[: config.lanes] + [Lane() for _ in range(config.lanes - len(state.lanes))]
        for job in state.jobs.values():
            if job.eligible_at is None and job.seen == job.size:  # no new tote will come to make it so
                job.eligible_at = state.progress_at

    def objection(self, order: Order) -> str:
        try:
            waves.job_for(order, self.config)
        except ValueError as error:
            return str(error)
        return ""

    def waiting(self) -> Iterable[str]:
        return (job.id for job in self.state.backlog)

    def goods(self, order: Order) -> Sequence[Goods]:
        job = self.state.jobs.get(waves.label_of(order.id))
        return () if job is None else self._tally(job)(order)

    def devices(self) -> Sequence[str]:
        return [f"lane-{number}" for number in range(1, self.config.lanes + 1)]

    def obstacle(self, order: Order) -> str:
        return "every lane" if len(self.state.out_of_service) >= self.config.lanes else ""

    def held_up(self, order: str) -> str:
        job = self.state.jobs.get(waves.label_of(order))
        return "" if job is None or job.lane else self.obstacle(Order(order, ()))

    def concerns(self, message: Message) -> Iterator[Thing]:
        state, barcodes, labels = self.state, [""], []
        if isinstance(message, Staged | Merged | Scan):
            barcodes = [message.barcode]
        elif isinstance(message, Divert | Diverted) and message.tote in state.passages:
            barcodes = [state.passages[message.tote].barcode]
        elif isinstance(message, Pick):
            barcodes, labels = waves.barcodes_of(message), [message.order]
        elif isinstance(message, Close):
            labels = [message.order]
        elif isinstance(message, Wave):
            labels = state.next_wave.orders
        yield from (Thing("tote", barcode) for barcode in barcodes if barcode)
        for label in labels or [state.totes[each].order for each in barcodes if each in state.totes]:
            job = state.jobs.get(label) or next((job for job in state.backlog if job.label == label), None)
            if job is not None:
                yield Thing("order", job.id)

    def _tally(self, job: Job, given_up_at: float | None = None) -> Tally:
        """``given_up_at`` is an uptime."""
        lane, totes = f"lane {job.lane}", {}
        for barcode in job.barcodes:
            tote = self.state.totes.get(barcode)
            if tote is None or tote.order != job.label:
                totes[barcode] = Goods(1, lane)
            elif tote.place is Place.DIVERTING:
                totes[barcode] = Goods(0, f"on its way to {lane}")
            elif tote.place is Place.PICKED:
                totes[barcode] = Goods(0, f"waiting in wave {job.wave}")
            elif given_up_at is None:
                totes[barcode] = Goods(0, "induction" if tote.place is Place.UPSTREAM else "loop")
            else:
                missing = given_up_at - tote.since > self.config.missing_seconds
                totes[barcode] = Goods(0, "missing" if missing else "on its way to the reject lane")
        return partial(_by_line, job.label, self.config.units_per_tote, totes)

    def _service(self, event: Service, now: float) -> None:
        """An order that has a tote in the lane cannot move to another, so it is finished there."""
        number = int(event.device.removeprefix("lane-"))
        self._lanes.review(number)
        self._offer(number)

    # The work of an earlier journal

    def _begin_clearing(self, now: float) -> None:
        """Its totes are unknown to us, and go to the reject lane. No order begins until none is left."""
        state = self.state
        state.clearing, state.reported_at, state.audit_at = True, now, now + self._quiet_seconds()
        state.to_close[EVERY_ORDER] = _OLD_WORK

    def _give_up_the_order_of(self, barcode: str) -> None:
        """For a PLC that cannot give up every order at once."""
        state, label = self.state, barcode.rpartition("/")[0]
        if label and label not in state.old_orders:
            state.old_orders = [*state.old_orders[-_LABELS_KEPT:], label]
            state.to_close[label] = _OLD_WORK

    def _look_if_clear(self, _: Tick, now: float) -> None:
        state = self.state
        state.audit_at = (state.reported_at if state.stopped_at is None else now) + self._quiet_seconds()
        if state.audit_at <= now:
            state.clearing, state.old_orders = False, []

    def _quiet_seconds(self) -> float:
        loop = self.config.loop
        round_again = loop.lap_seconds - loop.between_scanners_seconds
        rejected = loop.section3_seconds + self.config.rework_seconds + loop.induction_seconds
        return _SLACK * max(loop.between_scanners_seconds * (1 + loop.greatest_slip), round_again, rejected)


def _by_line(label: str, units_per_tote: int | None, totes: Mapping[str, Goods], order: Order) -> list[Goods]:
    """Follows the way in which ``waves.job_for`` counts an order's totes."""
    goods, number = [], 0
    for line in order.lines:
        units = line.quantity if line.barcode else units_per_tote or line.quantity
        done, places = 0, []
        for index in range(math.ceil(line.quantity / units) if units else 1):
            number += 1
            tote = totes.get(line.barcode or tote_label(label, number), Goods())
            done += tote.done * min(units, line.quantity - index * units)
            places.append(tote.place)
        goods.append(Goods(done, " and ".join(filter(None, dict.fromkeys(places)))))
    return goods
