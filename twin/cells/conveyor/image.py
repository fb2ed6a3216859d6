"""A conveyor's raw I/O as tags: what a PLC reads from the equipment, and writes to it."""

from twin.cells.conveyor.network import Network
from twin.core.tags import Block, Side, Tag, TagType

SLOW_DIVERTER = 1.5
"""A PLC must allow for a diverter that takes this many times its usual time."""

_MEANINGS = {
    "run": "The motor runs",
    "release": "The stop at the belt's end is open",
    "divert": "Totes that reach the belt's start turn onto it",
    "entry": "The photo-eye at the belt's start is covered",
    "end": "The photo-eye at the belt's end is covered",
    "label": "The last label that the scanner read; empty if it could not",
    "count": "Counts the scanner's reads, and wraps from 65535 to 0",
}
_TYPES = {"label": TagType.TEXT, "count": TagType.UINT16}


class Image:
    """The blocks of one cell, by the number of their belt or point.

    To a link, the server is always the PLC's side and the client the controller's. So which side writes a
    block depends on whether the equipment is the ``client``.
    """

    def __init__(self, cell: str, network: Network, client: bool) -> None:
        def block(device: str, name: str, fields: tuple[str, ...], writer: Side) -> Block:
            tags = (
                Tag(f"{cell}.{device}.{each}", _TYPES.get(each, TagType.BOOL), _MEANINGS[each])
                for each in fields
            )
            return Block(f"{cell}.{device}.{name}", tuple(tags), writer, watched=True)

        program, equipment = (Side.PLC, Side.CONTROLLER) if client else (Side.CONTROLLER, Side.PLC)
        self.outputs: dict[int, Block] = {}
        self.eyes: dict[int, Block] = {}
        for number, belt in network.belts.items():
            turns = belt is not network.points[belt.start].outs[0]
            self.outputs[number] = block(
                belt.tag, "outputs", ("run", "release", "divert")[: 2 + turns], program
            )
            self.eyes[number] = block(belt.tag, "eyes", ("entry", "end"), equipment)
        # The label comes first, so that it is there when the count changes.
        self.scanners = {
            number: block(point.name, "scanner", ("label", "count"), equipment)
            for number, point in network.points.items()
            if point.scanner
        }
        self.inputs = [*self.scanners.values(), *self.eyes.values()]
