"""What the driver's and the observer's ends share: falling into step with a PLC, and noticing its loss.

Waiting is counted in beats, of which the caller gives one each heartbeat. So a pause of our own is not held
against the PLC, and a soak in virtual time behaves as a live run does.
"""

from collections import deque
from collections.abc import Callable

from twin.core.clock import PlantClock
from twin.core.handshake import SERIAL_WRAP, Inbox, Receiver, ahead
from twin.core.signals import Layout, PlcStatus
from twin.core.tags import Block, Side, Values

_STATUSES_REMEMBERED = 8
_DOUBTFUL_BEATS = 3
_IN_LOCKSTEP = 20  # times the usual patience: an emulator may hold its clock for us


class ReadingEnd:
    """Nothing is believed until every watched block is fresh."""

    def __init__(self, layout: Layout, patience_beats: int = 6) -> None:
        self.layout = layout
        self.patience_beats = patience_beats
        self.wall: Callable[[], float] = float
        """The time, in seconds, against which the PLC's clock is judged. 0 if there is none."""
        self._needed = [block for block in layout.blocks if block.watched and block.writer is Side.PLC]
        self.watched = list(self._needed)
        self.inbox = Inbox(layout.reports)
        self.clock = PlantClock()
        self.status: PlcStatus | None = None
        self.boot: int | None = None
        self.latest: dict[Block, Values] = {}
        self.beats = 0
        self.statuses = 0
        """How many have come that differ from the one before."""
        self.clock_step: tuple[int, int] | None = None
        """The PLC's times before and after a step, until the caller has noted it."""
        self.clock_stopped = False
        self.went_back = ""
        """Which number showed that the PLC had lost its memory; empty if its ``boot`` did."""
        self._ready = self._forgot = False
        self._recent: deque[PlcStatus] = deque(maxlen=_STATUSES_REMEMBERED)
        self._novelties = 0
        self._serial_mark = 0
        self._clock_moved_at = 0
        self._doubts: dict[Block | None, str] = {}
        self._doubted_at: tuple[int, int, int] | None = None

    @property
    def ready(self) -> bool:
        return self._ready

    @property
    def in_doubt(self) -> bool:
        """Whether a number has gone back. It may be an old value, repeated: the next status will tell."""
        return bool(self._doubts)

    def disconnect(self) -> None:
        self.latest.clear()
        self._ready, self.status = False, None

    def beat(self) -> None:
        self.beats += 1

    def see(self, block: Block, values: Values) -> None:
        if block is self.layout.plc:
            self._see_status(PlcStatus(*values))
        if block.watched or not self._ready:
            self.latest[block] = values
        if self._ready:
            self._route(block, values)

    def join(self) -> bool | None:
        """Fall into step once every watched block is fresh.

        None if there is nothing to do. Otherwise whether we are meeting this life of the PLC for the first
        time, and so take our place in the handshake from it.
        """
        if self._doubts or self._doubted_at:
            self._weigh_doubts()
        if self._ready or self.status is None or self.awaited():
            return None
        new = self.status.boot != self.boot or self._forgot
        if new:
            self.went_back = next(iter(self._doubts.values()), "") if self._forgot else ""
            self.boot, self._forgot, self._serial_mark = self.status.boot, False, self.status.serial
            self.clock.meet(self.status.time, self.wall())
            self.clock_step = None
            self._doubts.clear()
            self._start(self.latest)
        else:
            self._resume(self.latest)
        self._ready, self._clock_moved_at = True, self.beats
        for block, values in self.latest.items():
            self._route(block, values)
        self.latest = {block: values for block, values in self.latest.items() if block.watched}
        return new

    def awaited(self) -> list[Block]:
        """The watched blocks that we have yet to see."""
        return [block for block in self._needed if block not in self.latest]

    def unread(self) -> list[Block]:
        if self._ready:
            return self.inbox.unread()
        return self.awaited() if self.status else []

    def seconds(self, plc_ms: int) -> float:
        return self.clock.seconds(plc_ms, self.wall())

    @property
    def caught_up(self) -> bool:
        """Whether every report up to the PLC's last status has been taken."""
        if not self._ready or self.status is None or not self.inbox.idle:
            return False
        return not self.inbox.in_step or ahead(self.status.serial, self.inbox.serial, SERIAL_WRAP) <= 0

    def settled_seconds(self) -> float | None:
        """The PLC's time, if every report up to then has been taken."""
        return self.seconds(self.status.time) if self.status is not None and self.caught_up else None

    def _see_status(self, status: PlcStatus) -> None:
        previous, self.status = self.status, status
        if status == previous:
            return
        self.statuses += 1
        if self._ready and previous is not None and previous.boot != status.boot:
            self.disconnect()  # all that we hold is from before the restart
            self.status = status
        novel = status not in self._recent
        if novel:
            self._recent.append(status)
            self._novelties += 1
        if status.boot != self.boot:
            return
        if novel or status.time == self._recent[-1].time:
            self._follow_clock(status.time, previous)
        if novel and self._serial_mark and ahead(status.serial, self._serial_mark, SERIAL_WRAP) < 0:
            # This stands even if the serial soon passes its old value again.
            self._doubts.setdefault(
                None, self._went(f"{self.layout.plc.name}.serial", self._serial_mark, status.serial)
            )
        elif novel:
            self._serial_mark = status.serial
            self._doubts.pop(self.layout.plc, None)

    def _follow_clock(self, plc_ms: int, previous: PlcStatus | None) -> None:
        clock, wall = self.clock, self.wall()
        before = clock.plc_ms
        patience = self.patience_beats * (_IN_LOCKSTEP if clock.emulated else 1)
        if not clock.follow(plc_ms, wall):
            clock.rebase(plc_ms, wall)
            self.clock_step = before, plc_ms
        elif clock.plc_ms != before or previous is None:
            self.clock_stopped &= clock.plc_ms == before
        elif self.clock_stopped or self.beats - self._clock_moved_at > patience:
            clock.rebase(plc_ms, wall)
            self.clock_stopped = plc_ms == previous.time
            if not self.clock_stopped:
                self.clock_step = before, plc_ms  # it was set back a little, and runs on
        else:
            return
        self._clock_moved_at = self.beats

    def _weigh_doubts(self) -> None:
        if not self._doubts or not self._ready:
            self._doubted_at = None
        elif self._doubted_at is None:
            self._doubted_at = self._novelties, self.statuses, self.beats
        else:
            novelties, statuses, beats = self._doubted_at
            if self._novelties > novelties or (
                self.statuses > statuses and self.beats >= beats + _DOUBTFUL_BEATS
            ):
                self._ready, self._forgot, self._doubted_at = False, True, None

    def _doubt(self, block: Block, doubtful: bool, before: int, now: int) -> bool:
        if doubtful:
            self._doubts[block] = self._went(block.tags[-1].name, before, now)
        elif self._doubts:
            self._doubts.pop(block, None)
        return doubtful

    @staticmethod
    def _went(tag: str, before: int, now: int) -> str:
        return f"{tag} went from {before} to {now}"

    def _start(self, latest: dict[Block, Values]) -> None:
        self.inbox = inbox_from(self.layout, Side.PLC, latest)

    def _resume(self, latest: dict[Block, Values]) -> None:
        """The same life of the PLC, as far as its ``boot`` tells."""
        assert self.status is not None
        taken, newest = self.inbox.serial, self.status.serial
        if newest and taken and ahead(newest, taken, SERIAL_WRAP) < 0:
            self._doubts[self.layout.plc] = self._went(f"{self.layout.plc.name}.serial", taken, newest)
            self._serial_mark = taken

    def _route(self, block: Block, values: Values) -> None:
        if (receiver := self.inbox.by_block.get(block)) is not None:
            self._see_report(receiver, block, values)

    def _see_report(self, receiver: Receiver, block: Block, values: Values) -> None:
        if not block.watched:
            receiver.see_slot(values)
        elif not self._doubt(block, self._impossible(receiver, values[1]), receiver.taken, values[1]):
            self.inbox.see(receiver, block, values)

    def _impossible(self, receiver: Receiver, seq: int) -> bool:
        """Whether a head cannot read so in the life of the PLC that we know."""
        return ahead(seq, receiver.taken) < 0


def inbox_from(layout: Layout, writer: Side, latest: dict[Block, Values]) -> Inbox:
    """An inbox that starts with the first message of each channel that is not known to be acknowledged."""
    inbox = Inbox(layout.reports if writer is Side.PLC else layout.commands)
    for receiver in inbox.receivers.values():
        blocks = receiver.blocks
        receiver.start_after(latest[blocks.head if writer is Side.PLC else blocks.ack][0])
    inbox.in_step = not any(receiver.taken for receiver in inbox.receivers.values())
    return inbox
