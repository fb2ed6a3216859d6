"""How much of its limit each belt and station has carried, from the reports alone."""

from typing import NamedTuple

from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.state import ConveyorState
from twin.core.durations import per_hour


class Load(NamedTuple):
    name: str
    totes: int
    per_hour: float
    limit_per_hour: float

    @property
    def share(self) -> float:
        return self.per_hour / self.limit_per_hour


def loads(config: ConveyorConfig, state: ConveyorState, now: float) -> list[Load]:
    """The highest first."""
    network, carried = config.network, state.carried
    counted = [
        (f"belt {each.name}", carried.get(each.name, 0), each.headway_seconds)
        for each in network.belts.values()
    ]
    for point in network.points.values():
        if point.handling_seconds:
            totes = sum(carried.get(belt.name, 0) for belt in point.ins or point.outs)
            counted.append((f"station {point.name}", totes, point.handling_seconds))
    seconds = now - (state.began_at or 0.0)
    found = (Load(name, totes, per_hour(totes, seconds), 3600 / each) for name, totes, each in counted)
    return sorted(found, key=lambda load: -load.share)
