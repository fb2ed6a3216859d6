"""Notices when a device has come to move slower or faster than its twin."""

import math
from collections import deque

from twin.core.control import Timing

_WINDOW = 40
_FLAG_ABOVE, _CLEAR_BELOW = 0.03, 0.015
_STANDARD_ERRORS = 6.0  # people vary a lot from pick to pick, and a week gives many chances to cry wolf


class Drift:
    """Observed over predicted time, for the latest moves of one device."""

    def __init__(self, flagged: bool = False) -> None:
        self.ratio = 1.0
        self.flagged = flagged
        self._moves: deque[Timing] = deque(maxlen=_WINDOW)
        self._count = 0

    def add(self, move: Timing) -> bool:
        """True if this move has brought a new verdict."""
        self._moves.append(move)
        self._count += 1
        if due := self._count % (_WINDOW // 2) == 0:
            self._judge()
        return due

    def _judge(self) -> None:
        moves = self._moves
        predicted = sum(move.predicted_seconds for move in moves)
        if predicted <= 0:
            return
        self.ratio = sum(move.observed_seconds for move in moves) / predicted
        scatter = sum((move.observed_seconds - self.ratio * move.predicted_seconds) ** 2 for move in moves)
        standard_error = math.sqrt(scatter) / predicted
        if abs(self.ratio - 1) > max(_FLAG_ABOVE, _STANDARD_ERRORS * standard_error):
            self.flagged = True
        elif abs(self.ratio - 1) < max(_CLEAR_BELOW, standard_error):
            self.flagged = False
