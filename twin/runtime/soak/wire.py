"""Holds what the controller writes to the rules of the handshake, with a reading of them that is its own.

The PLC's end forgives much: it ignores a number that is impossible, and a repeat. A site's program may not.
"""

from typing import Any

from twin.cells.conduct import Conduct
from twin.core.signals import ChannelBlocks
from twin.core.tags import Block, Values
from twin.runtime.simulation.virtual_plc import VirtualPlc

_SEQS, _SERIALS, _TIMES = 2**16, 2**32 - 1, 2**32
_LARGE_RING = 8  # from this size on, a sender fills half of it at a time, for the sake of observers
_ROUNDING_MS = 2


def _lead(number: int, base: int, wrap: int) -> int:
    lead = (number - base) % wrap
    return lead - wrap if lead >= wrap // 2 else lead


class Wire:
    """Of one cell. The PLC's end tells what has really been taken and sent."""

    def __init__(self, plc: VirtualPlc, name: str, conduct: Conduct[Any]) -> None:
        self._plc, self._name, self._conduct, self._env = plc, name, conduct, plc.world.env
        layout = plc.ends[name].layout
        self._commands = {block: each for each in layout.commands for block in (*each.slots, each.head)}
        self._reports = {each.ack: each for each in layout.reports}
        self.blocks = [*self._commands, *self._reports]
        self._commanded_at = 0.0  # what a fault has left wrong may show only at the next command
        self._latest_at = 0.0
        self._newest: dict[ChannelBlocks, int] = {}

    def written(self, block: Block, values: Values) -> None:
        if (channel := self._commands.get(block)) is None:
            self._ack(self._reports[block], block, values[0])
        elif block is channel.head:
            self._head(channel, *values)
        else:
            self._slot(channel, block, *values[-4:])

    def _ack(self, channel: ChannelBlocks, block: Block, ack: int) -> None:
        sender = self._plc.ends[self._name].outbox.senders[channel.channel.message]
        if not 0 <= (lead := _lead(ack, sender.done, _SEQS)) <= len(sender.pending):
            how = "went back" if lead < 0 else "passed the newest report"
            self._broken(f"{block.name} {how}, from {sender.done} to {ack}")

    def _head(self, channel: ChannelBlocks, done: int, seq: int) -> None:
        taken = self._taken(channel)
        if _lead(done, taken, _SEQS) > 0:
            self._broken(f"{channel.head.name} calls command {done} done, and the PLC has taken {taken}")
        elif seq != self._newest.get(channel, seq):
            self._broken(
                f"{channel.head.name} names {seq}, and the newest slot {self._newest[channel]}", True
            )
        self._newest[channel] = seq

    def _slot(
        self, channel: ChannelBlocks, slot: Block, cause: int, serial: int, time: int, seq: int
    ) -> None:
        if self._env.now > self._latest_at + self._conduct.early_seconds:
            self._commanded_at, self._latest_at = self._latest_at, self._env.now
        ring, lead = len(channel.slots), _lead(seq, self._taken(channel), _SEQS)
        if channel.slots[seq % ring] is not slot:
            self._broken(f"command {seq} was written to {slot.name}")
        elif lead > (ring // 2 if ring >= _LARGE_RING else ring):
            self._broken(f"{slot.name} got command {seq}, with {lead - 1} before it not yet taken")
        elif lead > 0 and _lead(seq, self._newest.get(channel, seq - 1), _SEQS) <= 0:
            pass  # the PLC has not taken it, so it is rightly repeated
        elif seq != (self._newest.get(channel, seq - 1) + 1) % _SEQS:
            self._broken(
                f"{slot.name} got command {seq} after {self._newest[channel]}, on a sound link", True
            )
        else:
            self._header(slot, cause, serial, time)
        self._newest[channel] = seq

    def _header(self, slot: Block, cause: int, serial: int, time: int) -> None:
        end = self._plc.ends[self._name]
        now_ms = round((end.idle_seconds + self._env.now) * 1000) % _TIMES
        if not serial:
            self._broken(f"{slot.name} has no serial")
        elif _lead(cause, end.outbox.serial, _SERIALS) > 0:
            self._broken(f"{slot.name} answers report {cause}, and the newest is {end.outbox.serial}")
        for sender in end.outbox.senders.values():
            for report in sender.pending:
                if report.serial == cause and (early := _lead(report.time, time, _TIMES)) > _ROUNDING_MS:
                    self._broken(f"{slot.name} is dated {early} ms before the report that it answers", True)
        if (ahead := _lead(time, now_ms, _TIMES)) > 1000 * self._conduct.leeway_seconds:
            detail = f"{slot.name} is dated {ahead} ms after the PLC's own time"
            self._conduct.lapse("handshake", detail, 0.0, self._env.now)  # a clock's fault may last

    def _taken(self, channel: ChannelBlocks) -> int:
        return self._plc.ends[self._name].inbox.receivers[channel.channel.message].taken

    def _broken(self, detail: str, only_if_calm: bool = False) -> None:
        self._conduct.lapse("handshake", detail, self._commanded_at, self._env.now if only_if_calm else None)
