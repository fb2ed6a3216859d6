"""One cell's far end of the handshake, kept on our side of the socket.

The controller and the emulator's PLC know only the handshake. A relay plays their partner: what they send it
waits in ``inbox`` until the peer has acknowledged its telegram, and what the peer sends waits in ``outbox``
until they have taken it.
"""

from typing import Any

from twin.core.handshake import Frame, Inbox, Outbox
from twin.core.signals import Layout, Overflow, Write
from twin.core.tags import Block, Side, Values
from twin.links.telegram.passes import Passes


class Relay:
    """``side`` is the end that we are on the socket."""

    def __init__(self, layout: Layout, side: Side) -> None:
        self.layout = layout
        ours, theirs = layout.commands, layout.reports
        if side is Side.PLC:
            ours, theirs = theirs, ours
        self.inbox, self.outbox = Inbox(ours), Outbox(theirs)
        self.passes = Passes()

    def see(self, block: Block, values: Values) -> None:
        if (receiver := self.inbox.by_block.get(block)) is not None:
            self.inbox.see(receiver, block, values)
        elif (sender := self.outbox.by_ack.get(block)) is not None:
            self.outbox.acknowledge(sender, values[0])

    def writes(self) -> list[Write]:
        writes: list[Write] = []
        self.outbox.drain(writes)
        self.inbox.drain(writes)
        return writes

    def republish(self) -> None:
        self.outbox.repeat(everything=True)
        self.inbox.repeat()

    def show_earlier_work(self) -> None:
        """The line has run without us. The core learns that from a handshake that does not start at 0."""
        self.outbox.senders[Overflow].done += 1
        self.outbox.serial += 1
        receiver = list(self.inbox.receivers.values())[-1]
        receiver.start_after(receiver.taken + 1)

    def saved(self) -> dict[str, Any]:
        """Like a PLC's retained data: with it, the handshake sees to it that a restart repeats nothing."""
        senders = [each for each in self.outbox.senders.values() if each.done or each.pending]
        return {
            "serials": [self.inbox.serial, self.outbox.serial],
            "sent": {
                each.blocks.channel.path: each.taken for each in self.inbox.receivers.values() if each.taken
            },
            "received": {each.blocks.channel.path: [each.done, *each.pending] for each in senders},
            "passes": self.passes.saved(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.inbox.serial, self.outbox.serial = saved["serials"]
        for receiver in self.inbox.receivers.values():
            receiver.start_after(saved["sent"].get(receiver.blocks.channel.path, 0))
        for message, sender in self.outbox.senders.items():
            sender.done, *pending = saved["received"].get(sender.blocks.channel.path, [0])
            sender.pending.extend(Frame(message(*fields), *header) for fields, *header in pending)
        self.passes.restore(saved["passes"])
