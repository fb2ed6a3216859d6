"""The brigade's controller. It decides what enters the line; the pickers' own rule does the rest."""

from collections.abc import Sequence

from twin.cells.brigade.config import BrigadeConfig
from twin.cells.brigade.policies import BATCHING
from twin.cells.brigade.signals import Taken
from twin.cells.brigade.state import BrigadeState
from twin.cells.picking.control import PickingControl
from twin.cells.picking.policies import Batches, WaitingOrder
from twin.cells.picking.signals import Call
from twin.cells.picking.state import Pick
from twin.cells.picking.stock import Location
from twin.cells.plugins import make_policy
from twin.core.control import Input, Submit
from twin.planning.brigade import Brigade, Underway

# The mean wait for a hand-off, as a share of a pick: E[HO] for triangular picks, and the paper's weight on it
# (alpha) where totes are left on the rack.
_HAND_OFF_SHARE = {"handshake": 0.5208, "threshold": 0.156 * 0.5208, "distance": 0.156 * 0.5208}


class BrigadeControl(PickingControl[BrigadeConfig, BrigadeState]):
    live_keys = (
        *("batching", "window_totes", "repicks", "*_seconds", "pick_spread", "paces"),
        *("*hand_off", "distance_faces", "pick_first"),
    )
    shelf_keys = ("stock", "faces", "pickers")

    def __init__(self, config: BrigadeConfig, state: BrigadeState) -> None:
        super().__init__(config, state, horizon=max(20, config.window_totes * config.most_orders))
        self._batching = make_policy(config.batching, BATCHING)
        self.window_totes = config.window_totes
        self.line = Brigade(
            config.faces,
            config.pickers,
            config.pick_seconds,
            config.forward_seconds,
            config.back_seconds,
            _HAND_OFF_SHARE[config.hand_off] * config.pick_seconds,
            config.paces,
        )

    def form_batches(self, waiting: Sequence[WaitingOrder]) -> tuple[Batches, str]:
        return self._batching.batches(waiting, self)

    def predicted_seconds(self, picker: int, pick: Pick) -> float:
        return self.config.mean_pick_seconds(picker)

    def shelf(self, location: Location) -> str:
        return f"face {location[1]}"

    @property
    def underway(self) -> list[Underway]:
        totes = []
        for number, face in self.state.sighted.items():
            if (batch := self.state.batches.get(number)) is not None:
                ahead = [(at, 1) for at in batch.positions() if face < at <= self.config.faces]
                totes.append(Underway(face, ahead))
        return totes

    def observe(self, event: Input, now: float) -> None:
        state = self.state
        if isinstance(event, Taken):
            self._taken(event)
            return
        super().observe(event, now)
        if isinstance(event, Call | Submit):
            # Noted now, so that a watcher who is asked a little later plans from the same picture.
            state.sighted = {
                n: min(b.position, self.config.faces) for n, b in state.batches.items() if b.sealed
            }

    def _taken(self, report: Taken) -> None:
        state = self.state
        if (batch := state.batches.get(report.batch)) is not None:
            batch.position = report.face
        for number, picker in enumerate(state.pickers, 1):
            if number == report.picker:
                picker.batch, picker.position = report.batch, report.face
            elif picker.batch == report.batch:
                picker.batch = 0
