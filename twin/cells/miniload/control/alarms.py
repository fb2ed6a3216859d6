"""The alarms that stand in a miniload."""

from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.state import MiniloadState
from twin.core.control import Alarm, Cleared, Control


class Alarms:
    """Gives notice only when an alarm comes or goes."""

    def __init__(self, control: Control[MiniloadConfig, MiniloadState]) -> None:
        self._control, self._standing = control, control.state.alarms

    def sound(self, code: str, text: str) -> None:
        if code not in self._standing:
            self._standing.append(code)
            self._control.notices.append(Alarm(code, text))

    def clear(self, code: str) -> None:
        if code in self._standing:
            self._standing.remove(code)
            self._control.notices.append(Cleared(code))
