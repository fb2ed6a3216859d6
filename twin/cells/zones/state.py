"""What the zones' controller believes, beside what every picking cell does."""

from dataclasses import dataclass, field

from twin.cells.picking.state import PickingState


@dataclass(slots=True)
class Zone:
    """The last batches that it was told to start and has unloaded. ``known`` is false for a lost watcher."""

    started: int = 0
    finished: int = 0
    known: bool = True


@dataclass(kw_only=True, slots=True)
class ZonesState(PickingState):
    zones: list[Zone]
    unheard: list[int] = field(default_factory=list)  # added to the keys, and not yet reported by the PLC
