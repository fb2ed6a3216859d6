import pytest

from tests.plants import run_of
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.files.slotting import StockedTray, write_stock
from twin.runtime.simulation import Simulation

# A metre and a second from one slot to the next.
_GRID = {
    "columns": 6,
    "levels": 2,
    "faces": 1,
    "length_m": 6,
    "height_m": 2,
    "speed_m_per_s": 1,
    "lift_speed_m_per_s": 1,
    "acceleration": False,
    "handling_seconds": 2,
}
_TRAYS = [
    StockedTray(number, 1, 1, number, 1, abc=abc, skus=(sku, sku.upper()))
    for number, (sku, abc) in enumerate(zip("abcde", "AABBB", strict=True), start=1)
]


class Rig(Simulation):
    """A simulation that keeps every command and report in ``log``."""

    def __init__(self, run):
        super().__init__(run)
        self.cell, self.model, self.log = (
            self.controller.cells["miniload"],
            self.world.machines["miniload"],
            [],
        )
        self.cut = False
        send, report = self.cell.send, self.model.report
        self.cell.send = lambda command: self._pass(command, send)
        self.model.report = lambda message: self._pass(message, report)

    def _pass(self, message, deliver):
        if not self.cut:
            self.log.append(message)
            deliver(message)

    def sent(self, kind):
        return [message for message in self.log if type(message) is kind]


@pytest.fixture
def rig(tmp_path):
    """Trays 1 to 5 stand in columns 1 to 5, and hold SKUs a and A, b and B, and so on.

    An order is an Order, or a string with one letter for each line.
    """

    def build(*orders, trays=_TRAYS, **keys):
        orders = tuple(
            each if isinstance(each, Order) else Order(str(number), tuple(map(Line, each)))
            for number, each in enumerate(orders, start=1)
        )
        if trays is not None:
            write_stock(tmp_path / "stock.csv", trays)
            keys["stock"] = (tmp_path / "stock.csv").as_posix()
        if "tray_kinds" in keys:
            keys["trays"] = keys.pop("tray_kinds")
        order_file = OrderFile(orders, 0, 0, ()) if orders else None
        return Rig(run_of("miniload", orders=order_file, **_GRID | keys))

    return build
