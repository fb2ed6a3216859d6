"""The PLC's end of a telegram link. To the scan cycle it is a controller that keeps the handshake."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime, timedelta

from plc_emulators.plain.host import Host
from twin.core.errors import LinkError
from twin.core.handshake import SEQ_WRAP, SERIAL_WRAP, Frame, ahead
from twin.core.signals import Message, PlcStatus, Write
from twin.core.tags import Side, Values
from twin.links.lifeline import in_words
from twin.links.link import OnBlock
from twin.links.record import Unrecorded
from twin.links.telegram.addresses import TelegramMap
from twin.links.telegram.clock import WRAP, read_time, spell_date
from twin.links.telegram.dialogue import Answer
from twin.links.telegram.fields import Field
from twin.links.telegram.format import Form, Telegram
from twin.links.telegram.line import Line
from twin.links.telegram.relay import Relay
from twin.links.telegram.station import Station

_CONTROLLER_ID = 1  # telegrams name no controller: whoever has the connection drives
_BEATS_MISSED = 4
_REDIAL_SECONDS = 0.1
_AHEAD_SECONDS = 2.0


class PlcStation(Station):
    """Like a real PLC, it says nothing while its program does not scan, not even an ack."""

    side = Side.PLC

    def __init__(self, addresses: TelegramMap) -> None:
        super().__init__(addresses, Unrecorded())
        self._statuses: dict[Relay, PlcStatus] = {}
        self._connected = self._owned = self._syncing = self._time_is_news = False
        self._unscanned_seconds = 0.0
        self._heartbeat = self._commands = self._lag = self._questions = 0
        self._ms: int | None = None  # up to which every report has been sent
        self._date, self._told_at = datetime.now(), 0.0
        self._caught_up = self._undisturbed = True
        self._spared = ""
        self.hosts: dict[str, Host] = {}
        """For the cells whose layout lacks commands that the model needs, such as picks."""
        self._began_ms: dict[str, int] = {}

    def connect(self) -> None:
        super().connect()
        self._connected, self._questions = True, 0
        self._owned = self._syncing = self._undisturbed = False
        self._dialogue.repeat()
        self._services.append(("life", None))
        for relay in self._relays.values():
            self._supervise(relay)

    def disconnect(self) -> None:
        super().disconnect()
        self._connected = False

    def tick(self, seconds: float) -> str | None:
        self._unscanned_seconds += seconds
        if self._scanning:
            return super().tick(seconds)
        self.quiet_seconds += seconds
        return None

    def caught_up(self) -> bool:
        """Whether the controller has no command waiting behind another. If that is unknown, it is asked.

        It sends a waiting command before an ack or a clock's answer, so one that comes alone shows it.
        """
        question = "life" if self.format.acknowledged else "clock-request"
        if self._caught_up or not self._connected or question not in self.format.forms:
            return True
        if not (self._services or self._dialogue.outstanding or self._undisturbed):
            self._services.append((question, None))
        return False

    @property
    def _scanning(self) -> bool:
        """A new controller is greeted only once the plant runs for it, so that both count time from then."""
        self._owned = self._owned or (
            bool(self._statuses) and all(each.owner for each in self._statuses.values())
        )
        return self._owned and self._unscanned_seconds <= _BEATS_MISSED * self.config.heartbeat_seconds

    def _see_status(self, relay: Relay, values: Values) -> None:
        status = self._statuses[relay] = PlcStatus(*values)
        self._unscanned_seconds, self._lag, self._time_is_news = 0.0, max(self._lag, status.lag), True
        if (host := self.hosts.get(relay.layout.cell)) is not None and status.owner:
            self._keep_hosting(host, relay, status)
        relay.outbox.repeat()  # a fault of the plant may have eaten a block
        self._stirred[relay] = None
        if self._connected and self._dialogue.unanswered_seconds <= 2 * self.config.repeat_seconds:
            self._supervise(relay)

    def _keep_hosting(self, host: Host, relay: Relay, status: PlcStatus) -> None:
        cell, carriers = relay.layout.cell, self.addresses.carriers.values()
        if cell not in self._began_ms:
            began = self._began_ms[cell] = status.time
            bound = {
                each.channel.message: each
                for each in carriers
                if each.cell == cell and each.form.sender is Side.CONTROLLER
            }
            host.begin(
                bound, lambda command, now: self._deliver(relay, command, (began + round(1000 * now)) % WRAP)
            )
        elif ahead(status.serial, relay.inbox.serial, SERIAL_WRAP) <= 0:
            host.advance(self._hosted_seconds(cell, status.time))

    def _hosted_seconds(self, cell: str, ms: int) -> float:
        return max(0, ahead(ms, self._began_ms[cell], WRAP)) / 1000

    def _supervise(self, relay: Relay) -> None:
        self._heartbeat = self._heartbeat % (SEQ_WRAP - 1) + 1
        self._write(relay.layout.controller, (_CONTROLLER_ID, self._heartbeat))

    def _hear(self, telegram: Telegram) -> None:
        """With the habits of ``[links.NAME.emulator]``."""
        dialogue, habits, codes = self._dialogue, self.config.emulator, self.config.ack
        if self.format.acknowledged:
            self._caught_up = self._undisturbed = False
        is_new = telegram.fault is None and not dialogue.is_repeat(telegram)
        if is_new and habits.strict_numbers and codes.wrong_number and dialogue.skipped(telegram):
            dialogue.acknowledge(telegram, codes.wrong_number)
            return
        is_command = is_new and bool(self._cell_named_in(telegram)) and telegram.raw != self._spared
        self._commands += is_command
        if is_command and self._its_turn(habits.buffer_full_every):
            self._spared = telegram.raw
            if codes.buffer_full:
                dialogue.acknowledge(telegram, codes.buffer_full)
            return
        super()._hear(telegram)
        if is_command and self._its_turn(habits.lose_ack_every):
            dialogue.lose_ack()

    def _lacks(self, relay: Relay, message: Message) -> None:
        """The site's PLC would not report it either."""

    def _note(self, telegram: Telegram, sender: Side, remark: str, message: Message | None = None) -> None:
        """It has no journal."""

    def _keep(self, relays: Iterable[Relay]) -> None:
        """The emulator's memory ends with its process."""

    def _its_turn(self, every: int) -> bool:
        return bool(every) and self.format.acknowledged and self._commands % every == 0

    def _act(self, telegram: Telegram, form: Form) -> Message | None:
        said = read_time(form.fields["time"], telegram.texts["time"]) if "time" in telegram.texts else None
        if form.name == "sync-request":
            self._services.append(("sync-begin", None))
            self._syncing = True
        elif form.name == "clock-answer" and not self.format.acknowledged:
            self._questions = max(0, self._questions - 1)
            if not self._questions:
                self._caught_up, self._undisturbed = self._undisturbed, False
        if (carrier := self.addresses.carriers.get(form.name)) is None:
            return None
        relay = self._relays[carrier.cell]
        command = carrier.read(telegram.texts, relay.passes, lambda fault: None)
        if (host := self.hosts.get(carrier.cell)) is not None and carrier.cell in self._began_ms:
            host.command(command)
        else:
            self._deliver(relay, command, said if isinstance(said, int) else self._ms or 0)
        return command

    def _answered(self, sent: Telegram, answer: Answer, ack: Telegram) -> None:
        super()._answered(sent, answer, ack)
        if answer is not Answer.STRAY:
            self._caught_up, self._undisturbed = self._undisturbed, False

    def _compose(self) -> None:
        if not self._scanning:
            return
        dialogue = self._dialogue
        self._acknowledge()
        if self._syncing and not (self._services or dialogue.outstanding or self._backlog()):
            self._services.append(("sync-end", None))
            self._syncing = False
        eager = self._time_is_news and (self.config.life_seconds is None or self._has_run_ahead())
        self._speak(eager or dialogue.idle_seconds >= self.life_seconds)
        if eager and "life" not in self.format.forms and not dialogue.outstanding and self._has_run_ahead():
            self._send_service("clock-request", None)

    def _has_run_ahead(self) -> bool:
        """The controller's timers run on our time, and between telegrams it takes that for the wall's."""
        now_ms = next(iter(self._statuses.values())).time
        moved = ahead(now_ms, self._ms or 0, WRAP) / 1000
        return moved > time.monotonic() - self._told_at + _AHEAD_SECONDS and not self._backlog()

    def _backlog(self) -> bool:
        behind = (
            ahead(each.serial, relay.inbox.serial, SERIAL_WRAP) > 0 for relay, each in self._statuses.items()
        )
        return self._next_message() is not None or any(behind)

    def _send_service(self, name: str, answering: int | None) -> None:
        super()._send_service(name, answering)
        if self.format.acknowledged or name == "clock-request":
            self._undisturbed = not self._dialogue.owed
            self._questions += name == "clock-request" and name in self.format.forms

    def _send_message(self, relay: Relay, frame: Frame) -> None:
        self._advance(frame.time)
        if (cell := relay.layout.cell) in self._began_ms:
            self.hosts[cell].observe(frame.message, self._hosted_seconds(cell, frame.time))
        super()._send_message(relay, frame)
        self._undisturbed = self.format.acknowledged and not self._dialogue.owed
        self._caught_up &= self.format.acknowledged

    def _service_texts(self, name: str) -> Mapping[str, str]:
        status = next(iter(self._statuses.values()))
        waiting = self._next_message()
        self._advance(waiting[1].time if waiting else self._ms or 0 if self._backlog() else status.time)
        if name != "life":
            return {}
        lag, self._lag, self._time_is_news = self._lag, 0, False
        return {"boot": str(status.boot), "lag": str(lag) if lag else ""}

    def _advance(self, ms: int) -> None:
        if self._ms is not None:
            self._date += timedelta(milliseconds=ahead(ms, self._ms, WRAP))
        self._ms, self._told_at = ms, time.monotonic()

    def _time_text(self, field: Field, ms: int | None) -> str:
        return spell_date(field, self._date) if field.date else field.trimmed(str(self._ms))


