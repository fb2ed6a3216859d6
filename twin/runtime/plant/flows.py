"""The plant file's ``[[flows]]``, and the rules that they must keep."""

from collections.abc import Mapping, Sequence

from pydantic import Field

from twin.cells.setup import CellConfig
from twin.core.errors import suggest
from twin.core.settings import KeyFault, Settings


class Flow(Settings):
    """Goods that one cell has finished travel to another."""

    source: str = Field(alias="from")
    """The cell upstream."""
    target: str = Field(alias="to")
    """The cell downstream."""
    transport_seconds: float = Field(30.0, ge=0, le=7 * 86_400)
    """Time on the way. It does not apply with `via`."""
    buffer_orders: int = Field(200, ge=1)
    """The cell upstream starts no order while this many have yet to leave the cell downstream."""
    via: str | None = None
    """A conveyor cell on which the goods really travel. A cell may feed several others by such flows."""
    enters: str | None = None
    """With `via`: the source at which they come onto the conveyor."""
    leaves: str | None = None
    """With `via`: the exit at which they leave it."""

    @property
    def delay_seconds(self) -> float:
        """The time that the controller adds for the way. A conveyor takes its own."""
        return 0.0 if self.via else self.transport_seconds


def check_flows(flows: Sequence[Flow], cells: Mapping[str, CellConfig]) -> None:
    """Raises KeyFault."""
    onward: dict[str, list[Flow]] = {}
    for number, flow in enumerate(flows):
        try:
            _check_names(flow, cells)
            _check_carrier(flow, flows, cells)
            _check_beside(flow, onward.setdefault(flow.source, []), cells)
        except KeyFault as error:
            raise KeyFault(("flows", number, *error.key), str(error)) from None
        onward[flow.source].append(flow)
        if flow.source in downstream(flow.target, onward):
            raise KeyFault(("flows", number), "the flows run in a circle")
    for name, config in cells.items():
        if config.fed_by_line and sum(flow.target == name for flow in flows) != 1:
            raise KeyFault(("cells", name), "it is supplied by a flow, so exactly one must lead to it")


def downstream(cell: str, onward: Mapping[str, Sequence[Flow]]) -> list[str]:
    """The cell and all that flows lead to from it, nearest first."""
    found = [cell]
    for each in found:
        found += [flow.target for flow in onward.get(each, ()) if flow.target not in found]
    return found


def _check_names(flow: Flow, cells: Mapping[str, CellConfig]) -> None:
    for key, name in (("from", flow.source), ("to", flow.target), ("via", flow.via)):
        if name is not None and name not in cells:
            raise KeyFault((key,), f"there is no cell {name!r}; {suggest(name, cells)}")
    for key, point in (("enters", flow.enters), ("leaves", flow.leaves)):
        if (point is None) != (flow.via is None):
            raise KeyFault((key,), f"missing; name a point of {flow.via}" if flow.via else "is only for via")


def _check_carrier(flow: Flow, flows: Sequence[Flow], cells: Mapping[str, CellConfig]) -> None:
    if flow.via is None:
        return
    carrier = cells[flow.via]
    if not carrier.room_for_loads:
        raise KeyFault(("via",), f"{flow.via} is of the kind {carrier.kind}, and not a conveyor")
    if carrier.holds or any(flow.via in (other.source, other.target) for other in flows):
        cause = f"{flow.via} carries this flow, so it can hold no SKUs, and no flow can begin or end in it"
        raise KeyFault(("via",), f"{cause}; describe those belts as a conveyor cell of their own")
    carrier.check_way(flow.enters or "", flow.leaves or "")


def _check_beside(flow: Flow, others: Sequence[Flow], cells: Mapping[str, CellConfig]) -> None:
    """``others`` are the earlier flows out of the same cell."""
    for other in others:
        feeds = f"{flow.source} already feeds {other.target}"
        if other.target == flow.target:
            raise KeyFault(("from",), feeds)
        if None in (flow.via, other.via):
            raise KeyFault(("from",), f"{feeds}; a cell feeds several only by flows with via")
        if cells[other.target].fed_by_line != cells[flow.target].fed_by_line:
            raise KeyFault(("to",), f"{feeds}; it must feed all its cells line by line, or none")
