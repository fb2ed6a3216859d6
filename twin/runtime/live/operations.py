"""What people do to a running plant, whatever carries the request. Call it on the controller's event loop.

Each action goes into the journal with its actor's name, and is on disk before it is answered.
"""

import logging
from typing import Literal

from twin.core.errors import suggest
from twin.core.operable import Thing
from twin.core.signals import Action
from twin.runtime.controller import operating, screening
from twin.runtime.journal.entries import Acted, Dismissed
from twin.runtime.live.intake.messages import OrderStatus, Refusal
from twin.runtime.live.queries import Queries
from twin.runtime.live.running import Live

log = logging.getLogger(__name__)

_NO_ACCOUNT = "an earlier release held it, and did not record what was done; check that by hand"


class Operations:
    def __init__(self, live: Live) -> None:
        self._live, self._controller = live, live.controller
        self.queries = Queries(live.controller)

    def record(self, actor: str, action: str, cell: str = "", subject: str = "", detail: str = "") -> None:
        """For an action that is carried out elsewhere, such as a fault in the emulator."""
        self.note(Acted(actor, action, subject, detail), cell)
        self.flush()

    def operate(self, name: str, action: Literal["hold", "resume"], actor: str) -> None:
        """Nothing is queued for a cell that is away: a resume that arrives an hour late starts a machine."""
        controller, cell = self._controller, self.queries.cell(name)
        if not cell.online:
            raise Refusal("conflict", f"{name} does not answer, so nothing was sent")
        if not self._live.flush():
            raise Refusal("unavailable", "the journal cannot be written, so nothing was sent", 5.0)
        self.note(Acted(actor, action), name)
        controller.operate(cell, Action[action.upper()], f"{actor or 'an operator'} asked for it")
        if action == "resume" and controller.desk.state.stations[name].draining:
            operating.drain(controller, cell, draining=False)
        self._done()

    def drain(self, name: str, actor: str) -> None:
        """Until the cell is resumed."""
        cell = self.queries.cell(name)
        self.flush()
        self.note(Acted(actor, "drain"), name)
        operating.drain(self._controller, cell)
        self._done()

    def set_service(self, name: str, device: str, usable: bool, actor: str) -> None:
        cell = self.queries.cell(name)
        if not (devices := cell.control.devices()):
            cause = f"the controller cannot work round any single device of {name}; hold or drain the cell"
            raise Refusal("unknown", cause)
        if device not in devices:
            raise Refusal("unknown", f"{name} has no device {device!r:.60}; {suggest(device, devices)}")
        self.flush()
        self.note(Acted(actor, "enable" if usable else "disable", device), name)
        if usable == (device in cell.control.state.out_of_service):
            operating.set_service(self._controller, cell, device, usable)
        self._done()

    def retry(self, order: str, actor: str) -> OrderStatus:
        """A repeat, while the order is open again, changes nothing."""
        self.flush()
        found, account = self.queries.order_and_account(order)
        if found.status == "open" and found.attempt > 1:
            return found
        if found.status != "held" or account is None or not account.lines_known:
            cause = _NO_ACCOUNT if found.status == "held" else f"it is {found.status}, not held"
            raise Refusal("conflict", f"the order {order!r} cannot be retried: {cause}")
        self.note(Acted(actor, "retry", order, f"it was held: {found.reason}"), orders=[order])
        operating.retry(self._controller, order, account)
        self._done()
        return self.queries.order(order)

    def cancel(self, order: str, actor: str, operator: bool = True) -> OrderStatus:
        """An order can be cancelled until goods have moved. An operator can cancel any that is held."""
        self.flush()
        found, account = self.queries.order_and_account(order)
        if found.status == "cancelled":
            return found
        if found.status == "open":
            untouched = screening.may_cancel(self._controller.desk, self._controller.cells, order)
            cause = "" if untouched else "work on it has begun"
        elif found.status == "held" and not operator and (account is None or account.moved):
            cause = "it is held, and goods have moved; an operator can cancel it"
        else:
            cause = "" if found.status == "held" else f"it is {found.status}"
        if cause:
            raise Refusal("conflict", f"the order {order!r} cannot be cancelled: {cause}")
        self.note(Acted(actor, "cancel", order), orders=[order])
        if found.status == "open":
            self._controller.cancel(order)
        else:
            self._controller.amend(Dismissed(order, found.reason, account))
        self._done()
        return self.queries.order(order)

    def note(self, acted: Acted, cell: str = "", orders: list[str] | None = None) -> None:
        """Put an action before its effects. The caller flushes both."""
        controller = self._controller
        if controller.journal is not None:
            now = controller.cells[cell].record.now if cell in controller.cells else controller.now
            controller.journal.action(cell, now, acted)
            controller.journal.mention(Thing("order", order) for order in orders or ())
        fields = {"event": acted.action, "actor": acted.actor, "cell": cell, "subject": acted.subject}
        log.info("%s%s", f"{cell}: " * bool(cell), acted, extra=fields)

    def flush(self) -> None:
        if not self._live.flush():
            raise Refusal("unavailable", "the journal cannot be written; send this again", 5.0)

    def _done(self) -> None:
        self._live.stir()
        self.flush()
