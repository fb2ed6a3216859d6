"""The time of moving parts, which stands still in a stop and drags when a drive wears."""

from collections.abc import Callable, Generator
from typing import Any

from simpy import Environment, Event, Timeout

Steps = Generator[Event, Any, None]
"""A SimPy process."""


class Motion:
    """A model that waits on this clock, not on SimPy's, can be held, jammed and slowed for free."""

    def __init__(self, env: Environment) -> None:
        self._env = env
        self._rate = 1.0
        self._since = self._at = float(env.now)
        self._pending: dict[Event, tuple[float, Callable[..., object], tuple[Any, ...]]] = {}

    @property
    def now(self) -> float:
        return self._at + (self._env.now - self._since) * self._rate

    def after(self, seconds: float, action: Callable[..., object], *arguments: Any) -> None:
        """Call ``action`` after ``seconds`` of motion."""
        if self._rate:
            event: Event = Timeout(self._env, seconds / self._rate)
            event.callbacks.append(self._fire)
        else:
            event = Event(self._env)
        self._pending[event] = (self.now + seconds, action, arguments)

    def timeout(self, seconds: float) -> Event:
        """For a process to yield."""
        event = Event(self._env)
        self.after(seconds, event.succeed)
        return event

    @property
    def longest_move_seconds(self) -> float:
        """How long the move that ends last has yet to go, at full speed."""
        return max((due - self.now for due, _, _ in self._pending.values()), default=0.0)

    def set_rate(self, rate: float) -> None:
        """1 is full speed and 0 a standstill."""
        if rate == self._rate:
            return
        now = self.now
        self._at, self._since, self._rate = now, self._env.now, rate
        pending, self._pending = self._pending, {}
        for due, action, arguments in sorted(pending.values(), key=lambda entry: entry[0]):
            self.after(max(0.0, due - now), action, *arguments)

    def _fire(self, event: Event) -> None:
        if (entry := self._pending.pop(event, None)) is not None:
            entry[1](*entry[2])