class TelegramServer:
    def __init__(self, addresses: TelegramMap) -> None:
        self._config, self._station = addresses.config, PlcStation(addresses)
        self._line: Line | None = None
        self._dialling: asyncio.Task[None] | None = None

    async def start(self, on_block: OnBlock, on_fresh: Callable[[], None]) -> None:
        self._station.on_block = on_block
        line = Line(self._station, lambda loss: None)
        if self._config.listener == "controller":
            self._dialling = asyncio.create_task(self._stay_connected(line))
        else:
            try:
                await line.listen()
            except OSError as error:
                raise LinkError(f"{self._config.url}: cannot listen: {in_words(error)}") from None
        self._line = line
        on_fresh()

    def take_hosts(self, host: Callable[[str], Host]) -> None:
        addresses = self._station.addresses
        for layout in addresses.layouts:
            own = (f"{layout.cell}.{each.path}" for each in layout.signals.commands if each.device != "cell")
            if any(name not in addresses.carriers for name in own):
                self._station.hosts[layout.cell] = host(layout.cell)

    async def publish(self, writes: Sequence[Write]) -> None:
        self._station.see(writes)
        if self._line is not None:
            self._line.speak()

    async def stop(self) -> None:
        if self._dialling is not None:
            self._dialling.cancel()
            await asyncio.gather(self._dialling, return_exceptions=True)
        if self._line is not None:
            self._line.close()
        self._station.disconnect()
        self._line = self._dialling = None

    def caught_up(self) -> bool:
        if (caught_up := self._station.caught_up()) is False and self._line is not None:
            self._line.speak_soon()
        return caught_up

    async def _stay_connected(self, line: Line) -> None:
        while True:
            if line.peer is None:
                with contextlib.suppress(OSError):
                    await asyncio.wait_for(line.dial(), self._config.timeout_seconds)
            await asyncio.sleep(_REDIAL_SECONDS)


SERVER = TelegramServer
