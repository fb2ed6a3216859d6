"""Fits a cell's speeds and handling times to the moves that a journal recorded."""

from collections import deque
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

from twin.core.control import Timing
from twin.runtime.controller.cell import Cell
from twin.runtime.journal.entries import Changed
from twin.runtime.journal.file import reading
from twin.runtime.recovery import Playback

_LEAST_MOVES, _MOST_MOVES = 10, 20_000


@dataclass(frozen=True, slots=True)
class Fitted:
    key: str
    configured: float
    fitted: float
    moves: int


@dataclass(frozen=True, slots=True)
class DeviceTimes:
    """``ratio`` is observed over predicted time."""

    cell: str
    device: str
    moves: int
    ratio: float
    drifting: bool


def calibrate(path: Path) -> tuple[list[Fitted], list[DeviceTimes]]:
    """Uses each cell's latest moves, which are the ones that describe the equipment as it is now."""
    with reading(path) as journal:
        playback = Playback(journal)
        cells, moves = playback.controller.cells, _listen(playback.controller.cells)
        for entry, cell, event in playback.events():
            playback.apply(entry, cell, event)
            if isinstance(event, Changed):  # earlier moves were predicted from other keys
                before, cells = cells, playback.controller.cells
                same = {name for name in cells.keys() & before if cells[name].config == before[name].config}
                moves |= _listen({name: cell for name, cell in cells.items() if name not in same})
    fits, devices = [], []
    for name, cell in cells.items():
        for device, drift in cell.drift.items():
            own = [move for move in moves[name] if move.device == device]
            if predicted := sum(move.predicted_seconds for move in own):
                ratio = sum(move.observed_seconds for move in own) / predicted
                devices.append(DeviceTimes(name, device, len(own), ratio, drift.flagged))
        if len(moves[name]) >= _LEAST_MOVES:
            for key, value in cell.kind.calibrate(cell.config, list(moves[name])).items():
                configured = attrgetter(key)(cell.config)
                fits.append(
                    Fitted(f"cells.{name}.{key}", configured, float(f"{value:.5g}"), len(moves[name]))
                )
    return fits, devices


def _listen(cells: dict[str, Cell]) -> dict[str, deque[Timing]]:
    moves: dict[str, deque[Timing]] = {name: deque(maxlen=_MOST_MOVES) for name in cells}
    for name, cell in cells.items():
        cell.on_timing = moves[name].append
    return moves
