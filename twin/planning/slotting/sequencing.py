"""Which retrieval to pair with a storage, so that a dual command travels least."""

from collections.abc import Sequence

import numpy as np

from twin.planning.slotting.rack import STATION, Rack, Slot
from twin.planning.slotting.travel import move_seconds


def closest_pair(rack: Rack, open_slots: Sequence[Slot], retrievals: Sequence[Slot]) -> tuple[int, int]:
    """The indexes of the open slot and the retrieval with least travel between them (Han et al., 1987)."""
    between = move_seconds(rack, open_slots, retrievals)
    return divmod(int(between.argmin()), len(retrievals))


def interleaved_pair(rack: Rack, open_slots: Sequence[Slot], retrievals: Sequence[Slot]) -> tuple[int, int]:
    """The indexes of the open slot and the retrieval that extend a path through the batch.

    With two positions at the station, a cycle stores the tray that was fetched two cycles before. So
    travel-between links every second retrieval, and a batch is two paths that take turns. Each is extended
    from where its last tray goes back to. The way back from a retrieval is paid whenever it is made and
    does not count; the way out to the open slot is a choice and does.
    """
    between = move_seconds(rack, open_slots, retrievals)
    out = move_seconds(rack, [STATION], open_slots)[0]
    slot = int((out + between.min(axis=1)).argmin())
    return slot, int(np.argmin(between[slot]))
