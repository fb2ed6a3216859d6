"""The share of time that each of two pickers is blocked on a circular aisle (Hong 2010, chapter V).

At every step a picker picks, with probability ``density`` (p), or else walks on to the next of the
``positions`` (n). It may pick several times at one position.
"""


def narrow_aisle(density: float, positions: int) -> float:
    """No passing, and a step takes as long as a pick (equation 5.3)."""
    _check(density, positions)
    return density / (2 * density + positions - 1)


def narrow_aisle_instant_walk(density: float, positions: int) -> float:
    """No passing, and walking takes no time (equation 5.6). With ``narrow_aisle`` it brackets any pace."""
    _check(density, positions)
    return 1 / (2 + (positions - 1) * density)


def wide_aisle(density: float, positions: int) -> float:
    """Pickers pass, and wait only to pick at the same position. A step takes as long as a pick (B.2)."""
    _check(density, positions)
    return density**2 / (2 * density**2 - density + positions * (2 - density))


def _check(density: float, positions: int) -> None:
    if not 0 < density <= 1 or positions < 3:
        raise ValueError("the density must be above 0 and at most 1, and there must be at least 3 positions")
