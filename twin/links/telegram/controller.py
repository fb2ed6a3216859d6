"""The controller's end. To the core it is a PLC that keeps the handshake, and keeps it across our restarts.

Its whole memory goes into the journal with the core's own entries, and before any telegram leaves. So after
a kill, a report that the PLC repeats is known by its number, and a command in doubt is repeated under the
number that it had.
"""

import secrets
from collections.abc import Iterable
from datetime import datetime
from functools import partial
from typing import Any

from twin.core.handshake import SEQ_WRAP
from twin.core.signals import Action, Cause, MachineState, Message, Overflow, PackML, PlcStatus, Request
from twin.core.tags import Side, Values
from twin.links import record
from twin.links.telegram.addresses import TelegramMap
from twin.links.telegram.clock import PlcClock, read_time, spell_date
from twin.links.telegram.dialogue import Answer, Numbers
from twin.links.telegram.fields import Fault, Field, legible
from twin.links.telegram.format import Form, Telegram
from twin.links.telegram.relay import Relay
from twin.links.telegram.station import Station
from twin.links.troubles import Complaints

_RUNNING = MachineState(PackML.EXECUTE, Cause.NONE)
_ROUTINE = ("life", "clock-request", "clock-answer")
_HOPELESS_AFTER = 3
_MOST = 2**32 - 1


