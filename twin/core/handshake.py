"""The latched handshake: one state machine for the controller, the PLC and a passive observer.

Theory of operation
-------------------
A channel is a ring of slots, a head and an ack. To send message number n:

    sender    slot[n % ring] := payload, then the slot's seq := n, then head := n
    receiver  sees head >= n, reads the slot, checks that its seq is n, acts, then ack := n

Nothing is pulsed, so a reader that is slow or was away finds everything still there. The sender reuses
a slot only once it is acknowledged, and repeats what stays unacknowledged. The receiver acts on number
n only when n - 1 was the last, so a repeat is acknowledged again and does nothing. Numbers wrap at 2**16.

An observer is a receiver that keeps its acks to itself. The sender does not wait for it, so it can be
lapped; the numbers then tell it exactly how many messages it missed. To make that rare, a sender fills only
half of a large ring at a time: a burst then leaves each slot alone for a further round trip.

Channels are read at different moments. Each message therefore carries a serial that counts across the
channels of its cell, and an inbox hands messages over in that order: every reader sees one history.
"""

from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from twin.core.signals import ChannelBlocks, Message, Write
from twin.core.tags import Block, Values

SEQ_WRAP = 2**16
SERIAL_WRAP = 2**32 - 1  # serials run from 1, since 0 means "not numbered"
BACKLOG_LIMIT = 20_000  # under half of SEQ_WRAP, so that "ahead" and "behind" stay distinct
_RING_WITH_SLACK = 8
_new = tuple.__new__  # makes a named tuple in half the time, and each message needs three


def ahead(number: int, of: int, wrap: int = SEQ_WRAP) -> int:
    """How far ``number`` is ahead of ``of`` on a counter that wraps; negative if behind."""
    lead = (number - of) % wrap
    return lead if lead + lead < wrap else lead - wrap


class Frame(NamedTuple):
    """A message with its header."""

    message: Message
    cause: int
    serial: int
    time: int


class Sender:
    """The writing end of one channel."""

    def __init__(self, blocks: ChannelBlocks) -> None:
        self.blocks = blocks
        self.done = 0
        self.pending: deque[Frame] = deque()
        self.latched = 0  # how many of the pending frames are in the ring
        self.published_done = 0
        ring = len(blocks.slots)
        self.window = ring // 2 if ring >= _RING_WITH_SLACK else ring

    def acknowledge(self, seq: int) -> bool:
        """Forget what the receiver has taken. False if it has taken more than we know of."""
        taken = ahead(seq, self.done)
        if taken <= 0:
            return True
        pending, known = self.pending, taken <= len(self.pending)
        if taken >= len(pending):
            pending.clear()
            self.done, self.latched = seq, 0
            return known
        for _ in range(taken):
            pending.popleft()
        self.done, self.latched = seq, max(0, self.latched - taken)
        return known

    def latch(self, writes: list[Write]) -> None:
        """Add the writes that put waiting frames into free slots."""
        slots = self.blocks.slots
        seq = (self.done + self.latched) % SEQ_WRAP
        for message, cause, serial, time in islice(self.pending, self.latched, self.window):
            seq = (seq + 1) % SEQ_WRAP
            writes.append((slots[seq % len(slots)], (*message, cause, serial, time, seq)))
            self.latched += 1
        self.published_done = self.done
        writes.append((self.blocks.head, (self.done, seq)))


