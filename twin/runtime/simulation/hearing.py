"""How the controller's word reaches the judge, in one process or across two.

The judge itself imports nothing of the controller.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from twin.core.errors import InputError
from twin.core.orders import Order
from twin.core.tags import fit
from twin.runtime.controller import Controller
from twin.runtime.controller.desk import OrderEvent
from twin.runtime.journal.entries import adapter
from twin.runtime.plant import Run
from twin.runtime.plant.demand import Route
from twin.runtime.simulation.claims import Claim
from twin.runtime.simulation.judge import Judge
from twin.runtime.simulation.world import World

_LONG_MOVE_SECONDS = 600.0


def claim_of(event: OrderEvent, controller: Controller) -> Claim:
    account = event.account
    held = account.lines if account is not None and event.status == "held" else ()
    return Claim(
        event.order,
        event.status,
        event.time,
        [(each.done, each.cell, each.place) for each in held],
        account.attempt if account is not None else 1,
        controller.desk.state.made_up_mark,
    )


class Informer:
    """Gathers a controller's events for the judge in an emulator's process."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._claims = [claim_of(event, controller) for event in controller.desk.ended_unheard]
        self._orders: list[Any] = []
        controller.order_listeners.append(self._note)

    def news(self) -> dict[str, Any]:
        """What :func:`hear` takes, since the last call."""
        claims, orders, self._claims, self._orders = self._claims, self._orders, [], []
        return {"claims": claims, "orders": orders}

    def _note(self, event: OrderEvent) -> None:
        account = event.account
        if account is not None and account.attempt == 1 and not self._controller.desk.state.makes_up_orders:
            order = Order(event.order, tuple(each.line for each in account.lines))  # it may be the intake's
            self._orders.append(adapter(Order).dump_python(order, mode="json"))
        self._claims.append(claim_of(event, self._controller))


def hear(
    world: World, run: Run, claims: Sequence[Any] = (), orders: Sequence[Any] = (), endless: bool = False
) -> dict[str, Any]:
    """The first call, before any work is done, sets a judge to the orders that ``run`` would make up."""
    judge = world.judge or world.judge_orders(replace(run, endless=endless))
    judge.late = True
    for order in orders:
        judge.expect(adapter(Order).validate_python(order))
    for claim in claims:
        judge.hear(Claim(*claim))
    return {"rightly_held": judge.rightly_held}


def infer(world: World, run: Run, last: bool) -> dict[str, Any]:
    """For a controller that reports nothing: how the orders of the file stand on the floor."""
    judge, now = world.judge, world.env.now
    assert judge is not None
    if not judge.late:
        judge.late = True
        _mark_impossible(judge, run)
    waiting = judge.infer_endings(last)
    longest = max(machine.motion.longest_move_seconds for machine in world.machines.values())
    first_release = min((docket.order.released for docket in judge.dockets.values()), default=0.0)
    return {
        "waiting": waiting,
        "excused_until": max(first_release, now + longest if longest > _LONG_MOVE_SECONDS else 0.0),
        "rightly_held": judge.rightly_held,
        "orders": {
            "accepted": judge.ended.total() + len(judge.dockets),
            "completed": judge.ended["completed"],
            "held": judge.ended["held"],
            "open": len(judge.dockets),
        },
    }


def _mark_impossible(judge: Judge, run: Run) -> None:
    for head in judge.map.heads:
        route, skus = Route.starting_at(run, head), None
        with suppress(InputError):  # then no order can be done, and none is excused
            skus = route.common_skus()
        stocked = set(skus or ())
        for docket in judge.dockets.values():
            lines = [line for line in docket.order.lines if judge.map.home_of(line.sku) == head]
            docket.impossible |= (
                len(lines) > route.lines
                or sum(line.quantity for line in lines) > route.pieces
                or any(fit(line.sku) not in stocked for line in lines if stocked)
                or judge.map.homeless(docket.order) is not None
            )
