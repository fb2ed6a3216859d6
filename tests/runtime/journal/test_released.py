"""The fixture is an armed run of the first release, with two orders still open. Never replace it."""

import asyncio
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest

from tests.links.rig import in_loop
from tests.live import emulating, link, running
from twin.core.errors import InputError
from twin.runtime.journal import schema
from twin.runtime.journal.file import Journal, reading
from twin.runtime.live.intake.requests import Intake
from twin.runtime.live.queries import Queries
from twin.runtime.live.running import Driving
from twin.runtime.plant import load_plant
from twin.runtime.plant.intake import IntakeSettings
from twin.runtime.recovery import Playback, driving, recorded_run
from twin.runtime.shadow.replay import replay

ENDED = [(1, "held", "held"), (2, "gone", "cancelled"), (3, "done1", "completed"), (4, "done2", "completed")]


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(Path(__file__).parent / "fixtures" / "version-1-armed.journal", tmp_path))


def dump(path):
    with closing(sqlite3.connect(path)) as database:
        return list(database.iterdump())


def test_it_can_be_searched_and_traced_as_it_is(path):
    before = dump(path)
    with reading(path) as journal:
        queries = Queries(Playback(journal).controller, journal)
        events, trace = queries.events(0, 9), asyncio.run(queries.trace("done2"))
        assert [each.id for each in asyncio.run(queries.search("DONE")).matches] == ["done1", "done2"]
        walls = [entry.wall for entry in journal.entries()]
    assert [(each.number, each.id, each.status) for each in events] == ENDED
    assert all(
        walls[0] - 1 < datetime.fromisoformat(each.ended_on).timestamp() < walls[-1] for each in events
    )
    assert {"terminals.assign", "scanner2.scan", "completed"} <= {step.name for step in trace.steps}
    assert dump(path) == before


def test_the_new_tables_come_all_at_once_or_not_at_all(path, monkeypatch):
    before = dump(path)
    monkeypatch.setattr(schema, "_ADDITIONS", schema._ADDITIONS + "SELECT the_process_dies_here;")
    with pytest.raises(InputError):
        Journal(path, load_plant("sorter"))
    assert dump(path) == before


@in_loop
async def test_an_armed_run_carries_on_from_it_with_other_keys(path):
    with reading(path) as journal:
        run = recorded_run(journal, [*link("modbus"), "cells.sorter.lanes=5"])
    with driving(run, path, "run") as (controller, drivers):
        live = Driving(controller, drivers)
        intake = Intake(live, IntakeSettings())
        async with emulating(run) as emulator, running(live) as wait:
            await wait(lambda: intake.ended == 6)
            assert emulator.summary(drained=True)["violations"] == []
        events = intake.events(0)
        assert [(each.number, each.id, each.status) for each in events.events[:4]] == ENDED
        assert {
            each.id: sorted((line.sku, line.done) for line in each.lines) for each in events.events[4:]
        } == {
            "split": [("b2", 2), ("z1", 2), ("z3", 2)],
            "whole": [("b1", 2), ("b3", 2)],
        }
        assert [(line.sku, line.done) for line in intake.find("done1").lines] == [("b1", 2), ("z1", 2)]
        assert intake.retry("held").reason == "no cell holds the SKU 'nowhere'"
        assert intake.cancel("held", operator=True).status == "cancelled"
    with reading(path) as journal:
        assert journal.id == events.journal != ""
    assert replay(path)["differences"] == []
