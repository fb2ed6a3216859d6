"""Tracking numbers. Ours run from 1 to 2**32 - 1; a site's may be 0, signed, or 64 bits wide."""

_OURS = range(1, 2**32)
_PRIME = 2**32 - 5  # so that every bit of a wide number counts
ZERO = 2**32 - 1
"""Our number for the site's 0."""
_REMEMBERED = 4096


class TrackingNumbers:
    """One cell's. Our number follows from the site's alone, so it is the same after a restart."""

    def __init__(self) -> None:
        self._theirs: dict[int, int] = {}

    def ours(self, theirs: int) -> int:
        if theirs in _OURS:
            self._theirs.pop(theirs, None)
            return theirs
        ours = theirs % _PRIME + 1 if theirs else ZERO
        self._theirs.pop(ours, None)
        self._theirs[ours] = theirs
        if len(self._theirs) > _REMEMBERED:
            del self._theirs[next(iter(self._theirs))]
        return ours

    def theirs(self, ours: int) -> int:
        return self._theirs.get(ours, ours)
