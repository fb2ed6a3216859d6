"""More cells on one link than are served in one turn."""

from tests.links.rig import in_loop
from tests.live import emulating, link, running
from twin.links.modbus import ModbusLink
from twin.runtime.live import Driving
from twin.runtime.loading import build_plant
from twin.runtime.recording import driving
from twin.runtime.run import Run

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
        with driving(run, None, "run") as (controller, sessions):
            async with running(Driving(controller, sessions)) as wait_for:
                await wait_for()
        assert emulator.summary(drained=True)["ok"]
    assert controller.desk.state.ended["completed"] == len(cells)
    assert any(heartbeats <= blocks for blocks in written)
