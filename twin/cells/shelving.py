"""Draws a rack or a run of shelves, for the scenes of several cells."""

from collections.abc import Iterator

from twin.core.scene import Box, Shape, Track

_FINEST_PITCH = 5.0


def shelving(
    left: float, top: float, width: float, height: float, columns: int, rows: int
) -> Iterator[Shape]:
    """Each set of dividers is one track that winds to and fro, so a large rack is still three shapes."""
    yield Box(left + width / 2, top + height / 2, width, height)
    if uprights := _winding(left, width, columns, (top, top + height)):
        yield Track(tuple(uprights), 0.6, "idle")
    if shelves := _winding(top, height, rows, (left, left + width)):
        yield Track(tuple((x, y) for y, x in shelves), 0.6, "idle")


def _winding(start: float, length: float, parts: int, ends: tuple[float, float]) -> list[tuple[float, float]]:
    if length / parts < _FINEST_PITCH:
        return []
    return [
        (start + length * part / parts, end)
        for part in range(1, parts)
        for end in ends[:: 1 if part % 2 else -1]
    ]
