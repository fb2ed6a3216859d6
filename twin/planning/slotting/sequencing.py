"""Which retrieval to pair with a storage, so that a dual command travels least."""

from collections.abc import Sequence

import numpy as np

from twin.planning.slotting.rack import STATION, Rack, Slot
from twin.planning.slotting.travel import move_seconds, nearest_seconds


def closest_pair(rack: Rack, open_slots: Sequence[Slot], retrievals: Sequence[Slot]) -> tuple[int, int]:
    """The indexes of the open slot and the retrieval with least travel between them (Han et al., 1987)."""
    slot = int(nearest_seconds(rack, open_slots, retrievals).argmin())
    return slot, int(move_seconds(rack, [open_slots[slot]], retrievals).argmin())


def interleaved_pair(rack: Rack, open_slots: Sequence[Slot], retrievals: Sequence[Slot]) -> tuple[int, int]:
    """The indexes of the open slot and the retrieval that extend a path through the batch.

    With two positions at the station, a cycle stores the tray that was fetched two cycles before. So
    travel-between links every second retrieval, and a batch is two paths that take turns. Each is extended
    from where its last tray goes back to. The way back from a retrieval is paid whenever it is made and
    does not count; the way out to the open slot is a choice and does.
    """
    out = move_seconds(rack, [STATION], open_slots)[0]
    # No slot can win whose way out alone is longer than the nearest slot's whole trip.
    bound = out.min() + move_seconds(rack, [open_slots[int(out.argmin())]], retrievals).min()
    contenders = np.flatnonzero(out <= bound)
    onward = nearest_seconds(rack, [open_slots[index] for index in contenders.tolist()], retrievals)
    slot = int(contenders[(out[contenders] + onward).argmin()])
    return slot, int(move_seconds(rack, [open_slots[slot]], retrievals).argmin())
