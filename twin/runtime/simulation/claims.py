"""What a controller says of an order, and whether its account of a held one is true."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from twin.cells.witness import tally
from twin.core.orders import Order
from twin.runtime.simulation.routes import Map, Visit


class Claim(NamedTuple):
    """It can travel as JSON. ``mark`` is what the controller adds to the ids of made-up orders."""

    order: str
    status: str
    time: float = 0.0
    lines: Sequence[tuple[int, str, str]] = ()
    """For each line of a held order: the pieces that are done, and the cell and place where they are."""
    attempt: int = 1
    mark: str = ""


def flaw_in_account(routes: Map, order: Order, head: str | None, claim: Claim, settled_at: float) -> str:
    """It may claim nothing that was not done, and leave out nothing that was done before ``settled_at``."""
    if not claim.lines or order.attempt > 1:
        return ""
    if len(claim.lines) != len(order.lines):
        return f"order {order.id} has {len(order.lines)} lines, and is reported held with {len(claim.lines)}"
    order = replace(order, lines=tuple(replace(ln, number=n) for n, ln in enumerate(order.lines, 1)))
    visits = list(routes.follow(order, head))
    passed = {(visit.cell, line.number) for visit in visits for line in visit.part.lines}
    for number, (done, cell, _) in enumerate(claim.lines, 1):
        if done and (cell, number) not in passed:
            return (
                f"line {number} of held order {order.id} is said to be done in {cell}, which it never reached"
            )
    for place, visit in enumerate(visits):
        later = {each.cell for each in visits[place + 1 :]}
        moved_on = any(claim.lines[line.number - 1][1] in later for line in visit.part.lines)
        if flaw := _flaw_in(visit, claim, -1 if moved_on else settled_at, routes.is_carried_on(visit)):
            return f"held order {order.id} {flaw}"
    return ""


def _flaw_in(visit: Visit, claim: Claim, settled_at: float, carried_on: bool) -> str:
    if not visit.owed:
        return ""
    named = {what for wanted in visit.owed.values() for what in wanted}
    said = [(line, claim.lines[line.number - 1]) for line in visit.part.lines]
    amounts = [
        visit.machine.counted(line, done) for line, (done, cell, _) in said if cell == visit.cell and done
    ]
    by_name = all(visit.machine.counted(line, 1)[0] in named for line, _ in said)
    if by_name and all(not line.barcode or line.barcode not in named for line, _ in said):
        claimed = tally(amounts)
    elif by_name:
        claimed = dict(amounts)  # lines may share a tote
    else:
        claimed = {"totes": sum(min(count, 1) if what else count for what, count in amounts)}
    puts = [
        (at, what if by_name else "totes", n) for trace in visit.traces.values() for at, what, n in trace.puts
    ]
    done, settled = tally(put[1:] for put in puts), tally(put[1:] for put in puts if put[0] < settled_at)
    for what in {**claimed, **settled}:
        if not settled.get(what, 0) <= claimed.get(what, 0) <= done.get(what, 0):
            told, has = claimed.get(what, 0), done.get(what, 0)
            return f"is said to have {told} of {what} in {visit.cell}, and has {has}"
    places = {trace.place for trace in visit.traces.values() if trace.puts}
    for _, (pieces, cell, place) in said if all(places) and not carried_on else ():
        if pieces and cell == visit.cell and place and places and places.isdisjoint(place.split(" and ")):
            return f"is said to be in {cell} at {place}, and is at {' and '.join(sorted(places))}"
    return ""
