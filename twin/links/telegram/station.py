"""One end of a telegram link, without I/O: bytes on one side, and the handshake's blocks on the other.

It outlives connections. The controller and the emulator each add what only their end does.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Mapping
from typing import ClassVar

from twin.core.handshake import Frame
from twin.core.signals import Message, Write
from twin.core.tags import Block, Side, Values
from twin.core.words import counted
from twin.links.link import OnBlock
from twin.links.record import LinkRecord
from twin.links.telegram.addresses import TelegramMap
from twin.links.telegram.dialogue import Answer, Dialogue
from twin.links.telegram.fields import Fault, Field, legible
from twin.links.telegram.format import Form, Telegram, other
from twin.links.telegram.framing import Splitter
from twin.links.telegram.relay import Relay

_IN_HAND = 32  # telegrams taken in before the socket is left unread
_REQUESTS_KEPT = 4096
_LIVES_MISSED = 3
_SHOWN = 400  # characters in an alarm; the journal has them all


class Station(ABC):
    side: ClassVar[Side]

    def __init__(self, addresses: TelegramMap, recorder: LinkRecord) -> None:
        config = self.config = addresses.config
        self.addresses, self.format = addresses, addresses.format
        self.on_block: OnBlock = lambda block, values: None
        self.heard = False
        """Whether a sound telegram has come over this connection."""
        self.quiet_seconds = 0.0
        self.life_seconds = config.life_seconds or config.heartbeat_seconds
        self._patience_seconds = config.patience_seconds
        self._record = recorder
        self._dialogue = Dialogue(config, self.format, self.side)
        self._splitter = Splitter(self.format)
        self._unfinished_seconds = 0.0
        self._cell_of = {block: layout.cell for layout in addresses.layouts for block in layout.blocks}
        self._services: deque[tuple[str, int | None]] = deque(maxlen=_IN_HAND)  # and the number it answers
        self._requested = {form.answers for form in self.format.forms.values() if form.answers}
        self._requests: dict[tuple[str, str], int] = {}
        self._unrecorded = self._crowded = False
        self._relays: dict[str, Relay]
        self._stirred: dict[Relay, None]  # those that have something to keep and to show
        self._to_send: dict[Relay, None]
        self._holding: dict[Relay, None]
        self._sending: tuple[str, str, int] | None  # the cell, channel and serial of what is outstanding
        self._carried: list[tuple[Telegram, Message]] = []
        self.shown: dict[Block, Values] = {}
        self._start_anew()

    def connect(self) -> None:
        self._splitter.rest()
        self._dialogue.connect()
        self._services.clear()
        self.heard, self.quiet_seconds, self._crowded = False, 0.0, False

    def disconnect(self) -> None:
        if not self._crowded:
            self._give_up_the_rest("the connection ended in the middle of it")

    def receive(self, data: bytes) -> None:
        self._splitter.feed(data)
        self._unfinished_seconds = 0.0
        self._listen()

    def see(self, writes: Iterable[Write]) -> None:
        for block, values in writes:
            relay = self._relays[self._cell_of[block]]
            if block is relay.layout.plc or block is relay.layout.controller:
                self._see_status(relay, values)
            else:
                relay.see(block, values)
                self._stirred[relay] = self._to_send[relay] = None

    def output(self) -> bytes:
        """What is to be sent now. All that it stands for is on record."""
        if self._unrecorded and not self._record.flush():
            return b""
        said = self._dialogue.said
        if not self._unrecorded:
            self._compose()
            for telegram, remark in said:
                self._note(telegram, self.side, remark, self._message_of(telegram))
            self._show(changed=bool(said))
        self._unrecorded = bool(said) and not self._record.flush()
        if self._unrecorded:
            return b""
        data = "".join(telegram.raw + self.format.frame.end for telegram, _ in said).encode("latin-1")
        said.clear()
        self._carried.clear()
        if self._crowded:
            self._listen()
        return data

    @property
    def crowded(self) -> bool:
        """Whether to leave the socket unread for now. TCP then holds the peer back, and nothing is lost."""
        return self._crowded or self._unrecorded

    def has_more(self, spoke: bool) -> bool:
        """Whether ``output`` is worth asking again at once."""
        due = spoke and bool(self._services or self._dialogue.owed)
        return due or (self._crowded and self._has_room())

    def tick(self, seconds: float) -> str | None:
        """Let time pass while connected. Returns the reason if the connection is no good any more."""
        if self._unrecorded:
            return None
        dialogue, silence = self._dialogue, self.config.silence_seconds
        dialogue.tick(seconds)
        if self._crowded:
            return None
        self.quiet_seconds += seconds
        self._unfinished_seconds += seconds
        if self._unfinished_seconds > silence:
            self._give_up_the_rest(f"its end did not come within {silence:g} s")
        peer = "PLC" if self.side is Side.CONTROLLER else "controller"
        if dialogue.outstanding is not None and dialogue.unanswered_seconds > self._patience_seconds:
            kind = dialogue.outstanding.texts["type"]
            waited = f"{self._patience_seconds:g} s"
            return f"no heartbeat from the {peer}: it has not acknowledged {kind} for {waited}"
        limit = max(silence, _LIVES_MISSED * self.life_seconds)
        if not self.format.acknowledged and "life" in self.format.forms and self.quiet_seconds > limit:
            return f"no heartbeat from the {peer}: no telegram for {limit:g} s"
        return None

    # What each end does in its own way

    @abstractmethod
    def _see_status(self, relay: Relay, values: Values) -> None: ...

    @abstractmethod
    def _act(self, telegram: Telegram, form: Form) -> Message | None:
        """Take a sound telegram that is no repeat. Raises Fault if it is of no use."""

    @abstractmethod
    def _compose(self) -> None:
        """Say what is due, with ``_speak`` and ``_acknowledge``."""

    @abstractmethod
    def _time_text(self, field: Field, ms: int | None) -> str:
        """For a message of the time ``ms``, or else for now."""

    def _service_texts(self, name: str) -> Mapping[str, str]:
        return {}

    @abstractmethod
    def _lacks(self, relay: Relay, message: Message) -> None:
        """The layout has no telegram for a message that we were given."""

    @abstractmethod
    def _keep(self, relays: Iterable[Relay]) -> None:
        """The dialogue and these relays have changed."""

    @abstractmethod
    def _note(self, telegram: Telegram, sender: Side, remark: str, message: Message | None = None) -> None:
        """Put a telegram on record."""

    # Listening

    def _listen(self) -> None:
        """A few at a time, so that a flood cannot hold up the other links."""
        self._crowded = True
        for _ in range(_IN_HAND):
            if not self._has_room():
                break
            if (raw := self._splitter.next()) is None:
                self._crowded = False
                break
            telegram = self.format.read(raw, other(self.side))
            if telegram.texts:
                self.quiet_seconds = 0.0
            self.heard |= telegram.fault is None
            (self._hear_ack if telegram.is_ack and not telegram.fault else self._hear)(telegram)
        self._show(changed=True)

    def _has_room(self) -> bool:
        return max(self._dialogue.owed, self._in_hand()) < _IN_HAND and not self._unrecorded

    def _hear(self, telegram: Telegram) -> None:
        dialogue, peer = self._dialogue, other(self.side)
        if telegram.fault is None and dialogue.is_repeat(telegram):
            if not dialogue.was_taken(telegram):
                telegram.fault = Fault("number", f"{telegram.number} is a repeat, but the content is new")
                self._set_aside(telegram, telegram.fault)
            self._note(telegram, peer, "a repeat: acknowledged, and not acted on")
            dialogue.acknowledge(telegram)
            return
        message = None
        try:
            if telegram.fault is not None or telegram.form is None:
                raise telegram.fault or Fault("", "it is of no known form")
            message = self._act(telegram, telegram.form)
        except Fault as fault:
            telegram.fault = fault
            self._set_aside(telegram, fault)
            dialogue.refuse(telegram)
        else:
            self._remember_request(telegram)
            dialogue.take(telegram)
        self._note(telegram, peer, "", message)

    def _hear_ack(self, ack: Telegram) -> None:
        sent = self._dialogue.outstanding
        answer = self._dialogue.see_ack(ack)
        if sent is not None and answer is not Answer.STRAY:
            ack.form = sent.form
        elif (life := self.format.forms.get("life")) is not None and ack.texts["type"] == life.type:
            ack.form = life
        self._note(ack, other(self.side), answer.value)
        if sent is not None:
            self._answered(sent, answer, ack)

    def _answered(self, sent: Telegram, answer: Answer, ack: Telegram) -> None:
        if answer is Answer.REFUSED:
            code = legible(ack.texts[self.config.ack.error_field])
            self._set_aside(
                sent,
                Fault("", f"the {self.format.names[other(self.side)] or 'peer'} refused it with {code!r}"),
            )
        if answer in (Answer.TAKEN, Answer.REFUSED) and self._sending is not None:
            self._pass_over(*self._sending)
            self._sending = None

    def _remember_request(self, telegram: Telegram) -> None:
        if telegram.texts["type"] in self._requested and telegram.number is not None:
            self._requests[telegram.texts["type"], self._first_text(telegram.texts.values())] = (
                telegram.number
            )
            if len(self._requests) > _REQUESTS_KEPT:
                del self._requests[next(iter(self._requests))]

    def _first_text(self, texts: Iterable[str]) -> str:
        return next(iter(list(texts)[len(self.format.header) :]), "")

    def _deliver(self, relay: Relay, message: Message, ms: int) -> None:
        relay.outbox.put(message, relay.inbox.serial, ms)
        self._stirred[relay] = self._holding[relay] = None

    def _in_hand(self) -> int:
        """How many messages from the peer are yet to be taken from the relays."""
        counts = {relay: count for relay in self._holding if (count := relay.outbox.unacknowledged)}
        self._holding = dict.fromkeys(counts)
        return sum(counts.values())

    def _give_up_the_rest(self, cause: str) -> None:
        if rest := self._splitter.rest().strip("\r\n"):
            telegram = Telegram(rest, fault=Fault("", f"{cause}, after {counted(len(rest), 'character')}"))
            self._set_aside(telegram, telegram.fault)
            self._note(telegram, other(self.side), "")

    # Speaking

    def _acknowledge(self) -> None:
        if not self._in_hand():
            self._dialogue.release_acks()

    def _speak(self, life_is_due: bool) -> None:
        """Services go first if they were asked for. A life telegram goes only if nothing else has."""
        dialogue, before = self._dialogue, len(self._dialogue.said)
        while dialogue.outstanding is None:
            if self._services and self._services[0][0] != "clock-answer":
                self._send_service(*self._services.popleft())
            elif (waiting := self._next_message()) is not None:
                self._send_message(*waiting)
            elif len(dialogue.said) > before:
                return
            elif self._services and not self._in_hand():
                self._send_service(*self._services.popleft())  # after the answers to all earlier reports
            elif life_is_due and "life" in self.format.forms:
                self._send_service("life", None)
            else:
                return

    def _next_message(self) -> tuple[Relay, Frame] | None:
        """The cells take turns."""
        for relay in list(self._to_send):
            if (frame := relay.inbox.peek()) is not None:
                return relay, frame
            del self._to_send[relay]
        return None

    def _send_service(self, name: str, answering: int | None) -> None:
        if (form := self.format.forms.get(name)) is None:
            return
        try:
            self._dialogue.send(form, self._timed(form, self._service_texts(name), None), answering)
        except Fault as fault:
            self.addresses.troubles.stuck("", f"the {name} telegram cannot be sent", fault)

    def _send_message(self, relay: Relay, frame: Frame) -> None:
        message, cell = frame.message, relay.layout.cell
        path = relay.layout.signals.by_type[type(message)].path
        if (carrier := self.addresses.carriers.get(f"{cell}.{path}")) is None:
            self._lacks(relay, message)
        else:
            form = carrier.form
            try:
                texts = self._timed(form, carrier.write(message, relay.passes), frame.time)
                first = self._first_text(texts.get(name, "") for name in form.fields) if form.answers else ""
                self._dialogue.send(form, texts, self._requests.pop((form.answers, first), None))
            except Fault as fault:
                self.addresses.troubles.set_aside(cell, form.name, f"it was not sent: {fault}", repr(message))
            else:
                self._carried.append((self._dialogue.said[-1][0], message))
        if self._dialogue.outstanding is None:
            self._pass_over(cell, path, frame.serial)
        else:
            self._sending = cell, path, frame.serial
            self._stirred[relay] = None

    def _pass_over(self, cell: str, path: str, serial: int) -> None:
        """The cell's next message has been dealt with."""
        relay = self._relays[cell]
        relay.inbox.record(relay.layout.signals.by_path[path].message, serial)
        self._to_send.pop(relay, None)
        self._stirred[relay] = self._to_send[relay] = None

    def _timed(self, form: Form, texts: Mapping[str, str], ms: int | None) -> Mapping[str, str]:
        if (field := form.fields.get("time")) is None:
            return texts
        return {**texts, "time": self._time_text(field, ms)}

    # The handshake's side, and the record

    def _start_anew(self) -> None:
        self._relays = {layout.cell: Relay(layout, self.side) for layout in self.addresses.layouts}
        self._stirred, self._to_send, self._holding = dict.fromkeys(self._relays.values()), {}, {}
        self._dialogue.outstanding = self._sending = None
        self.shown.clear()

    def _show(self, changed: bool = False) -> None:
        """It is kept before it is shown, so that the journal never has a report that the relay lacks."""
        stirred, self._stirred = self._stirred, {}
        if stirred or changed:
            self._keep(stirred)
        for relay in stirred:
            for write in relay.writes():
                self._write(*write)

    def _write(self, block: Block, values: Values) -> None:
        self.shown[block] = values
        self.on_block(block, values)

    def _message_of(self, telegram: Telegram) -> Message | None:
        return next((message for each, message in self._carried if each is telegram), None)

    def _cell_named_in(self, telegram: Telegram) -> str:
        cell, dot, _ = telegram.form.name.partition(".") if telegram.form else ("", "", "")
        return cell if dot else ""

    def _set_aside(self, telegram: Telegram, fault: Fault | None) -> None:
        shown = legible(telegram.raw[:_SHOWN]) + "..." * (len(telegram.raw) > _SHOWN)
        self.addresses.troubles.set_aside(self._cell_named_in(telegram), "a telegram", fault, shown)
