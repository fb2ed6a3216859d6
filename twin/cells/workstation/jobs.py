"""Chooses the next job: what must be got rid of, then a pick, and failing that a move of the carousel."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

from twin.cells.workstation.book import Book
from twin.cells.workstation.config import WorkstationConfig
from twin.cells.workstation.policies import Trip
from twin.cells.workstation.signals import Job, Move
from twin.cells.workstation.state import Pallet, WorkstationState
from twin.core.handshake import SERIAL_WRAP
from twin.planning.picking_trips import SPENT, Buffer, Pick, Station

_UNWANTED = -1
_ORDERS_BEYOND_REACH = 20  # that a policy is shown


class Choice(NamedTuple):
    job: Job
    reason: str
    then: Sequence[tuple[int, int, int]] = ()


def choose(
    config: WorkstationConfig,
    state: WorkstationState,
    book: Book,
    plan: Callable[[Station, list[Pick]], Trip],
) -> Choice | None:
    number = state.last_job % SERIAL_WRAP + 1
    if state.to_clear:
        order = book.by_number[state.to_clear[0]]
        return Choice(Job(number, Move.CLEAR, 0, 0, book.place(order)), order.trouble)
    products, carousel = _order_places(state.products, book), _order_places(state.carousel, book)
    for buffer, places in ((Buffer.PRODUCT, products), (Buffer.CAROUSEL, carousel)):
        if _UNWANTED in places:
            release = Job(number, Move.RELEASE, buffer, places.index(_UNWANTED) + 1, 0)
            return Choice(release, "its label is unread, or no order waits for it")
    if state.trip:
        return Choice(Job(number, Move.PICK, *state.trip[0]), "the next of the planned picks", state.trip[1:])

    orders = islice(state.orders, config.reach_places + _ORDERS_BEYOND_REACH)
    lines_left = tuple([0 if order.cleared else order.left for order in orders])
    station = Station(state.robot, config.reach_places, products, carousel, lines_left)
    if pickable := station.pickable(Buffer.CAROUSEL) + station.pickable(Buffer.PRODUCT):
        trip, reason = plan(station, pickable)
        if trip:
            return Choice(Job(number, Move.PICK, *trip[0]), reason, trip[1:])
    return _move_carousel(config, state, station, number)


def is_legal(trip: object, pickable: list[Pick]) -> bool:
    if not (isinstance(trip, tuple) and len(trip) == 2 and isinstance(trip[1], str)):
        return False
    if not (picks := trip[0]):
        return not any(pick.is_target for pick in pickable)
    return len(set(picks)) == len(picks) and all(pick in pickable for pick in picks)


def _order_places(pallets: list[Pallet], book: Book) -> tuple[int, ...]:
    places = []
    for pallet in pallets:
        order = None if pallet.spent else book.by_number.get(pallet.order)
        if order is not None and order.lines:
            places.append(book.place(order))
        else:
            places.append(SPENT if pallet.spent else _UNWANTED)
    return tuple(places)


def _move_carousel(
    config: WorkstationConfig, state: WorkstationState, station: Station, number: int
) -> Choice | None:
    def needed(pallets: tuple[int, ...]) -> bool:
        return any(0 < order <= station.reach for order in pallets)

    rotate = Job(number, Move.ROTATE, 0, 0, 0)
    if needed(station.carousel[station.reach :]):
        return Choice(rotate, "an order in reach needs a pallet that is further round")
    blocked = len(station.products) >= config.buffer_places or needed(station.products)
    blocked |= any(pallet.released for pallet in state.products)
    if blocked and len(station.carousel) < config.carousel_places:
        return Choice(Job(number, Move.INSERT, 0, 0, 0), "the first pallet came before its order is in reach")
    if needed(station.carousel):
        return Choice(rotate, "brings a pickable pallet to the head")
    if any(pallet.released for pallet in state.carousel):
        return Choice(rotate, "lets out a pallet that is to leave unpicked")
    if not blocked:
        return None
    if SPENT in station.carousel:
        return Choice(rotate, "makes room in the full carousel")
    # Only if someone else has called more early pallets than we would have.
    return Choice(
        Job(number, Move.RELEASE, Buffer.PRODUCT, 1, 0), "the pallet came too early, and the carousel is full"
    )
