"""Connections: many cells on one link, a slow start, and a login that is refused."""

import asyncio
from itertools import pairwise

import pytest

from tests.links.rig import in_loop, until
from tests.live import emulating, link, running
from tests.plants import run_of
from twin.core.errors import LinkError, LoginRefused
from twin.links import lifeline
from twin.links.modbus.link import ModbusLink
from twin.runtime.live.connection import Connection, DrivingConnection
from twin.runtime.live.running import Driving
from twin.runtime.plant import Run, build_plant
from twin.runtime.recovery import driving

CELL = {"kind": "sorter", "link": "plc", "wave_totes": 2, "demand": {"waves": 1}}


@in_loop
async def test_cells_that_wait_their_turn_keep_their_heartbeat_and_get_their_turn(monkeypatch):
    cells = {f"sorter{number}": CELL for number in range(20)}
    run = Run(build_plant({"links": {"plc": {}}, "cells": cells}, link("modbus", heartbeat_seconds=1)))
    heartbeats = {layout.controller for layout in run.plant.layouts.values()}
    written, write = [], ModbusLink.write

    async def noting(self, writes):
        written.append({block for block, values in writes if values[0]})
        await write(self, writes)

    monkeypatch.setattr(ModbusLink, "write", noting)
    async with emulating(run, speed=100) as emulator:
        with driving(run, None, "run") as (controller, drivers):
            async with running(Driving(controller, drivers)) as wait_for:
                await wait_for()
        assert emulator.summary(drained=True)["ok"]
    assert controller.desk.state.ended["completed"] == len(cells)
    assert any(heartbeats <= blocks for blocks in written)


@in_loop
async def test_heartbeats_can_run_between_turns_on_a_link_whose_writes_never_wait(monkeypatch):
    cells = {f"sorter{number}": CELL for number in range(20)}
    run = Run(build_plant({"links": {"plc": {}}, "cells": cells}, link("mqtt", heartbeat_seconds=1)))
    events, answer = [], DrivingConnection._answer

    async def noting(self, sides):
        await answer(self, sides)
        events.append("turn")
        if self._stirred:
            events.append("more cells wait")
            asyncio.get_running_loop().call_soon(events.append, "other work")

    monkeypatch.setattr(DrivingConnection, "_answer", noting)
    async with emulating(run, speed=100):
        with driving(run, None, "run") as (controller, drivers):
            async with running(Driving(controller, drivers)) as wait_for:
                await wait_for(lambda: events.count("other work") > 3)
    assert {after for before, after in pairwise(events) if before == "more cells wait"} == {"other work"}


def test_a_running_cell_does_not_queue_behind_those_that_start_and_these_are_not_starved():
    cells = {f"sorter{number}": CELL for number in range(40)}
    run = Run(build_plant({"links": {"plc": {}}, "cells": cells}, link("modbus")))
    with driving(run, None, "run") as (controller, drivers):
        live, sides = Driving(controller, drivers), list(drivers.values())
        live.stir()
        sides[-1].cell.online = True
        assert live.connections["plc"]._next_turn() == [sides[-1], *sides[:15]]
        for side in sides[20:]:
            side.cell.online = True
        assert live.connections["plc"]._next_turn() == [*sides[20:36], *sides[:2]]


@pytest.mark.parametrize("never", [False, True])
@in_loop
async def test_the_start_waits_for_as_long_as_more_cells_answer(monkeypatch, never):
    """The patience is four looks. A cell answers at every third, and the last one perhaps never."""
    cells = {f"sorter{number}": CELL for number in range(3)}
    run = Run(build_plant({"links": {"plc": {}}, "cells": cells}, link("modbus", watchdog_seconds=0)))
    answers_at, looks = {"sorter0": 3, "sorter1": 6, "sorter2": 1000 if never else 9}, []

    class Slow(Driving):
        def _not_yet(self, party):
            return "is slow" if len(looks) < answers_at[party.cell.name] else None

        async def _pause(self, keepers):
            looks.append(await asyncio.sleep(0))

    monkeypatch.setattr("twin.runtime.live.running._START_SECONDS", 0.4)
    with driving(run, None, "run") as (controller, drivers):
        slow = Slow(controller, drivers)
        slow.connections["plc"].trouble = None
        if never:
            with pytest.raises(LinkError, match="cell sorter2: is slow"):
                await slow._greet([])
        else:
            await slow._greet([])
    assert len(looks) == (11 if never else 9)


class Doorman:
    """Speaks just enough MQTT to answer each login with a return code."""

    def __init__(self, code):
        self.code, self.logins = code, 0

    async def __call__(self, reader, writer):
        await reader.read(1000)
        self.logins += 1
        writer.write(bytes([0x20, 2, 0, self.code]))
        writer.close()


@pytest.mark.parametrize(("code", "locks_accounts"), [(3, False), (4, True), (5, True)])
@in_loop
async def test_a_refused_login_is_not_tried_again_at_once(monkeypatch, code, locks_accounts):
    doorman, pauses = Doorman(code), []
    monkeypatch.setattr("twin.runtime.live.running._START_SECONDS", 100.0 if locks_accounts else 0.0)
    async with await asyncio.start_server(doorman, "127.0.0.1", 0) as server:
        run = run_of("sorter", overrides=link("mqtt", server.sockets[0].getsockname()[1]))
        with driving(run, None, "run") as (controller, drivers):
            driver = Driving(controller, drivers)
            with pytest.raises(LinkError) as caught:
                await driver.run()
            assert (isinstance(caught.value, LoginRefused), doorman.logins) == (locks_accounts, 1)

            async def lost(self):
                return "the connection was lost"

            def noting(*arguments):
                pauses.append(lifeline.retry_seconds(*arguments))
                return pauses[-1]

            monkeypatch.setattr(Connection, "_serve", lost)
            monkeypatch.setattr("twin.runtime.live.connection.retry_seconds", noting)
            keeping = asyncio.create_task(driver.connections["plc"].keep())
            await until(lambda: len(pauses) > 1)
            keeping.cancel()
    assert pauses[1] == (60 if locks_accounts else 0.1)
