"""Brings totes to the sources, with what the checkers need to know of each."""

import math
from collections.abc import Iterator

from twin.cells.conveyor.checks import Checks, Tote, rules_for
from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.demand import MadeUp, orders
from twin.cells.conveyor.equipment import Equipment
from twin.cells.conveyor.keys import Rule
from twin.cells.conveyor.rules import Goal, attributes_of, label_of
from twin.cells.conveyor.soundness import serves
from twin.cells.motion import Motion
from twin.cells.setup import Setup
from twin.core.orders import Order

_NAMESAKES = 8  # more lines than this with one label are not told apart


class Feed:
    """Either each tote is called with :meth:`call`, or they all come by themselves after :meth:`flow`."""

    def __init__(
        self, setup: Setup[ConveyorConfig], motion: Motion, checks: Checks, equipment: Equipment
    ) -> None:
        self._setup, self._motion, self._checks, self._equipment = setup, motion, checks, equipment
        per_hour = setup.config.demand.totes_per_hour
        self._between_seconds = 3600 / per_hour if per_hour else 0.0
        self._came_at = -math.inf
        self._made_up = MadeUp(setup)
        self.lines: dict[str, list[tuple[Order, int]]] = {}
        """The lines of the order file, by the label of their totes."""
        for order in setup.orders or ():
            for line in range(len(order.lines)):
                self.lines.setdefault(label_of(order, line), []).append((order, line))
        self._coming: Iterator[tuple[Order, int]] = iter(())
        self._next: tuple[Order, int] | None = None
        self._asleep = False
        self._turn = 0  # so that idle sources take turns

    def call(self, label: str, source: int, leaves: int = 0) -> None:
        if (point := self._setup.config.network.points.get(leaves)) is not None:
            self._equipment.offer(source, Tote(label, [Rule(to=(point.name,))], load=True))
            return
        own = None if self._setup.fed or label in self.lines else self._made_up.order_of(label)
        lines = [(own, 0)] if own else self.lines.get(label, [])
        known = [attributes_of(order, line) for order, line in lines[:_NAMESAKES]]
        possible = known if 0 < len(lines) <= _NAMESAKES else [None]
        rules = [rule for facts in possible for rule in rules_for(self._checks.rules, label, facts)]
        self._bring(source, Tote(label, rules, guessed=len(lines) != 1))

    def flow(self, endless: bool = False) -> None:
        """Bring the totes of the order file, or those that the controller makes up, with no command."""
        setup = self._setup
        if setup.orders is None:
            coming = (order for batch in orders(setup, endless) for order in batch)
        else:
            coming = (order for order in sorted(setup.orders, key=lambda order: order.released))
        self._coming = ((order, line) for order in coming for line in range(len(order.lines)))
        self._next = next(self._coming, None)
        self._equipment.on_taken = self._top_up
        self._top_up()

    def stop(self) -> None:
        """No more totes come by themselves."""
        self._next = None

    @property
    def exhausted(self) -> bool:
        sources = self._setup.config.network.sources
        return self._next is None and not any(self._equipment.waiting_at(each.number) for each in sources)

    def _bring(self, source: int, tote: Tote) -> None:
        now = self._motion.now
        self._came_at = max(now, self._came_at + self._between_seconds)
        if self._came_at > now:
            self._motion.after(self._came_at - now, self._equipment.offer, source, tote)
        else:
            self._equipment.offer(source, tote)

    def _top_up(self, woken: bool = False) -> None:
        config, waiting_at = self._setup.config, self._equipment.waiting_at
        self._asleep &= not woken
        while self._next is not None and not self._asleep:
            order, line = self._next
            if (seconds := max(order.released, self._came_at + self._between_seconds) - self._motion.now) > 0:
                self._asleep = True
                self._motion.after(seconds + 1e-9, self._top_up, True)
                return
            label, facts = label_of(order, line), attributes_of(order, line)
            goal = config.matcher.match(label, facts) or Goal("", (), (config.reject_exit.number,))
            able = [each.number for each in config.network.sources if serves(config.network, each, goal)]
            able = able[self._turn % len(able) :] + able[: self._turn % len(able)]
            if waiting_at(source := min(able, key=waiting_at)) > 1:
                return
            self._next, self._turn = next(self._coming, None), self._turn + 1
            self._bring(source, Tote(label, rules_for(self._checks.rules, label, facts)))
