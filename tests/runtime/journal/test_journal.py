import csv
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.plants import run_of
from twin.core.control import Gap
from twin.core.errors import InputError
from twin.core.orders import Line, Order
from twin.core.signals import Action
from twin.files.orders import OrderFile
from twin.runtime.controller import Controller
from twin.runtime.journal.export import export
from twin.runtime.journal.file import Journal, JournalReader, reading
from twin.runtime.plant import load_plant
from twin.runtime.recovery import Playback, recorded
from twin.runtime.shadow.calibration import calibrate
from twin.runtime.shadow.replay import replay
from twin.runtime.simulation import Simulation, simulate

VERSION_1 = Path(__file__).parent / "fixtures" / "version-1.journal"


@pytest.fixture
def journal(tmp_path):
    path = tmp_path / "run.journal"
    simulate(run_of("sorter", lanes=3, demand__waves=2, wave_totes=40), path)
    return path


def change(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


def test_a_journal_of_version_1_opens_whole(tmp_path):
    """Never replace the fixture: it stands for what users have stored."""
    path = Path(shutil.copy(VERSION_1, tmp_path))
    with reading(path) as reader:
        commands = len(list(reader.entries(role="command")))
        from_start, from_last = Playback(reader), Playback(reader, time=float("inf"))
        assert from_start.number < from_last.number
        for playback in (from_start, from_last):
            playback.play_until(float("inf"))
            cells = playback.controller.cells.values()
            assert len({cell.config.kind for cell in cells}) == 6
            assert sum(cell.record.decisions for cell in cells) == commands
            assert playback.controller.desk.state.ended == {"completed": 8, "held": 0, "cancelled": 0}
    assert replay(path)["compared"] > commands / 2  # a policy may be corrected, so it need not agree


@pytest.mark.parametrize("opener", [JournalReader, lambda path: Journal(path, load_plant("sorter"))])
@pytest.mark.parametrize("content", ["text", "another database", "a newer format"])
def test_a_file_that_we_cannot_read_is_refused_untouched(journal, opener, content):
    path = journal.with_name("other")
    if content == "text":
        path.write_text("order,sku\n")
    elif content == "another database":
        change(path, "CREATE TABLE accounts (name)")
    else:
        shutil.copy(journal, path)
        change(path, "PRAGMA user_version = 2")
    before, neighbours = path.read_bytes(), set(path.parent.iterdir())
    with pytest.raises(InputError, match="format 2" if content == "a newer format" else "is not a journal"):
        opener(path)
    assert (path.read_bytes(), set(path.parent.iterdir())) == (before, neighbours)


def test_a_damaged_journal_is_named(journal):
    change(journal, "UPDATE entries SET data = '{' WHERE number = 30")
    with pytest.raises(InputError, match="entry 30: is damaged"):
        replay(journal)
    journal.write_bytes(journal.read_bytes()[:9000])
    with pytest.raises(InputError, match=r"is damaged|cannot be read"):
        replay(journal)


def test_an_order_that_is_held_from_the_start_is_on_record(tmp_path):
    orders = OrderFile((Order("a", (Line("x"),)), Order("b", (Line("y"),))), 2, 0, ())
    simulate(run_of("sorter", orders=orders, holds='["y"]'), tmp_path / "j")
    with reading(tmp_path / "j") as reader:
        assert [(row.id, row.status, row.ending) for row in reader.endings(0, 9)] == [
            ("a", "held", 1),
            ("b", "completed", 2),
        ]


def test_a_drift_alarm_outlasts_a_snapshot():
    simulation = Simulation(run_of("sorter"))
    simulation.world.machines["sorter"].slow(0.9, 1e9)
    simulation.run_until(4000)
    cell = simulation.controller.cells["sorter"]
    cell.drift.clear()
    simulation.run_until(4500)
    assert "drift-belt" in cell.record.alarms


def test_a_simulation_never_overwrites_a_journal(journal):
    before = journal.read_bytes()
    with pytest.raises(InputError, match="already exists"):
        simulate(run_of("sorter"), journal)
    assert journal.read_bytes() == before


def test_replay_fails_on_a_decision_that_the_code_would_not_make(journal):
    first = "SELECT min(number) FROM entries WHERE name = 'diverter.divert'"
    change(journal, f"UPDATE entries SET data = json_set(data, '$.lane', 2) WHERE number = ({first})")
    result = replay(journal)
    assert not result["ok"]
    assert (result["differences"][0]["theirs"], result["differences"][0]["ours"]) == (
        "divert tote=1 lane=2 guard=0",
        "divert tote=1 lane=1 guard=0",
    )


def test_replay_also_compares_what_was_decided_in_doubt(tmp_path):
    controller = Controller(run := run_of("workstation", demand__orders=40))
    cell = controller.cells["workstation"]
    with recorded(controller, tmp_path / "j", "simulate"):
        simulation = Simulation(run, controller)
        simulation.run_until(20)
        controller.feed(cell, Gap(), 20)
        controller.accept([Order("late", (Line("x"),))])
        controller.operate(cell, Action.ANNOUNCE)
        simulation.complete()
    result = replay(tmp_path / "j")
    assert (result["differences"], result["compared"]) == ([], cell.record.decisions)


def test_replay_shows_where_another_policy_would_differ(journal):
    result = replay(journal, ["cells.sorter.policy=largest"])
    assert result["ok"]
    assert 0 < result["differing"] < result["compared"] / 4


def test_the_oldest_entries_go_and_the_rest_still_replays(tmp_path):
    path, settings = tmp_path / "run.journal", ["journal.keep_megabytes=1", "journal.snapshot_entries=1000"]
    summary = simulate(run_of("sorter", demand__waves=45, overrides=settings), path)
    result = replay(path)
    assert path.stat().st_size < 1.5e6
    assert result["differences"] == []
    assert 0 < result["compared"] < summary["cells"]["sorter"]["decisions"] / 2


@pytest.mark.parametrize(("survives", "synchronous"), [("kill", 1), ("power-cut", 2)])
def test_the_user_chooses_what_the_journal_survives(tmp_path, survives, synchronous):
    with closing(Journal(tmp_path / "j", load_plant("sorter", [f"journal.survives={survives}"]))) as journal:
        assert journal._db.execute("PRAGMA synchronous").fetchone() == (synchronous,)


def test_an_export_holds_every_entry_and_no_formula(tmp_path):
    path = tmp_path / "run.journal"
    simulate(run_of("sorter", orders=OrderFile((Order("=Zoë()", (Line("x"),) * 2),), 2, 0, ())), path)
    change(path, "UPDATE entries SET reason = '=1+1' WHERE role = 'command'")
    count = export(path, tmp_path / "out.csv")
    assert export(path, tmp_path / "out.jsonl") == count
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    lines = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text("utf-8").splitlines()]
    assert len(rows) == len(lines) == count > 10
    assert {row["reason"] for row in rows if row["role"] == "command"} == {"'=1+1"}
    assert next(line for line in lines if line["name"] == "picking.pick")["data"]["order"] == "=Zoë()"


@pytest.mark.parametrize("rate", [1.0, 0.9])
@pytest.mark.parametrize(
    ("kind", "keys", "key", "at_rate"),
    [
        ("miniload", {"demand__lines": 300, "acceleration": False}, "speed_m_per_s", lambda rate: 3.0 * rate),
        ("sorter", {"demand__waves": 8}, "loop.section3_seconds", lambda rate: 105 / rate),
    ],
)
def test_slower_equipment_is_flagged_and_calibration_recovers_its_speed(
    tmp_path, kind, keys, key, at_rate, rate
):
    run = run_of(kind, **keys)
    controller = Controller(run)
    with recorded(controller, tmp_path / "j", "simulate"):
        simulation = Simulation(run, controller)
        simulation.world.machines[kind].slow(rate, 1e9)
        summary = simulation.complete()
    fits, devices = calibrate(tmp_path / "j")
    assert bool(summary["alarms"]) == any(device.drifting for device in devices) == (rate < 1)
    assert {fit.key: fit.fitted for fit in fits}[f"cells.{kind}.{key}"] == pytest.approx(
        at_rate(rate), rel=0.02
    )