class ControllerStation(Station):
    side = Side.CONTROLLER

    def __init__(self, addresses: TelegramMap, recorder: record.LinkRecord) -> None:
        super().__init__(addresses, recorder)
        self._plc_boot = ""
        self._complaints = Complaints(self.config)
        self._faulty: dict[str, set[str]] = {}  # by channel: the telegrams since its last sound one
        self._owners: dict[str, int] = {}
        self._beating = False
        self._heartbeat = self._lag = 0
        self._beat_seconds = self._wary_seconds = 0.0
        if (saved := recorder.recall("")) is not None:
            self._restore(saved)

    @property
    def greets(self) -> bool:
        """Whether a PLC that is there must soon be heard."""
        return self.format.acknowledged and not {"life", "sync-request"}.isdisjoint(self.format.forms)

    def connect(self) -> None:
        super().connect()
        self._services.append(("sync-request" if "sync-request" in self.format.forms else "life", None))
        # A PLC that has lost its memory must not get an old command, so let it say who it is first.
        self._wary_seconds = self.config.timeout_seconds / 2 if self._plc_boot and self._sending else 0.0
        if not self._wary_seconds:
            self._dialogue.repeat()

    def begin(self) -> None:
        """Show the core its cells. Until ``end``, they have a heartbeat."""
        self._beating = True
        self._beat(self._relays.values())
        for relay in self._relays.values():
            relay.republish()
            self._stirred[relay] = None
        self._show()

    def end(self) -> None:
        self._beating = False

    def tick(self, seconds: float) -> str | None:
        self._beat_seconds += seconds
        if self._beat_seconds >= self.config.heartbeat_seconds:
            self._beat(self._relays.values())
        if self._wary_seconds > 0:
            self._wary_seconds -= seconds
            if self._wary_seconds <= 0:
                self._dialogue.repeat()
            return None
        return super().tick(seconds)

    def _see_status(self, relay: Relay, values: Values) -> None:
        """A goodbye changes nothing: if the core thought that another had driven, it would renumber."""
        if values[0] and self._owners.get(relay.layout.cell) != values[0]:
            self._owners[relay.layout.cell] = values[0]
            self._beat([relay])

    def _beat(self, relays: Iterable[Relay]) -> None:
        if not self._beating:
            return
        self._heartbeat, self._beat_seconds, now = (self._heartbeat + 1) % SEQ_WRAP, 0.0, self._clock.now()
        for relay in relays:
            owner, serial = self._owners.get(relay.layout.cell, 0), relay.outbox.serial
            self._write(
                relay.layout.plc, PlcStatus(self._boot, owner, 0, self._lag, serial, now, self._heartbeat)
            )

    def _listen(self) -> None:
        super()._listen()
        if self._wary_seconds > 0 and self.heard:
            self._wary_seconds = 0.0
            self._dialogue.repeat()

    def _hear(self, telegram: Telegram) -> None:
        """One bad telegram costs one tote. If all of a channel are bad, the cell cannot work."""
        super()._hear(telegram)
        if not (cell := self._cell_named_in(telegram)) or telegram.form is None:
            return
        name, troubles = telegram.form.name, self.addresses.troubles
        if telegram.fault is None:
            if self._faulty.pop(name, None):
                troubles.mended(name)
        elif len(faulty := self._faulty.setdefault(name, set())) < _HOPELESS_AFTER:
            faulty.add(telegram.raw)
            if len(faulty) == _HOPELESS_AFTER:
                troubles.stuck(cell, name, f"every telegram is set aside: {telegram.fault}", "stuck-value")

    def _act(self, telegram: Telegram, form: Form) -> Message | None:
        texts = telegram.texts
        said = read_time(form.fields["time"], texts["time"]) if "time" in texts else None
        if (carrier := self.addresses.carriers.get(form.name)) is None:
            self._mind_the_boot(texts.get("boot", ""))
            self._follow(telegram, said)
            self._serve(telegram, form)
            return None
        relay = self._relays[carrier.cell]
        report = carrier.read(texts, relay.passes, partial(self._set_aside, telegram))
        self._follow(telegram, said)
        self._deliver(relay, report, self._clock.now())
        return report

    def _serve(self, telegram: Telegram, form: Form) -> None:
        if form.name == "clock-request":
            self._services.append(("clock-answer", None if self.format.acknowledged else telegram.number))
        if (lag := telegram.texts.get("lag", "")).isdigit():
            self._lag = min(int(lag), _MOST)
        if telegram.texts.get("time"):
            self._beat(self._relays.values())  # the core's timers run on it

    def _mind_the_boot(self, boot: str) -> None:
        """Whether a PLC that lost its memory carried out our last commands is unknown: they are dropped."""
        if boot and self._plc_boot not in ("", boot):
            self._start_anew()
            self._dialogue.numbers.heard = None
            if self._beating:
                self.begin()
        self._plc_boot = boot or self._plc_boot

    def _follow(self, telegram: Telegram, said: int | datetime | None) -> None:
        """Learn from a telegram's time and number."""
        if said is not None:
            self._clock.see(said)
        last, skipped = self._dialogue.numbers.heard, self._dialogue.skipped(telegram)
        if skipped > 0:
            for relay in self._relays.values():
                self._deliver(relay, Overflow(min(skipped, _MOST)), self._clock.now())
        elif skipped < 0:
            text = f"the PLC's numbers went back from {last} to {telegram.number}"
            self.addresses.troubles.alarm(
                "", "gap", f"{text}; if they always wrap there, set numbering.highest"
            )
        elif last is None and (telegram.number or 0) > 1 and self.format.acknowledged and not self._beating:
            for relay in self._relays.values():
                relay.show_earlier_work()
                self._stirred[relay] = None

    def _answered(self, sent: Telegram, answer: Answer, ack: Telegram) -> None:
        super()._answered(sent, answer, ack)
        subject, troubles = "the PLC takes no telegrams", self.addresses.troubles
        if answer is Answer.LATER and self._dialogue.outstanding_seconds > self._patience_seconds:
            troubles.stuck(
                "", subject, f"its buffer stays full; look at its program. Waiting: {legible(sent.raw)}"
            )
        elif answer in (Answer.TAKEN, Answer.REFUSED):
            troubles.mended(subject)

    def _compose(self) -> None:
        """Commands come first: they are urgent, and an ack tells the PLC that its answer is there."""
        if self._wary_seconds <= 0:
            self._speak(self._dialogue.idle_seconds >= self.life_seconds)
        self._acknowledge()

    def _lacks(self, relay: Relay, message: Message) -> None:
        cell, channel = relay.layout.cell, relay.layout.signals.by_type[type(message)]
        if type(message) is not Request or message.action != Action.ANNOUNCE:
            self._complaints.make(f"commands to {cell}.{channel.path}", "the layout has no telegram for them")

    def _time_text(self, field: Field, ms: int | None) -> str:
        if field.date:
            return spell_date(field, datetime.now())
        theirs = None if ms is None else self._clock.in_plc_terms(ms)
        return "" if theirs is None else field.trimmed(str(theirs))

    def _start_anew(self) -> None:
        super()._start_anew()
        self._boot = secrets.randbits(31) + 1
        self._clock = PlcClock(self.config.silence_seconds / 2)
        for cell, relay in self._relays.items():
            if f"{cell}.cell.state" not in self.format.forms:
                relay.outbox.put(_RUNNING, 0, 0)

    def _note(self, telegram: Telegram, sender: Side, remark: str, message: Message | None = None) -> None:
        name = telegram.form.name if telegram.form else ""
        noted = record.Telegram(
            sender.value,
            legible(telegram.raw),
            "ack" if telegram.is_ack else name,
            {field: text for field, text in telegram.texts.items() if text},
            dict(zip(type(message).__annotations__, message, strict=True)) if message is not None else {},
            remark,
            str(telegram.fault or ""),
        )
        self._record.note(self._cell_named_in(telegram), noted, routine=name in _ROUTINE)

    def _keep(self, relays: Iterable[Relay]) -> None:
        numbers, sent = self._dialogue.numbers, self._dialogue.outstanding
        memory = {
            "boots": [self._boot, self._plc_boot],
            "numbers": [numbers.sent, numbers.heard, numbers.taken],
            "outstanding": sent and sent.form and [sent.form.name, sent.texts, sent.number, self._sending],
            "clock": self._clock.saved(),
            "owner": max(self._owners.values(), default=0),
        }
        self._record.keep("", memory)
        for relay in relays:
            self._record.keep(relay.layout.cell, relay.saved())

    def _restore(self, memory: dict[str, Any]) -> None:
        self._boot, self._plc_boot = memory["boots"]
        self._dialogue.numbers = Numbers(*memory["numbers"])
        self._clock.restore(memory["clock"])
        self._owners = dict.fromkeys(self._relays, memory["owner"])
        for cell, relay in list(self._relays.items()):
            if (saved := self._record.recall(cell)) is not None:
                relay.restore(saved)
                self._holding[relay] = None
        if memory["outstanding"]:
            self._restore_outstanding(*memory["outstanding"])

    def _restore_outstanding(self, name: str, texts: dict[str, str], number: int, sending: Any) -> None:
        """The plant file may have changed meanwhile. A command in doubt is then not sent as a new one."""
        if sending and sending[0] not in self._relays:
            return
        try:
            if name not in self.format.forms or not self.format.acknowledged:
                raise Fault("", "the layout has changed")
            self._dialogue.outstanding = self.format.write(self.format.forms[name], texts, self.side, number)
            self._sending = tuple(sending) if sending else None
        except Fault as fault:
            if sending:
                self.addresses.troubles.set_aside(
                    sending[0], name, f"it cannot be repeated: {fault}", repr(texts)
                )
                self._pass_over(*sending)
