"""A picking cell as operators and a WMS see it: what was picked of each order, and where a SKU is kept."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import takewhile
from typing import ClassVar, TypeVar

from twin.cells.picking import backlog
from twin.cells.picking.config import PickingConfig
from twin.cells.picking.signals import Assign, Finished, Picked, Release, Stop
from twin.cells.picking.state import PickingState
from twin.cells.picking.stock import Location
from twin.core.control import Control
from twin.core.goods import Goods
from twin.core.operable import Shelf, Thing
from twin.core.orders import Order
from twin.core.signals import Message
from twin.core.tags import fit

ConfigT = TypeVar("ConfigT", bound=PickingConfig)
StateT = TypeVar("StateT", bound=PickingState)


class Serviced(Control[ConfigT, StateT]):
    shelf_keys: ClassVar[tuple[str, ...]]
    """The keys from which follow the pickers, and where each SKU is kept."""

    @abstractmethod
    def shelf(self, location: Location) -> str:
        """A location in words."""

    def carry_over(self, config: ConfigT, fresh: Callable[[], StateT]) -> None:
        state = self.state
        if any(getattr(config, key) != getattr(self.config, key) for key in self.shelf_keys):
            first = fresh()
            state.stock = first.stock
            state.pickers = (state.pickers + first.pickers)[: len(first.pickers)]

    def objection(self, order: Order) -> str:
        try:
            backlog.picks_for(self.config, self.state, order)
        except ValueError as error:
            return str(error)
        return ""

    def waiting(self) -> Iterable[str]:
        return (job.id for job in self.state.waiting if job.attempt == 1)

    def goods(self, order: Order) -> Sequence[Goods]:
        for number, batch in self.state.batches.items():
            for job in batch.jobs.values():
                if job.id == order.id:
                    return job.tally(f"batch {number}")(order)
        again = takewhile(lambda job: job.attempt > 1, self.state.waiting)  # these go first
        return next((job.tally("waiting for a re-pick")(order) for job in again if job.id == order.id), ())

    def shelves(self, sku: str, sent_here: bool) -> Iterable[Shelf]:
        stock = self.state.stock
        location = stock.find(fit(sku)) if sent_here or stock.listed else None
        return [] if location is None else [Shelf(self.shelf(location))]

    def concerns(self, message: Message) -> Iterator[Thing]:
        state = self.state
        if type(message) is Assign and (place := backlog.place_of(state, message.order)) is not None:
            yield Thing("order", state.waiting[place].id)
        elif isinstance(message, Stop | Picked | Release | Finished) and message.batch in state.batches:
            for slot, job in state.batches[message.batch].jobs.items():
                if not job.foreign and (isinstance(message, Release | Finished) or slot == message.slot):
                    yield Thing("order", job.id)
