"""Numbers, acks and repeats: one state machine for the controller and the PLC. No I/O, and no clock.

Theory of operation
-------------------
Each direction is on its own, and has at most one telegram outstanding:

    sender    number := the next one; sends; repeats the same bytes until the ack comes
    receiver  acts unless the number is that of the last telegram taken; acknowledges in either case

Number 0 starts the count anew, and is always acted on. A sender without a memory therefore begins with 0,
and spends it on a telegram that does no harm twice.

An ack with an error code is a refusal. "Buffer full" leaves the telegram outstanding. "Wrong number" has it
sent again as number 0. Any other costs that telegram, so that one bad value cannot stop the line.

Acks wait in ``_owed`` until the owner releases them, which it does once what they stand for is safe.
Without acks nothing is outstanding, repeated or recognised as a repeat.
"""

import enum
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from twin.core.tags import Side
from twin.links.telegram.config import TelegramConfig
from twin.links.telegram.format import Form, Format, Telegram

_REMEMBERED = 8  # for a peer that sends several before it waits, and then repeats them all


class Answer(enum.Enum):
    """What an ack means for the outstanding telegram."""

    STRAY = "it acknowledges nothing that is outstanding"
    TAKEN = ""
    LATER = "the buffer is full; the telegram is repeated later"
    RENUMBERED = "the number is refused; the telegram is sent again as number 0"
    REFUSED = "the telegram is refused"


@dataclass(slots=True)
class Numbers:
    """What must outlive a connection, and a restart. ``taken`` pairs numbers with a digest of the content."""

    sent: int | None = None
    heard: int | None = None
    taken: list[list[int]] = field(default_factory=list)


class Dialogue:
    """``said`` collects what is to be sent, each with a remark for the record."""

    def __init__(self, config: TelegramConfig, format_: Format, side: Side) -> None:
        self.numbers = Numbers()
        self.outstanding: Telegram | None = None
        self.said: list[tuple[Telegram, str]] = []
        self.unanswered_seconds = 0.0
        """How long the outstanding telegram has had no ack of any kind."""
        self.outstanding_seconds = self.idle_seconds = 0.0
        self._format, self._side, self._ack = format_, side, config.ack
        self._repeat_seconds = config.repeat_seconds
        self._reset, self._lowest = config.numbering.reset, config.numbering.lowest
        width = format_.header["number"].width if "number" in format_.header else 9
        self._span = (config.numbering.highest or 10**width - 1) - self._lowest + 1
        self._owed: list[Telegram] = []
        self._refused = ""

    @property
    def owed(self) -> int:
        return len(self._owed)

    def connect(self) -> None:
        """The peer repeats whatever the last connection did not acknowledge."""
        self.said.clear()
        self._owed.clear()
        self.unanswered_seconds = self.outstanding_seconds = self.idle_seconds = 0.0

    def tick(self, seconds: float) -> None:
        self.idle_seconds += seconds
        if self.outstanding is not None:
            self.unanswered_seconds += seconds
            self.outstanding_seconds += seconds
            if self.idle_seconds > self._repeat_seconds:
                self.repeat()

    # Sending

    def send(self, form: Form, texts: Mapping[str, str], answering: int | None = None) -> None:
        """Raises Fault, and changes nothing, if it cannot be written. ``answering`` is a request's number."""
        assert self.outstanding is None
        if answering is not None:
            number = self._after(answering)
        elif self.numbers.sent is not None:
            number = self._after(self.numbers.sent)
        else:
            number = 0 if self._reset else self._lowest
        telegram = self._format.write(form, texts, self._side, number)
        if answering is None:
            self.numbers.sent = number
        if self._format.acknowledged:
            self.outstanding = telegram
        self.said.append((telegram, ""))
        self.unanswered_seconds = self.outstanding_seconds = self.idle_seconds = 0.0

    def repeat(self) -> None:
        if self.outstanding is not None:
            self.said.append((self.outstanding, "repeated"))
            self.idle_seconds = 0.0

    def see_ack(self, ack: Telegram) -> Answer:
        sent = self.outstanding
        if sent is None or sent.form is None or ack.number not in (None, sent.number):
            return Answer.STRAY
        self.unanswered_seconds = 0.0
        error = ack.texts.get(self._ack.error_field, "")
        if error and error == self._ack.buffer_full:
            self.idle_seconds = 0.0
            return Answer.LATER
        self.outstanding = None
        if error and error == self._ack.wrong_number and self._reset and sent.number:
            self.numbers.sent = None
            self.send(sent.form, sent.texts)
            return Answer.RENUMBERED
        return Answer.TAKEN if error in ("", self._ack.no_error) else Answer.REFUSED

    # Receiving

    def is_repeat(self, telegram: Telegram) -> bool:
        if not self._format.acknowledged or telegram.number is None or not (taken := self.numbers.taken):
            return False
        if self._is_reset(telegram.number):  # unless its first copy is still in hand
            return bool(self._owed) and taken[-1] == [0, _digest(telegram)]
        return telegram.number == taken[-1][0] or [telegram.number, _digest(telegram)] in taken

    def was_taken(self, repeat: Telegram) -> bool:
        """False if a repeated number comes with other content."""
        return [repeat.number, _digest(repeat)] in self.numbers.taken

    def skipped(self, telegram: Telegram) -> int:
        """How many numbers lie between the last telegram and this one; negative if the count went back."""
        number, last = telegram.number, self.numbers.heard
        if (
            not self._format.acknowledged
            or number is None
            or last in (None, number)
            or self._is_reset(number)
        ):
            return 0
        assert last is not None
        skipped = (number - self._after(last)) % self._span
        return skipped if number > last or 2 * skipped < self._span else skipped - self._span

    def take(self, telegram: Telegram) -> None:
        """It has been acted on."""
        if telegram.number is not None and self._format.acknowledged:
            kept = 0 if self._is_reset(telegram.number) else min(_REMEMBERED, self._span // 4)
            earlier = self.numbers.taken[-kept:] if kept else []
            self.numbers.heard = telegram.number
            self.numbers.taken = [*earlier, [telegram.number, _digest(telegram)]]
        self.acknowledge(telegram)

    def refuse(self, telegram: Telegram) -> None:
        """Its number stays free for a mended telegram. If the same one comes again, the peer cannot mend it
        and would repeat it for ever, so it gets a plain ack."""
        if telegram.texts and not telegram.is_ack:
            self.numbers.heard = telegram.number
            self.acknowledge(telegram, self._ack.malformed if telegram.raw != self._refused else "")
            self._refused = telegram.raw

    def acknowledge(self, telegram: Telegram, error: str = "") -> None:
        if self._format.acknowledged:
            self._owed.append(self._format.ack_of(telegram, error or self._ack.no_error))

    def lose_ack(self) -> None:
        """A habit of the emulator."""
        self._owed.pop()

    def release_acks(self) -> None:
        self.said += [(ack, "") for ack in self._owed]
        self._owed.clear()

    def _is_reset(self, number: int) -> bool:
        return number == 0 and self._reset

    def _after(self, number: int) -> int:
        return (
            self._lowest
            if self._is_reset(number)
            else (number + 1 - self._lowest) % self._span + self._lowest
        )


def _digest(telegram: Telegram) -> int:
    """Without the time, which some PLCs write anew into a repeat."""
    return zlib.crc32("\0".join(text for name, text in telegram.texts.items() if name != "time").encode())
