"""What a shadow can compare of a miniload before it has read the whole rack, and seen a whole batch."""

from twin.cells.miniload.control import MiniloadControl
from twin.cells.miniload.signals import PICK_POSITIONS, Close, Job, Pick
from twin.cells.miniload.state import Aisle, MiniloadState, Place
from twin.cells.shadowing import Shadowing
from twin.core.control import Decision
from twin.core.signals import Message
from twin.core.tags import fit


class MiniloadShadowing(Shadowing):
    spare = ("rack.checksum", "infeed.received")

    def early(self, control: MiniloadControl, theirs: Message) -> Decision | None:
        """Which line or tray comes next depends on orders that we have not seen. The rest does not."""
        state = control.state
        if isinstance(theirs, Close):
            carton = state.cartons.get(theirs.order)
            done = carton is not None and not (carton.needs or carton.trouble)
            return Decision(Close(theirs.order, True), "every line is picked") if done else None
        if not isinstance(theirs, Pick | Job) or not 1 <= theirs.aisle <= len(state.aisles):
            return None
        aisle = state.aisles[theirs.aisle - 1]
        return _pick(state, aisle, theirs) if isinstance(theirs, Pick) else _store(control, aisle, theirs)


def _pick(state: MiniloadState, aisle: Aisle, theirs: Pick) -> Decision | None:
    """The stock table says which tray has the SKU, and the order what the line asks for."""
    if aisle.crane is None:
        return None
    order = next((each for each in state.waiting if fit(each.id) == theirs.order), None)
    carton, ours = state.cartons.get(theirs.order), theirs
    if carton is not None and (need := carton.needs.get(theirs.line)) is not None:
        ours = theirs._replace(sku=need.sku, quantity=need.quantity)
    elif order is not None and 1 <= theirs.line <= len(order.lines):
        line = order.lines[theirs.line - 1]  # some of it may have been picked before we came
        ours = theirs._replace(sku=fit(line.sku), quantity=min(line.quantity, theirs.quantity))
    trays = {int(place): state.trays.get(aisle.crane.trays[place]) for place in PICK_POSITIONS}
    if (there := trays.get(theirs.position)) is None:
        return None
    if ours.sku in there.skus:
        return Decision(ours, "the order asks for this, and the tray has it")
    other = next((place for place, tray in trays.items() if tray and ours.sku in tray.skus), 0)
    return Decision(ours._replace(position=other), f"by the stock table, that tray has no {ours.sku}")


def _store(control: MiniloadControl, aisle: Aisle, theirs: Job) -> Decision | None:
    """Once the aisle's rack has been read, the storage policy can be asked about a tray that we saw leave."""
    tray = control.state.trays.get(theirs.store_tray)
    if (
        aisle.unread
        or aisle.job is not None
        or tray is None
        or tray.place is not Place.OUT
        or tray.slot is None
    ):
        return None
    slots, where = control.slots_for(aisle, theirs.store_tray)
    if not slots:
        return None
    face, column, level = theirs.store_slot if theirs.store_slot in slots else slots[0]
    return Decision(
        theirs._replace(store_face=face, store_column=column, store_level=level), f"store in {where}"
    )
