"""A controller is killed with work under way, and comes back with other keys or with a new journal."""

import json
from contextlib import contextmanager

import pytest

from tests.command_line import twin
from tests.dashboard.rig import ask, orders, started, wait_for
from tests.links.rig import in_loop
from tests.live import SMALL, emulating, link, running, sets
from tests.plants import run_of
from twin.runtime.journal.file import reading
from twin.runtime.live.running import Driving
from twin.runtime.recovery import driving

IDS = [f"{number:03}" for number in range(60)]


@contextmanager
def sorter_line():
    """Yields a way to start controllers. The equipment's own checkers must find nothing."""
    plant = ["sorter", "--json", *sets([*link("modbus", watchdog_seconds=3), "cells.sorter.wave_totes=30"])]

    def controller(journal, *keys):
        keys = sets(f"cells.sorter.{key}" for key in keys)
        return started("run", *plant, *keys, "--arm", "--intake", "--journal", journal, "--listen", 0)

    with started(*plant, "--speed=300", "--lockstep", program="plc_emulators") as emulator:
        emulator.says("serving")
        yield controller
        assert emulator.finish()["violations"] == []


def events(url, count):
    return wait_for(lambda: len((body := ask(url, "GET", "/api/events").body)["events"]) >= count and body)


@pytest.mark.slow
def test_a_new_policy_and_more_lanes_with_orders_open_end_every_order_once(tmp_path):
    path = tmp_path / "journal"
    with sorter_line() as controller:
        with controller(path, "lanes=3") as first:  # which ends in a kill
            assert ask(first.url, "POST", "/api/orders", orders(*IDS, lines=3)).status == 201
            before = events(first.url, 5)
        refused = twin("check", "sorter", "--journal", path, "--set=cells.sorter.lanes=2")
        assert (refused.code, "drain sorter" in refused.out) == (2, True)
        with controller(path, "lanes=8", "policy=largest") as second:
            after = events(second.url, len(IDS))
            second.finish()
            assert "cells.sorter.lanes changes from 3 to 8" in second.log
    assert (after["journal"], after["events"][:5]) == (before["journal"], before["events"][:5])
    assert [each["number"] for each in after["events"]] == list(range(1, len(IDS) + 1))
    assert sorted((each["id"], each["status"]) for each in after["events"]) == [(i, "completed") for i in IDS]
    with reading(path) as journal:
        lanes = [
            json.loads(each.data)["lane"] for each in journal.entries() if each.name == "diverter.confirm"
        ]
    assert sum(1 <= lane <= 8 for lane in lanes) == 3 * len(IDS) and max(lanes) > 3
    assert twin("replay", path, "--json").json["differing"] == 0


@pytest.mark.slow
def test_a_new_journal_on_a_loaded_line_says_so_and_mixes_nothing(tmp_path):
    with sorter_line() as controller:
        with controller(tmp_path / "old", "lanes=4") as first:
            ask(first.url, "POST", "/api/orders", orders(*IDS, lines=3))
            old = events(first.url, 5)
        with reading(tmp_path / "old") as journal:
            lost = [row.id for row in journal.orders() if row.status == "open"][:25]  # some are on the loop
        with controller(tmp_path / "new", "lanes=4") as second:
            ask(second.url, "POST", "/api/orders", orders(*lost, lines=3))
            stale = ask(second.url, "GET", f"/api/events?after=5&journal={old['journal']}")
            new = events(second.url, len(lost))
            summary = second.finish()
            assert "the journal is new, and this cell was driven before" in second.log
    assert stale.status == 409 and new["journal"] != old["journal"]
    assert sorted((each["id"], each["status"]) for each in new["events"]) == [(i, "completed") for i in lost]
    figures = summary["cells"]["sorter"]
    assert figures["totes_sorted"] == 3 * len(lost) and figures["rejected"] > 0


@pytest.mark.parametrize("kind", SMALL)
@in_loop
async def test_any_cell_goes_on_under_a_new_journal_without_a_violation(kind, tmp_path):
    run = run_of(kind, overrides=link("modbus"), **SMALL[kind])
    async with emulating(run) as emulator:
        with driving(run, tmp_path / "old", "run") as (controller, drivers):
            async with running(Driving(controller, drivers)) as wait:
                await wait(lambda: controller.cells[kind].control.output.done > 2)
                emulator.speed = 1.0
            assert controller.desk.state.tickets
        emulator.speed = 5000.0
        with driving(run, tmp_path / "new", "run") as (controller, drivers):
            await Driving(controller, drivers).run()
        assert emulator.summary(drained=False)["violations"] == []
    assert controller.desk.state.ended["completed"] == controller.desk.state.accepted > 0
    assert controller.cells[kind].record.alarms_raised["old-work"] == 1
