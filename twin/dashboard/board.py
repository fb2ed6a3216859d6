"""What stands behind the page: a live run, or a journal."""

from collections.abc import Sequence
from typing import Protocol

from twin.dashboard.alarms import Occurrence
from twin.dashboard.decisions import Decisions
from twin.dashboard.trends import Sample
from twin.dashboard.views import Json
from twin.runtime.controller import Controller
from twin.runtime.live.queries import Queries
from twin.runtime.plant import Plant


class Board(Protocol):
    """Used on the controller's event loop only."""

    decisions: Decisions
    plant: Plant
    """As it is last known."""

    @property
    def controller(self) -> Controller: ...

    @property
    def queries(self) -> Queries: ...

    @property
    def samples(self) -> Sequence[Sample]: ...

    def seek(self, time: float | None) -> None:
        """Make ``controller`` show this plant time. A live run has only the present."""

    def about(self) -> Json:
        """What does not change: the mode, and what can be done."""

    def status(self) -> Json:
        """What the controller does not know, such as the health of the links."""

    def time_of(self, cell: str) -> float: ...

    def alarms(self) -> list[Occurrence]:
        """Those that need attention, the most urgent first."""

    def alarm_history(self) -> list[Occurrence]:
        """The latest first."""

    async def orders(self) -> Json:
        """Some of the held, the open and the ended."""

    def differences(self) -> Json: ...
