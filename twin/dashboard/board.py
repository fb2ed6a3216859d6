"""What stands behind the page: a live run, or a journal."""

from collections.abc import Sequence
from typing import Protocol

from twin.dashboard.trends import Sample
from twin.dashboard.views import Json
from twin.runtime.controller import Controller
from twin.runtime.live.intake.messages import OrderStatus


class Board(Protocol):
    """Used on the controller's event loop only."""

    @property
    def controller(self) -> Controller: ...

    @property
    def samples(self) -> Sequence[Sample]: ...

    def seek(self, time: float | None) -> None:
        """Make ``controller`` show this plant time. A live run has only the present."""

    def about(self) -> Json:
        """What does not change: the mode, and what can be done."""

    def status(self) -> Json:
        """What the controller does not know, such as the health of the links."""

    def time_of(self, cell: str) -> float: ...

    def find_order(self, order: str) -> OrderStatus | None: ...

    def ended_orders(self) -> list[OrderStatus]:
        """The latest first."""

    def differences(self) -> Json: ...
