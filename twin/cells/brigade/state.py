"""What the brigade's controller believes, beside what every picking cell does."""

from dataclasses import dataclass, field

from twin.cells.picking.state import PickingState


@dataclass(kw_only=True, slots=True)
class BrigadeState(PickingState):
    sighted: dict[int, int] = field(default_factory=dict)  # each tote's face, at the last cause to plan
