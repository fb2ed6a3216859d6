"""Watches that a cell's handshake moves, and not only that its PLC lives.

What has waited for a watchdog's time raises an alarm. After twice that it is passed over, if it can be.
"""

from collections.abc import Hashable

from twin.core.ends import ControllerEnd
from twin.core.handshake import SEQ_WRAP, SERIAL_WRAP, Inbox, Receiver, ahead
from twin.core.tags import Unreadable
from twin.runtime.controller.cell import Cell

_RENUMBER_BEATS = 2


class _Wait:
    """For how many beats one and the same thing has been awaited."""

    def __init__(self) -> None:
        self._what: Hashable = None
        self._since = 0

    def beats(self, what: Hashable, now: int) -> int:
        if what != self._what or what is None:
            self._what, self._since = what, now
        return now - self._since

    def forget(self) -> None:
        self._what = None


class Progress:
    def __init__(self, cell: Cell, end: ControllerEnd) -> None:
        self._cell, self._end = cell, end
        self._start, self._report, self._command = _Wait(), _Wait(), _Wait()
        self._highest_serial = 0
        self._fresh: Inbox | None = (
            None  # the inbox, once all that it has yet to give was sent to us as owner
        )

    def disconnect(self) -> None:
        for wait in (self._start, self._report, self._command):
            wait.forget()
        self._fresh = None

    def count_on_from(self, cause: int) -> bool:
        """For a report whose cause lies beyond our serials. True if we have taken up the PLC's count again.

        A bad link can make us count from 1 though the PLC has forgotten nothing. It would then take each
        command for an old one, and no longer keep them in sequence.
        """
        end, outbox = self._end, self._end.outbox
        if self._fresh is not end.inbox or end.may_be_forgotten or outbox.unacknowledged:
            return False
        if cause > self._highest_serial or ahead(cause, outbox.serial, SERIAL_WRAP) <= 0:
            return False
        outbox.serial = cause
        return True

    def look(self) -> bool:
        """Call on each sign of life from the PLC. True if our place in the handshake has been changed."""
        obstacle = self._obstacle()
        waited = self._start.beats(obstacle, self._end.beats)
        self._highest_serial = max(self._highest_serial, self._end.outbox.serial)
        if obstacle is not None:
            self._fresh = None
            self._alarm("stuck-start", waited, obstacle)
            self._report.forget()
            self._command.forget()
            return False
        self._cell.clear("stuck-start")
        if self._end.caught_up:
            self._fresh = self._end.inbox
        return self._mind_reports() | self._mind_commands()

    def _alarm(self, code: str, beats: int, text: str) -> None:
        if beats > self._end.patience_beats:
            self._cell.alarm(code, text)

    def _obstacle(self) -> str | None:
        end, cell = self._end, self._cell.name
        if end.rival:
            return f"{cell}.plc.owner names controller {end.rival}; stop that one, or watch with twin shadow"
        if not end.ready and (awaited := end.awaited()):
            tag = awaited[0].tags[-1].name
            return f"{tag} has no value, though the PLC's heartbeat comes; look at it with twin probe"
        if not end.owning:
            return f"the PLC does not copy {cell}.controller.id to {cell}.plc.owner; check both bindings"
        return None

    def _mind_reports(self) -> bool:
        end, inbox = self._end, self._end.inbox
        assert end.status is not None
        # A PLC may keep the serial in its status and not in its slots. Then ours stays 0, and nothing is due.
        behind = not end.caught_up and bool(inbox.serial or not inbox.idle)
        blocked = next((each for each in inbox.waiting if each.peek() is None), None)
        # Without serials, the other channels go on past one that is blocked.
        place = (blocked, blocked.taken) if blocked else inbox.serial if behind else None
        if not (beats := self._report.beats(place, end.beats)):
            self._cell.clear("stuck-report")
            return False
        self._alarm("stuck-report", beats, self._why_blocked(blocked))
        if beats <= 2 * end.patience_beats:
            return False
        self._report.forget()
        if blocked is not None:
            self._cell.set_aside(Unreadable(_next_slot(blocked), "nothing", "its report never came"))
            inbox.pass_over(blocked)
        elif inbox.idle:
            inbox.missed += ahead(end.status.serial, inbox.serial, SERIAL_WRAP)
            inbox.serial = end.status.serial
        else:
            inbox.missed += 1
            inbox.lose_step()
        return True

    def _why_blocked(self, blocked: Receiver | None) -> str:
        end, cell = self._end, self._cell.name
        if blocked is not None:
            return (
                f"{blocked.blocks.head.tags[-1].name} announces report {(blocked.taken + 1) % SEQ_WRAP}, but "
                f"{_next_slot(blocked)}.seq does not hold that number, or the slot cannot be read; "
                "the PLC must fill the slot first. Look at it with twin probe"
            )
        return (
            f"the report with the serial after {end.inbox.serial} is on no channel, though {cell}.plc.serial "
            "or a later report has passed it; the PLC must number its reports without holes"
        )

    def _mind_commands(self) -> bool:
        end = self._end
        sender = end.outbox.oldest()
        place = None if sender is None else (sender, sender.done)
        beats = self._command.beats(place, end.beats)
        if sender is None or not beats:
            self._cell.clear("stuck-command")
            return False
        text = (
            f"{sender.blocks.ack.tags[0].name} stays at {sender.done}: the PLC does not take command "
            f"{(sender.done + 1) % SEQ_WRAP}; check that its program reads this channel, and the binding"
        )
        self._alarm("stuck-command", beats, text)
        if not (end.may_be_forgotten and end.caught_up and sender.pending[0].serial > 1):
            return False
        # A PLC that has heard another controller meanwhile waits for serial 1, and may not say so.
        patience = {0: _RENUMBER_BEATS, None: end.patience_beats // 2}.get(
            end.last_cause, 2 * end.patience_beats
        )
        if beats < max(patience, _RENUMBER_BEATS):
            return False
        end.renumber()
        return True


def _next_slot(receiver: Receiver) -> str:
    slots = receiver.blocks.slots
    return slots[(receiver.taken + 1) % len(slots)].name
