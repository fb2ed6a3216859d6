"""The keys that the zones and brigade cells share."""

from abc import abstractmethod
from typing import Annotated

from pydantic import Field

from twin.cells.setup import CellConfig
from twin.core.settings import Encoding, FilePath

MOST_STOPS = 5000
"""In one batch. A batch and its repeat must fit the handshake's backlog together."""

Seconds = Annotated[float, Field(ge=0, le=86_400)]


class PickingConfig(CellConfig):
    stock: FilePath | None = None
    """A table of where each SKU is kept. Without it, the cell is stocked with whatever is ordered."""
    encoding: Encoding | None = None
    """The code page, such as `cp1250`, of a table that is neither Unicode nor Windows-1252."""
    repicks: int = Field(2, ge=0, le=100)
    """How often missing units are tried again, in a later batch, before their order is held."""

    @property
    @abstractmethod
    def most_orders(self) -> int:
        """In one batch."""

    @property
    def most_lines(self) -> int:
        """In one batch."""
        return MOST_STOPS

    @property
    @abstractmethod
    def batches_remembered(self) -> int:
        """How many finished batches the terminals can report again: more than are ever open at once."""
