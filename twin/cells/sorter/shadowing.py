"""How a shadow weighs another controller's lanes, and reads a sorter's log."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from twin.cells.shadowing import NO_ORDER, SAME, Answered, LogRow, Shadowing, Verdict
from twin.cells.sorter import waves
from twin.cells.sorter.config import SorterConfig
from twin.cells.sorter.control import SorterControl
from twin.cells.sorter.following import SorterFollower, labels_of
from twin.cells.sorter.signals import RECIRCULATE, REJECT, Divert, Diverted, Outcome, Pick, Read, Scan
from twin.cells.sorter.state import Job, Passage
from twin.core.control import Decision
from twin.core.orders import Line, Order
from twin.core.signals import Message
from twin.core.words import counted

_RACE_SECONDS = 2.0  # a confirmation and a scan that close may reach two controllers in either order
_WORDS = {
    REJECT: "reject|rej|rejected|rejectlane|noread|nok|nio|hospital|error|ausschleusung",
    RECIRCULATE: "recirculate|recirc|recirculation|recirculated|loop|round|straight|rezirkulation",
}
_OTHER_LANE = Verdict("equal", "another free lane")
_MIXED = "sent to a lane that holds another order"
_SPLIT = Verdict("differs", "sent to a lane that is not its order's")
_BYPASSED = "its order has one tote, so we expected it to bypass the loop"
_LANES_UNKNOWN = Verdict("unknown", "we cannot tell which lanes were free")


class SorterShadowing(Shadowing):
    config: SorterConfig
    follower = SorterFollower
    pulls_orders = True
    followed_without = ("picking.pick", "induction.wave", "diverter.confirm")
    spare = ("scanner1.scan", "upstream.scan")
    worth: ClassVar = {
        "scanner2.scan": "every lane decision: nothing can be compared without it",
        "diverter.divert": "the incumbent's answers themselves, and its time to answer",
        "diverter.confirm": "where totes really went, so that a missed divert does not mislead",
        "picking.pick": "each order's size without an order file; with waves, the picks and releases",
        "induction.wave": "with picks, the release of waves",
        "scanner1.scan": "where totes are, needed to wait for whole orders and to look ahead",
        "upstream.scan": "the sequence of a wave, which the policies ranked and lookahead need",
        "packing.close": "the orders that the incumbent gives up",
    }
    scan_and_answer = ("scanner2.scan", "diverter.divert")

    def judge(self, control: SorterControl, theirs: Message | None, ours: Decision | None) -> Verdict | None:
        ours_command = ours.command if ours else None
        if any(isinstance(each, Pick) and each.wave for each in (theirs, ours_command)):
            return None if theirs == ours_command else Verdict("equal", "its own way of forming waves")
        if not isinstance(theirs, Divert):
            return None
        if not isinstance(ours_command, Divert):
            return (
                Verdict("unknown", "we did not see the scan") if isinstance(control, SorterFollower) else None
            )
        state, lane, our_lane = control.state, theirs.lane, ours_command.lane
        if lane == our_lane:
            return SAME
        passage = state.passages[theirs.tote]
        if not passage.barcode:
            return Verdict("differs", "an unread tote was not rejected")
        tote = state.totes.get(passage.barcode)
        job = None if tote is None else state.jobs[tote.order]
        if job is None:
            return NO_ORDER
        if isinstance(control, SorterFollower):
            return self._judge_followed(control, passage, job, theirs, our_lane)
        if lane in (RECIRCULATE, REJECT) or our_lane in (RECIRCULATE, REJECT):
            return self._plainly(lane, bool(job.sent))
        free = lane <= len(state.lanes) and not any(
            0 < (other := state.jobs[label]).sent < other.size for label in state.lanes[lane - 1].claims
        )
        return _SPLIT if job.sent else _OTHER_LANE if free else Verdict("differs", _MIXED)

    def _judge_followed(
        self, control: SorterFollower, passage: Passage, job: Job, theirs: Divert, our_lane: int
    ) -> Verdict:
        state, config, lane = control.state, self.config, theirs.lane
        hold = control.holding.holds.get(job.label)
        if passage.since - state.progress_at > config.stall_seconds and not (hold and hold.lanes):
            return Verdict("unknown", "the loop had stalled")
        if lane == REJECT:
            return self._plainly(lane, False)
        if lane == RECIRCULATE:
            if hold is not None:
                sure = (
                    hold.lanes
                    and not (hold.displaced and job.sent == 1)
                    and control.owner(job.lane) == job.label
                )
                return self._plainly(lane, True) if sure else _LANES_UNKNOWN
            return self._plainly(lane, False) if self._was_free(control, job, passage) else _LANES_UNKNOWN
        if lane > config.lanes:
            return Verdict("differs", "sent to a lane that the plant file lacks")
        owner = state.jobs.get(control.owner(lane))
        taken = owner is not None and owner is not job and owner.sent < owner.size
        if hold is not None and lane in hold.lanes:
            return SAME
        if hold is not None and hold.lanes:
            return (
                Verdict("differs", _MIXED)
                if taken
                else _OTHER_LANE
                if hold.displaced and job.sent == 1
                else _SPLIT
            )
        if owner is not None and taken and len(control.holding.holds[owner.label].lanes) == 1:
            return Verdict("differs" if job.sent else "suspect", _MIXED, theirs.tote)
        if our_lane != RECIRCULATE or hold is not None or taken:
            return _OTHER_LANE
        if job.eligible_at is None and "scanner1.scan" in state.unseen:
            return Verdict(
                "unknown", "without scanner 1, we cannot tell whether the whole order was on the loop"
            )
        vacant, held = control.vacant()
        if owner is not None or (len(vacant) <= held and not control.holding.reserved) or held:
            return _LANES_UNKNOWN
        return self._plainly(lane, False)

    def _plainly(self, lane: int, begun: bool) -> Verdict:
        if lane == REJECT:
            return Verdict("differs", "a good tote was rejected")
        if lane == RECIRCULATE:
            return Verdict(
                "differs", f"sent round although {'its order had a lane' if begun else 'a lane was free'}"
            )
        return Verdict("differs", "given a lane that we would have kept for another order")

    def _was_free(self, control: SorterFollower, job: Job, passage: Passage) -> bool:
        """A lane that we have not seen in use may hold an order from before we came."""
        config, holding, now = self.config, control.holding, passage.since
        settled = holding.joined_at is None or now - holding.joined_at > config.missing_seconds
        cooling = _RACE_SECONDS * (config.handover == "confirm")
        if "diverter.confirm" in control.state.unseen and config.handover == "confirm":
            cooling = config.loop.section3_seconds
        vacant, held = control.vacant()
        lanes = [kept] if (kept := control.reserved_for(job)) else vacant
        ages = (now - holding.freed_at.get(lane, -math.inf if settled else math.inf) for lane in lanes)
        return sum(age >= cooling for age in ages) > held

    def foreign_order(self, control: SorterControl) -> str:
        doubt = control.state.doubt
        return next(reversed(control.state.jobs), "") if doubt is not None and not doubt.picks_match else ""

    def passes_by(self, labels: Sequence[str]) -> str:
        return _BYPASSED if len(labels) == 1 and self.config.bypass_singles else ""

    def advice(self, cell: str, passed_over: Mapping[str, int]) -> Sequence[str]:
        if not (count := passed_over.get(_BYPASSED)):
            return ()
        return [
            f"orders of one tote came onto the loop ({counted(count, 'scan')}). If the site sorts those too, "
            f"set cells.{cell}.bypass_singles = false in the plant file, and they are compared."
        ]

    def upheld(self, control: Any) -> Sequence[int]:
        if not isinstance(control, SorterFollower) or not control.upheld:
            return ()
        numbers = list(control.upheld)
        control.upheld.clear()
        return numbers

    def answered(self, control: SorterControl, theirs: Message) -> Answered | None:
        if not isinstance(theirs, Divert) or (passage := control.state.passages.get(theirs.tote)) is None:
            return None
        place = {RECIRCULATE: "round again", REJECT: "reject"}.get(theirs.lane) or f"lane {theirs.lane}"
        return Answered(passage.barcode, place, theirs.lane == RECIRCULATE)

    def translated(self, control: Any, message: Message) -> Message:
        """A site may call its twelve lanes 101 to 112. Each new number takes the last lane that is left."""
        if not (isinstance(control, SorterFollower) and isinstance(message, Divert | Diverted)):
            return message
        lanes, theirs = control.holding.site_lanes, message.lane
        if theirs not in lanes and theirs not in (RECIRCULATE, REJECT):
            if left := [ours for ours in range(1, self.config.lanes + 1) if ours not in lanes.values()]:
                lanes[theirs] = theirs if theirs in left else left[-1]
            else:
                return message._replace(lane=max(theirs, self.config.lanes + 1))
        return message._replace(lane=lanes.get(theirs, theirs))

    def site_names(self, control: Any) -> dict[int, str]:
        lanes = control.holding.site_lanes if isinstance(control, SorterFollower) else {}
        return {ours: str(theirs) for theirs, ours in lanes.items()}

    def confirmation(self, control: Any, answer: Message, back_in: float) -> tuple[float, Message] | None:
        """A tote that comes back within a lap has missed its lane."""
        if not isinstance(answer, Divert):
            return None
        config, loop = self.config, self.config.loop
        if answer.lane == RECIRCULATE:
            return min(loop.section3_seconds, back_in / 2), Diverted(
                answer.tote, RECIRCULATE, Outcome.AS_ASKED
            )
        seconds = min(config.diverter_seconds(min(answer.lane, config.lanes + 1)), back_in / 2)
        if answer.lane != REJECT and back_in < config.missing_seconds:
            return seconds, Diverted(answer.tote, RECIRCULATE, Outcome.DIVERTER_FAILED)
        return seconds, Diverted(answer.tote, answer.lane, Outcome.AS_ASKED)

    def again(self, order: Order, copy: int) -> Order:
        totes = len({line.barcode for line in order.lines if line.barcode})
        return replace(
            order, id=f"E{copy}", lines=(Line(order.lines[0].sku),) * totes if totes else order.lines
        )

    def places_named(
        self, texts: Mapping[str, int], unread: Mapping[str, int]
    ) -> dict[str, int | ValueError]:
        count, places = self.config.lanes, dict[str, int | ValueError]()
        for text in texts:
            spelt = re.sub(r"[\W_]", "", text.casefold())
            for number, words in _WORDS.items():
                if re.fullmatch(f"{words}|0*{number}", spelt):
                    places[text] = number
        numbers = {text: _number_in(text) for text in texts if text not in places}
        only = next(iter(unread)) if len(unread) == 1 and REJECT not in places.values() else ""
        if only in numbers and (len(numbers) > count or numbers[only] not in range(1, count + 1)):
            places[only] = REJECT  # every unread tote went there
        busiest = sorted((text for text in numbers if text not in places), key=lambda text: -texts[text])
        lanes = sorted(busiest[:count], key=lambda text: (numbers[text], text))
        kept = all(numbers[text] in range(1, count + 1) for text in lanes) and len(
            {*map(numbers.get, lanes)}
        ) == len(lanes)
        places |= {text: numbers[text] if kept else place for place, text in enumerate(lanes, 1)}
        advice = 'set the cell\'s lanes, or shadow.places = { "ITS NAME" = "reject" } or "recirculate"'
        return places | dict.fromkeys(
            busiest[count:], ValueError(f"is beyond the plant's {count} lanes; {advice}")
        )

    def messages(self, row: LogRow) -> tuple[Message, Message]:
        return Scan(row.number, row.label, Read.GOOD if row.label else Read.NONE), Divert(
            row.number, row.to, 0
        )

    def order_of(self, label: str) -> str:
        order, _, number = label.rpartition("/")
        return order if number.isdigit() else ""

    def labels_of(self, order: Order) -> Sequence[str]:
        try:
            return labels_of(waves.job_for(order, self.config))
        except ValueError:
            return ()


def _number_in(text: str) -> int:
    return int(digits[0]) if len(digits := re.findall(r"\d{1,9}", text)) == 1 else 0
