"""The air force's spare parts store, as far as the paper gives it."""

from dataclasses import replace

from twin.planning.slotting.rack import Axis, Rack

RACK = Rack(columns=47, levels=24, length_m=43.71, height_m=3.36, travel=Axis(3.0), lift=Axis(40 / 60))
HANDLING_SECONDS = 9.0

FITTED_RACK = replace(RACK, travel=Axis(3.0, 0.4), lift=Axis(40 / 60, 1.5))
"""The paper counts acceleration and does not print it. These values are fitted to its Tables 7 to 10."""

ITEMS = {"A1": 1142, "A2": 983, "A3": 1025, "B": 3701, "C": 8120}
PICKS = {"A1": 31357, "A2": 8027, "A3": 5549, "B": 10108, "C": 3006}
"""In one year (Tables 2 and 3)."""

ITEMS_PER_TRAY = 10.9
SLOTS_PER_TRAY = 1.06

_FEWEST_A1_PICKS = 11
_FITTED_A1_SKEW = 0.58


def yearly_picks(abc: str) -> list[float]:
    """Picks of each item of a class, busiest first.

    The paper gives only totals. A1 follows a power law fitted to the visits of Table 12; the rest are even.
    """
    items, picks = ITEMS[abc], PICKS[abc]
    if abc != "A1":
        return [picks / items] * items
    excess = [rank**-_FITTED_A1_SKEW - items**-_FITTED_A1_SKEW for rank in range(1, items + 1)]
    scale = (picks - _FEWEST_A1_PICKS * items) / sum(excess)
    return [_FEWEST_A1_PICKS + scale * part for part in excess]