class Receiver:
    """The reading end of one channel."""

    def __init__(self, blocks: ChannelBlocks) -> None:
        self.blocks = blocks
        self.taken = 0
        self.head = 0
        self._frames: dict[int, Frame] = {}

    def start_after(self, seq: int) -> None:
        self.taken = self.head = seq
        self._frames = {n: frame for n, frame in self._frames.items() if ahead(n, seq) > 0}

    def forget_untaken(self) -> None:
        self.head, self._frames = self.taken, {}

    def see_slot(self, values: Values) -> None:
        cause, serial, time, seq = values[-4:]
        if 0 < (seq - self.taken) % SEQ_WRAP <= BACKLOG_LIMIT:
            message = _new(self.blocks.channel.message, values[:-4])
            self._frames[seq] = _new(Frame, (message, cause, serial, time))

    def unread(self) -> list[Block]:
        """Slots that hold messages which we have not seen."""
        slots = self.blocks.slots
        count = min(ahead(self.head, self.taken), len(slots))
        numbers = ((self.head - back) % SEQ_WRAP for back in reversed(range(count)))
        return [slots[seq % len(slots)] for seq in numbers if seq not in self._frames]

    def skip_overwritten(self) -> int:
        """Pass over messages whose slots were reused before we read them, and count them."""
        missed = 0
        while ahead(self.head, self.taken) > len(self.blocks.slots) and self.peek() is None:
            self.taken = (self.taken + 1) % SEQ_WRAP
            missed += 1
        return missed

    def peek(self) -> Frame | None:
        return self._frames.get((self.taken + 1) % SEQ_WRAP) if self.head != self.taken else None

    def advance(self) -> None:
        taken = (self.taken + 1) % SEQ_WRAP
        if self.head == self.taken:  # a journal may tell of a message that no head has announced
            self.head = taken
        self.taken = taken
        self._frames.pop(taken, None)


class Outbox:
    """The senders of one cell."""

    def __init__(self, channels: Iterable[ChannelBlocks]) -> None:
        self.senders = {each.channel.message: Sender(each) for each in channels}
        self.by_ack = {sender.blocks.ack: sender for sender in self.senders.values()}
        self.serial = 0
        self._due: dict[Sender, None] = {}

    def put(self, message: Message, cause: int, time: int) -> bool:
        """Queue a message. False if its channel's backlog is full."""
        sender = self.senders[type(message)]
        if len(sender.pending) >= BACKLOG_LIMIT:
            return False
        self.serial = self.serial % SERIAL_WRAP + 1
        sender.pending.append(_new(Frame, (message, cause, self.serial, time)))
        if sender.latched < sender.window:
            self._due[sender] = None
        return True

    def make_room(self, message: type[Message]) -> None:
        """For queueing again what a journal holds: it fitted at the time, so the oldest had been taken."""
        sender = self.senders[message]
        if len(sender.pending) >= BACKLOG_LIMIT:
            sender.acknowledge((sender.done + 1) % SEQ_WRAP)

    def acknowledge(self, sender: Sender, seq: int) -> bool:
        known = sender.acknowledge(seq)
        if len(sender.pending) > sender.latched:
            self._due[sender] = None
        return known

    def repeat(self, everything: bool = False) -> None:
        """Latch again what the link may have lost; with ``everything``, idle heads too."""
        for sender in self.senders.values():
            if sender.pending or everything:
                sender.latched = 0
                self._due[sender] = None

    def oldest(self) -> Sender | None:
        """The sender of the first message that is not acknowledged."""
        waiting = (sender for sender in self.senders.values() if sender.pending)
        return min(waiting, key=lambda each: self._age(each.pending[0]), default=None)

    def renumber(self, first: int = 1) -> None:
        """Give the waiting messages serials from ``first`` on, without holes."""
        places = [(each, place) for each in self.senders.values() for place in range(len(each.pending))]
        places.sort(key=lambda pair: self._age(pair[0].pending[pair[1]]))
        self.serial = first - 1
        for sender, place in places:
            self.serial = self.serial % SERIAL_WRAP + 1
            sender.pending[place] = sender.pending[place]._replace(serial=self.serial)
        self.repeat()

    def withdraw(self, sender: Sender, place: int) -> None:
        """Take back a message that no head has announced. Those after it move up."""
        gone = sender.pending[place]
        del sender.pending[place]
        for each in self.senders.values():
            for index, frame in enumerate(list(each.pending)):
                if self._age(frame) > self._age(gone):
                    each.pending[index] = frame._replace(serial=(frame.serial - 2) % SERIAL_WRAP + 1)
        self.serial = (self.serial - 1) % SERIAL_WRAP
        self.repeat(everything=True)

    def _age(self, frame: Frame) -> int:
        return ahead(frame.serial, self.serial, SERIAL_WRAP)

    def update_heads(self) -> None:
        """Bring each head's copy of the ack up to date. Only the next controller needs it exactly."""
        for sender in self.senders.values():
            if sender.published_done != sender.done:
                self._due[sender] = None

    def drain(self, writes: list[Write]) -> None:
        for sender in self._due:
            sender.latch(writes)
        self._due.clear()

    @property
    def idle(self) -> bool:
        """Whether there is nothing to write."""
        return not self._due

    @property
    def unacknowledged(self) -> int:
        return sum(len(sender.pending) for sender in self.senders.values())


