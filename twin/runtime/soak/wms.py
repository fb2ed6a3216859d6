"""A warehouse management system that uses the order intake, and checks its answers.

Made-up orders enter at one cell, and always fit. These span cells, jump the queue, come twice, are cancelled,
or cannot be done at all. ``plant.faults`` names the three functions at the top.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

from twin.cells.motion import Steps
from twin.core.orders import Line, Order
from twin.runtime.live.intake.messages import NewLine, NewOrder, Refusal
from twin.runtime.live.intake.requests import Intake
from twin.runtime.live.running import Live
from twin.runtime.plant.intake import IntakeSettings
from twin.runtime.simulation.incidents import Incident
from twin.runtime.soak.bench import Bench
from twin.runtime.soak.host import Death
from twin.runtime.soak.verdicts import Failed
from twin.runtime.soak.wms_orders import Catalogue, OrderMaker

_RETRY_SECONDS = 1.0
_RESTART_SHARE, _RESTART_SECONDS = 0.6, 8.0
_catalogues: WeakKeyDictionary[Bench, Catalogue] = WeakKeyDictionary()

AnswerT = TypeVar("AnswerT")


def send(bench: Bench, incident: Incident) -> None:
    session = _Session(bench, incident)
    session.begin(session.send(session.maker.orders(12) + session.maker.odd_orders()))


def repeat(bench: Bench, incident: Incident) -> None:
    session = _Session(bench, incident)
    session.begin(session.send_twice(session.maker.orders(4)))


def cancel(bench: Bench, incident: Incident) -> None:
    session = _Session(bench, incident)
    session.begin(session.send_and_cancel(session.maker.orders(9)))


class _Beside(Live):
    """What the intake needs of a live run."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench.controller)
        self._bench = bench

    def stir(self) -> None:
        self._bench.stir()


class _Session:
    def __init__(self, bench: Bench, incident: Incident) -> None:
        self._bench, self._incident = bench, incident
        self._env, self._judge = bench.plc.world.env, bench.judge
        self._random = incident.random(bench.host.run.seed)
        if bench not in _catalogues:
            _catalogues[bench] = Catalogue(bench.host.run, self._judge.map)
        self.maker = OrderMaker(_catalogues[bench], self._random, next(bench.sessions))

    def begin(self, steps: Steps) -> None:
        def with_a_journal() -> Steps:
            self._bench.wms_at_work += 1
            try:
                yield from steps
            except Refusal as refusal:
                self._fail(f"a valid request was refused: {refusal}")
            self._bench.wms_at_work -= 1

        self._env.process(with_a_journal())

    def send(self, orders: list[Order], repeats: bool = False) -> Steps:
        if not orders:
            return
        for order in () if repeats else orders:
            self._judge.expect(order).impossible = order.id in self.maker.odd
        yield from self._until_up()
        for receipt in self._ask(lambda intake: intake.submit(_submission(orders))).orders:
            if receipt.repeat != repeats:
                self._fail(f"the receipt for order {receipt.id} wrongly says repeat = {receipt.repeat}")
            self._check_status(receipt.id, receipt.status)

    def send_twice(self, orders: list[Order]) -> Steps:
        yield from self.send(orders)
        yield from self._pause()
        yield from self.send(orders, repeats=True)
        for order in orders[:1]:
            other = replace(order, lines=(*order.lines, Line("another")))
            try:
                self._ask(lambda intake, other=other: intake.submit(_submission([other])))  # type: ignore[misc]
            except Refusal:
                continue
            self._fail(f"order {order.id} was sent again with other lines, and that was not refused")

    def send_and_cancel(self, orders: list[Order]) -> Steps:
        yield from self.send(orders)
        for some in (orders[:3], orders[3:6], orders[6:]):
            for order in some:
                self._cancel(order.id)
            yield from self._pause()
            for order in some:
                self._check_status(order.id, self._ask(lambda intake, id=order.id: intake.find(id)).status)  # type: ignore[misc]

    def _cancel(self, order: str) -> None:
        if (docket := self._judge.dockets.get(order)) is None:
            return
        docket.may_cancel = True
        try:
            status = self._ask(lambda intake: intake.cancel(order)).status
        except Refusal:
            status = "open"
        self._check_status(order, status)

    def _pause(self) -> Steps:
        random, seconds = self._random, self._incident.seconds
        if random.random() < _RESTART_SHARE / (3 if self._incident.kind == "intake-cancel" else 1):
            self._bench.kill(Death(self._env.now, _RESTART_SECONDS, share_sent=0.0, flushed=False))
        yield self._env.timeout(random.uniform(0, seconds))
        yield from self._until_up()

    def _until_up(self) -> Steps:
        while not self._bench.host.sound:
            yield self._env.timeout(_RETRY_SECONDS)

    def _ask(self, request: Callable[[Intake], AnswerT]) -> AnswerT:
        host = self._bench.host
        self._bench.catch_up()
        host.keep_journal(True)
        state = host.controller.desk.state
        making, state.makes_up_orders = state.makes_up_orders, False  # or the intake would stop them for good
        intake = Intake(cast("Any", _Beside(self._bench)), IntakeSettings(max_open_orders=10**6))
        state.makes_up_orders = making
        try:
            return request(intake)
        finally:
            host.flush()

    def _check_status(self, order: str, status: str) -> None:
        if (status == "open") != (order in self._judge.dockets):
            self._fail(f"the intake says that order {order} is {status}, and its events say otherwise")

    def _fail(self, detail: str) -> None:
        raise Failed("intake", self._env.now, detail)


def _submission(orders: list[Order]) -> bytes:
    def as_sent(order: Order) -> dict[str, object]:
        lines = [
            {key: value for key in NewLine.model_fields if (value := getattr(ln, key))} for ln in order.lines
        ]
        sent = {
            "id": order.id,
            "priority": order.priority,
            "lines": lines,
            "attributes": dict(order.lines[0].attributes),
        }
        return {key: value for key, value in sent.items() if value and key in NewOrder.model_fields}

    return json.dumps({"orders": list(map(as_sent, orders))}).encode()
