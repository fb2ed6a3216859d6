"""Stands for whatever gives a site the commands that its plant file has no channel for.

A site's sorter may take only diverts from us, while another system has the totes picked. The model needs
those picks all the same, so the cell's own control makes them here, from the same orders.
"""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Protocol

from twin.core.control import Decision
from twin.core.signals import Channel, Message
from twin.runtime.controller import Controller
from twin.runtime.controller.cell import Cell

_WAITING_LIMIT = 8


class Bound(Protocol):
    """A channel that the site has, and the fields of it that the site lacks."""

    @property
    def channel(self) -> Channel: ...

    @property
    def constants(self) -> Mapping[str, object]: ...


class Host:
    def __init__(self, controller: Controller, cell: Cell) -> None:
        self._controller, self._cell = controller, cell
        self._bound: Mapping[type, Bound] = {}
        self._incomplete: deque[Message] = deque(maxlen=_WAITING_LIMIT)

    def begin(self, bound: Mapping[type, Bound], send: Callable[[Message, float], object]) -> None:
        """``bound`` are the channels on which the client commands."""
        cell, self._bound = self._cell, bound
        cell.send = lambda command: send(command, cell.record.now)
        cell.online = True
        self._controller.settle(cell)

    def observe(self, report: Message, seconds: float) -> None:
        self._controller.feed(self._cell, report, seconds)

    def advance(self, seconds: float) -> None:
        self._controller.advance(self._cell, seconds)

    def command(self, command: Message) -> None:
        """The client's. If it cannot say which question it answers, it waits for our own proposal to."""
        site = self._bound[type(command)]
        if site.constants.keys() & {*site.channel.subject} - {*site.channel.tracking}:
            self._incomplete.append(command)
        else:
            self._cell.commit(Decision(command, "the client's"))
        self._controller.settle(self._cell)

    def decide(self) -> bool:
        cell = self._cell
        for decision in cell.control.propose(cell.record.now):
            if type(decision.command) not in self._bound or self._was_asked_for(decision.command):
                cell.commit(decision)
                return True
        return False

    def _was_asked_for(self, proposal: Message) -> bool:
        site = self._bound[type(proposal)]
        said = [place for place, name in enumerate(site.channel.fields) if name not in site.constants]
        for command in self._incomplete:
            if type(command) is type(proposal) and all(command[place] == proposal[place] for place in said):
                self._incomplete.remove(command)
                return True
        return False


def hosts(controller: Controller) -> Callable[[str], Host]:
    """Makes each cell's host. They share the controller, and so the orders."""
    made: dict[str, Host] = {}
    controller.decide = lambda cell: made[cell.name].decide()
    return lambda name: made.setdefault(name, Host(controller, controller.cells[name]))