class Inbox:
    """The receivers of one cell. ``serial`` is that of the last message handed over."""

    def __init__(self, channels: Iterable[ChannelBlocks]) -> None:
        self.receivers = {each.channel.message: Receiver(each) for each in channels}
        self.by_block = {
            block: receiver
            for receiver in self.receivers.values()
            for block in (receiver.blocks.head, *receiver.blocks.slots)
        }
        self.serial = 0
        self.missed = 0
        self.unordered = 0  # messages whose serial had been passed already, so that it could not order them
        self.in_step = True  # False while we do not know which serial comes next
        self._level = False  # whether we have since caught up with every head
        self._waiting: dict[Receiver, None] = {}
        self._acks_due: dict[Receiver, None] = {}

    def see(self, receiver: Receiver, block: Block, values: Values) -> None:
        if block is not receiver.blocks.head:
            receiver.see_slot(values)
            return
        if ahead(values[1], receiver.head) > 0:
            receiver.head = values[1]
        if receiver.head != receiver.taken:
            self._waiting[receiver] = None
            return
        self._waiting.pop(receiver, None)
        if values[0] != receiver.taken:
            self._acks_due[receiver] = None  # a repeat: the sender never got our ack

    def unread(self) -> list[Block]:
        return [block for receiver in self._waiting for block in receiver.unread()]

    def peek(self) -> Frame | None:
        """The next message in serial order, if it has arrived."""
        if not self._waiting:
            self._level = True
            return None
        first: Frame | None = None
        gap = 0
        for receiver in self._waiting:
            if (frame := receiver.peek()) is None and (missed := receiver.skip_overwritten()):
                self.missed += missed
                self.lose_step()
                frame = receiver.peek()
            if frame is not None:
                distance = ahead(frame.serial, self.serial, SERIAL_WRAP) if frame.serial else 0
                if first is None or distance < gap:
                    first, gap = frame, distance
        return first if gap <= 1 or not (self.in_step or self.unread()) else None

    def take(self) -> Frame | None:
        if (frame := self.peek()) is not None:
            self.record(type(frame.message), frame.serial)
        return frame

    def record(self, message: type[Message], serial: int) -> None:
        """Count the next message of a channel as taken."""
        receiver = self.receivers[message]
        receiver.advance()
        self._acks_due[receiver] = None
        if receiver.head == receiver.taken:
            self._waiting.pop(receiver, None)
        if serial and (not self.serial or ahead(serial, self.serial, SERIAL_WRAP) > 0):
            # Old messages may have holes between them; those sent after we caught up have none.
            self.serial, self.in_step = serial, self.in_step or self._level
        elif serial:
            self.unordered += 1

    def pass_over(self, receiver: Receiver) -> None:
        """Count as missed, and acknowledge, what a head has announced up to the next message that we have."""
        while receiver.head != receiver.taken and receiver.peek() is None:
            self.record(receiver.blocks.channel.message, 0)
            self.missed += 1
        self.lose_step()

    def lose_step(self) -> None:
        """Stop waiting for the next serial: hand over what there is, lowest first."""
        self.in_step = self._level = False

    def give_up(self) -> None:
        """Pass over all that is announced and has not come: an observer cannot ask for it again."""
        for receiver in self._waiting:
            self.missed += ahead(receiver.head, receiver.taken)
            receiver.start_after(receiver.head)
        self._waiting.clear()
        self.lose_step()

    def start_anew(self) -> None:
        """For a new sender: it counts from 1, and what the last one left is void."""
        self.serial = 0
        for receiver in self.receivers.values():
            receiver.forget_untaken()
        self._waiting.clear()

    def repeat(self) -> None:
        self._acks_due = dict.fromkeys(self.receivers.values())

    def drain(self, writes: list[Write]) -> None:
        for receiver in self._acks_due:
            writes.append((receiver.blocks.ack, (receiver.taken,)))
        self._acks_due.clear()

    @property
    def waiting(self) -> Iterable[Receiver]:
        return self._waiting

    @property
    def idle(self) -> bool:
        """Whether every message that a head has announced was handed over."""
        return not self._waiting
