"""A plant in virtual time whose controller can be killed, and started again with other keys."""

import asyncio
from dataclasses import replace

from twin.core.orders import Line, Order
from twin.runtime import recovery
from twin.runtime.controller import Controller, operating
from twin.runtime.journal.entries import adapter, decode
from twin.runtime.journal.file import Journal
from twin.runtime.live.queries import Queries
from twin.runtime.plant import Run, build_plant, load_plant
from twin.runtime.simulation import Simulation


def order(name, skus, quantity=1, **place):
    return Order(name, tuple(Line(sku, quantity, **place) for sku in skus.split()))


def plant_of(cells, *flows):
    cells = {name: {"link": "plc", **keys} for name, keys in cells.items()}
    return build_plant(
        {"links": {"plc": {"url": "modbus://127.0.0.1:1"}}, "cells": cells, "flows": list(flows)}
    )


class Site(Simulation):
    """The equipment has the keys of ``plant``, and the controller those with ``overrides``, or others."""

    def __init__(self, path, plant, *overrides, start_with=None, made_up=False, seed=0):
        self.path, self.plant = path, load_plant(plant) if isinstance(plant, str) else plant
        controller = Controller(Run(build_plant((start_with or self.plant).document(), overrides), seed))
        if not made_up:
            controller.desk.stop_making_up_orders()
        self.journal = Journal(path, controller.run.plant)
        recovery.begin(self.journal, controller, "run", 1)
        super().__init__(Run(self.plant, seed), controller)
        self.machines = self.world.machines
        self.judged = True
        """Whether the orders are held against the equipment, for which they must keep to its routes."""
        self.wait(1)
        self._attach(controller)

    def _attach(self, controller):
        controller.order_listeners = self.controller.order_listeners  # the judge of orders among them
        self.controller, self.queries = controller, Queries(controller)
        for name, cell in controller.cells.items():
            cell.send, cell.online = self.machines[name].command, True
            self.machines[name].supervise(True)
            controller.settle(cell)

    def run_with(self, *overrides, plant=None):
        return replace(self.run, plant=build_plant((plant or self.plant).document(), overrides))

    def restart(self, *overrides, plant=None):
        """If the keys are refused, the old controller goes on."""
        run, before = self.run_with(*overrides, plant=plant), self.controller
        before.flush()
        self.journal.close()
        self.journal = Journal(self.path, run.plant)
        try:
            number, controller = self.journal.number, recovery.recover(self.journal, run)[0]
        except Exception:
            self.journal.close()
            self.journal = Journal(self.path, before.run.plant)
            self._attach(recovery.recover(self.journal, before.run)[0])
            raise
        if run.plant == before.run.plant:
            assert controller.desk.state == before.desk.state
            for name, cell in before.cells.items():
                dump = adapter(cell.kind.state).dump_python
                assert dump(controller.cells[name].control.state) == dump(cell.control.state)
        for entry in self.journal.entries(number, "command"):  # which wait in a handshake that we do not use
            self.machines[entry.cell].command(decode(entry, self.plant.kind(entry.cell).signals))
        self._attach(controller)

    def wait(self, seconds):
        until = self.world.env.now + seconds
        self.run_until(until)
        self.world.run_until(until)  # which a plant without work would not do
        self.run_until(until)

    def until(self, condition, step=10, most=20_000):
        for _ in range(int(most / step)):
            if condition():
                return
            self.wait(step)
        raise AssertionError(f"not so after {most} s; open: {list(self.controller.desk.state.tickets)[:9]}")

    def submit(self, *orders):
        for each in orders if self.judged else ():
            self.judge.expect(each)
        self.controller.accept([replace(each, released=self.controller.now) for each in orders])
        self.wait(0)

    def status(self, name):
        self.controller.flush()
        return self.queries.order(name)

    def ended(self, name):
        self.until(lambda: name not in self.controller.desk.state.tickets)
        return self.status(name)

    def retry(self, name):
        self.controller.flush()
        operating.retry(self.controller, name, self.queries.order_and_account(name)[1])
        self.wait(0)

    def drain(self, cell, draining=True):
        operating.drain(self.controller, self.controller.cells[cell], draining)

    def drained(self, cell):
        return self.queries.service(cell)["drained"]

    def set_service(self, cell, device, usable):
        operating.set_service(self.controller, self.controller.cells[cell], device, usable)

    def ask(self, query, *arguments, **named):
        self.controller.flush()
        return asyncio.run(getattr(self.queries, query)(*arguments, **named))

    def commands(self, name, after=0):
        self.controller.flush()
        entries = (entry for entry in self.journal.entries(after, "command") if entry.name == name)
        return [adapter(dict).validate_json(entry.data) for entry in entries]

    def events(self):
        self.controller.flush()
        return self.queries.events(0, 10**6)

    def conclude(self):
        """Runs to the end of all work, which must leave no violation and no count standing."""
        self.until(lambda: self.controller.finished, step=60, most=200_000)
        summary = self.finish()
        assert summary["violations"] == [], summary["violations"]
        state = self.controller.desk.state
        for station in state.stations.values():
            assert (station.working_on, station.in_buffer, *station.queue, *station.blocked) == (0, 0)
        assert not state.labels
        return summary
