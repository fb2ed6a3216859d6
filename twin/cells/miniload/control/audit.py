"""The periodic look for what has gone wrong quietly: silent devices, a full rack, trays that stay away."""

from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.control.alarms import Alarms
from twin.cells.miniload.control.orders import OrderBook
from twin.cells.miniload.control.record import Record
from twin.cells.miniload.signals import PICK_POSITIONS, Position
from twin.cells.miniload.state import Aisle, MiniloadState, Place
from twin.core.control import Tick

AUDIT_SECONDS = 60.0
_SILENT_SECONDS = 600.0


class Auditor:
    def __init__(
        self, config: MiniloadConfig, state: MiniloadState, record: Record, book: OrderBook, alarms: Alarms
    ) -> None:
        self._config, self._state = config, state
        self._record, self._book, self._alarms = record, book, alarms

    def audit(self, _: Tick, now: float) -> None:
        state, uptime = self._state, self._state.uptime(now)
        working = state.cartons or state.clearing or any(aisle.job or aisle.resting for aisle in state.aisles)
        state.audit_at = now + AUDIT_SECONDS if working else None
        if state.clear_at is not None and uptime >= state.clear_at:
            state.clear_at = None
        for aisle in state.aisles:
            self._audit_aisle(aisle, uptime)
        for number in self._book.wanted_trays():
            if reason := self._out_of_reach(number, uptime):
                self._book.despair_of(number, reason)

    def _audit_aisle(self, aisle: Aisle, uptime: float) -> None:
        number, crane, alarms = aisle.number, aisle.crane, self._alarms
        aisle.resting = False
        if crane is None:
            if aisle.expected_since is not None and uptime - aisle.expected_since >= AUDIT_SECONDS / 2:
                text = f"the PLC says nothing of aisle {number}, though aisles = {self._config.aisles}"
                alarms.sound(f"mismatch-{number}", text)
            return
        if aisle.job and not crane.drive_fault and uptime - aisle.crane_heard_at > _SILENT_SECONDS:
            alarms.sound(
                f"crane-silent-{number}", f"crane {number} has reported nothing about job {aisle.job.number}"
            )
        if aisle.pick and uptime - aisle.pick_sent_at > _SILENT_SECONDS + self._config.pick_seconds:
            alarms.sound(f"picker-{number}", f"nobody picks at station {number}")
        homeless = [position for position in Position if self._record.is_homeless(crane.trays[position])]
        if homeless:
            text = f"the rack of aisle {number} is full: tray {crane.trays[homeless[0]]} is held"
            alarms.sound(f"rack-full-{number}", text)
        else:
            alarms.clear(f"rack-full-{number}")
        if Position.CRANE not in homeless and not set(PICK_POSITIONS) <= set(homeless):
            aisle.jammed_at = None
        elif aisle.jammed_at is None:
            aisle.jammed_at = uptime

    def _out_of_reach(self, number: int, uptime: float) -> str:
        """Why orders should wait no longer for a tray, if they should not."""
        tray, patience = self._state.trays[number], self._config.missing_seconds
        aisle = self._state.aisles[tray.aisle - 1]
        if aisle.out_since is not None and uptime - aisle.out_since >= patience:
            return f"aisle {tray.aisle} is out of service"
        if aisle.jammed_at is not None and uptime - aisle.jammed_at >= patience:
            return f"the rack is full, and trays without a slot block aisle {tray.aisle}"
        if tray.place < Place.INFEED or uptime - tray.since < patience:
            return ""
        if tray.place is Place.MISSING:
            return f"tray {number} is missing"
        return f"the rack is full, with no room for tray {number}" if self._record.is_homeless(number) else ""
