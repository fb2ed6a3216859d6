"""A conveyor cell whose keys have been checked, and what follows from them."""

from functools import cached_property
from typing import Self

from pydantic import model_validator

from twin.cells.conveyor.bounds import Bound, bound_of, lead_seconds
from twin.cells.conveyor.keys import ConveyorKeys
from twin.cells.conveyor.plan import Plan, plan_of
from twin.cells.conveyor.soundness import check_layout, check_names, check_way, notices

ANSWER_WAIT_SECONDS = 2.0
"""How long a tote waits for its answer where the scanner or station stands at the divert itself."""


class ConveyorConfig(ConveyorKeys):
    """Any network of belts, with scanners, stations and exits."""

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        check_names(self)
        check_layout(self)
        return self

    @cached_property
    def lead_seconds(self) -> float:
        """How long it takes at least, from an empty start, until an exit is at work."""
        return lead_seconds(self, self.bound)

    @cached_property
    def plan(self) -> Plan:
        return plan_of(self.network, self.points)

    @cached_property
    def bound(self) -> Bound:
        return bound_of(self)

    @cached_property
    def _room(self) -> int:
        return sum(belt.room for belt in self.network.belts.values())

    @property
    def room_for_loads(self) -> int:
        return self._room

    @property
    def works_without_orders(self) -> bool:
        return bool(self.rules) and not (self.matcher.attribute_names or self.demand.totes)

    def check_way(self, enters: str, leaves: str) -> None:
        check_way(self, enters, leaves)

    @property
    def deadline_seconds(self) -> float:
        return self._deadline_seconds

    @cached_property
    def _deadline_seconds(self) -> float:
        times = (notice.seconds or ANSWER_WAIT_SECONDS for notice in notices(self.network))
        return min(times, default=ANSWER_WAIT_SECONDS)
