"""Puts the controller's events into the judge's words. The judge itself imports nothing of the controller."""

from twin.runtime.controller import Controller
from twin.runtime.controller.desk import OrderEvent
from twin.runtime.simulation.claims import Claim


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
