"""The whole controller, against the PLCs of tests/links/peers."""

import asyncio
import contextlib
import json

from tests.links.peers.plc import until
from twin.core.orders import Line, Order
from twin.files.orders import OrderFile
from twin.runtime.controller.summary import summarise
from twin.runtime.journal.file import reading
from twin.runtime.live.running import Driving
from twin.runtime.plant import Run, build_plant
from twin.runtime.recovery import driving

REJECT = 999
TIMES = {"interval_seconds": 0.005, "heartbeat_seconds": 0.05, "watchdog_seconds": 1, "timeout_seconds": 20}
CELL = {"kind": "sorter", "link": "plc", "lanes": 3, "bypass_singles": False, "handover": "confirm"}


def order(name, barcode):
    return Order(name, (Line("sku", 1, barcode=barcode),))


def run_on(server, orders=None, cells=None, **link):
    """By default each of thirty orders has one tote, labelled T0, T1 and so on."""
    document = {"links": {"plc": {"url": server.url, **TIMES, **link}}, "cells": cells or {"sorter": CELL}}
    orders = orders or [order(f"order{n}", f"T{n}") for n in range(30)]
    return Run(build_plant(document), orders=None if cells else OrderFile(tuple(orders), len(orders), 0, ()))


class Armed:
    def __init__(self, controller, live):
        self.controller, self.live, self.cell = controller, live, next(iter(controller.cells.values()))

    def alarm(self, code):
        return self.cell.record.alarms.get(code, (0, ""))[1]

    @property
    def summary(self):
        return summarise(self.controller, 0.0, None)

    async def completes(self, count):
        await until(lambda: self.summary["orders"]["completed"] == count)


@contextlib.asynccontextmanager
async def armed(run, journal=None):
    """Yields once the cells answer, and the first wave is on its way."""
    with driving(run, journal, "run") as (controller, drivers):
        live = Driving(controller, drivers)
        task = asyncio.create_task(live.run())
        try:
            await until(lambda: task.done() or live.under_way.is_set())
            if task.done():
                task.result()
            yield Armed(controller, live)
        finally:
            live.stop()
            await task


def entries(journal, name):
    with reading(journal) as reader:
        return [json.loads(each.data) for each in reader.entries() if each.name == name]
