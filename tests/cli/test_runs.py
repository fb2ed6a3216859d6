"""The commands that run a plant, as a user's shell sees them."""

import json
import os
import signal
import socket
import subprocess
import sys
from dataclasses import replace

import psutil
import pytest

from tests.live import PROTOCOLS, command, link, sets, twin, twin_json
from tests.plants import run_of
from twin.cli.summary import show_progress
from twin.links import SCHEMES
from twin.runtime.controller import Controller

SHORT = sets(["cells.sorter.demand.waves=1", "cells.sorter.wave_totes=20"])


def test_one_seed_gives_one_result_across_processes():
    def result(seed, hash_seed):
        environment = {**os.environ, "PYTHONHASHSEED": hash_seed}
        summary = twin_json("simulate", "plant", "--duration=10m", f"--seed={seed}", env=environment)
        return {**summary, "wall_seconds": 0}

    assert result(1, "1") == result(1, "2") != result(2, "1")


def test_the_json_has_the_documented_fields():
    summary = twin_json("simulate", "sorter", *SHORT)
    assert summary.keys() >= {"ok", "plant_seconds", "wall_seconds", "violations", "orders", "cells"}
    assert summary["orders"].keys() >= {"lines_read", "lines_skipped", "accepted", "completed"}
    assert summary["cells"]["sorter"].keys() >= {"decisions", "late_decisions", "throughput_ratio"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--orders=orders.csv"], ["orders.csv", "line 3", "many"]),
        (["--set=cells.sorter.lanez=3"], ["sorter.toml", "cells.sorter.lanez", "did you mean 'lanes'"]),
        (["--set=cells.sorter.lanes=0"], ["sorter.toml", "cells.sorter.lanes", "greater than or equal to 1"]),
        (["--duration=soon"], ["--duration", "90s"]),
        (["--journal=nowhere/run.journal"], ["run.journal", "cannot be written"]),
    ],
)
def test_bad_input_gives_exit_2_with_file_place_and_cause(tmp_path, arguments, words):
    (tmp_path / "orders.csv").write_text("order,sku,quantity\n1,a,2\n1,b,many\n")
    done = twin("simulate", "sorter", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert [word for word in words if word not in done.stderr] == []
    assert "Traceback" not in done.stderr


def test_without_arm_nothing_is_even_connected():
    with socket.create_server(("127.0.0.1", 0)) as server:
        done = twin("run", "sorter", *sets(link("modbus", server.getsockname()[1])))
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert done.returncode == 2
    assert "--arm" in done.stderr


def test_a_start_that_is_refused_never_says_that_it_takes_orders(tmp_path):
    assert twin("simulate", "sorter", "--duration=1m", f"--journal={tmp_path / 'j'}").returncode == 0
    done = twin(
        "run",
        "sorter",
        "--arm",
        "--intake",
        "--listen=0",
        f"--journal={tmp_path / 'j'}",
        *sets(link("modbus")),
    )
    assert done.returncode == 2 and "name a new file" in done.stderr and "Taking orders" not in done.stderr


def test_unreachable_equipment_gives_exit_3():
    runs = {
        protocol: subprocess.Popen(
            command("run", "sorter", "--arm", "--no-dashboard", *sets(link(protocol))),
            stderr=subprocess.PIPE,
            text=True,
        )
        for protocol in PROTOCOLS
    }
    for protocol, process in runs.items():
        _, stderr = process.communicate()
        assert process.returncode == 3
        assert f"error: {SCHEMES[protocol][0]}://127.0.0.1:" in stderr


def test_a_demo_sorts_every_order_and_its_journal_can_be_used(tmp_path):
    journal = tmp_path / "demo.journal"
    demo = ("demo", "sorter", "--protocol=mqtt", "--speed=2000", "--no-dashboard", f"--journal={journal}")
    summary = twin_json(
        *demo, *SHORT, "--set=links.plc.watchdog_seconds=30", "--set=links.plc.timeout_seconds=30"
    )
    assert (summary["ok"], summary["checked"]) == (True, True)
    assert summary["orders"]["completed"] == summary["orders"]["accepted"] > 0
    replayed = twin_json("replay", journal)
    assert (replayed["compared"], replayed["differing"]) == (summary["cells"]["sorter"]["decisions"], 0)


def test_calibration_writes_overrides_that_a_plant_can_load(tmp_path):
    slow = '--set=faults=[{kind="drift", at=0, duration="1d"}]'
    twin_json("simulate", "sorter", "--duration=30m", "--journal=j", slow, cwd=tmp_path)
    fitted = twin_json("calibrate", "j", "-o", "fitted.toml", cwd=tmp_path)["overrides"]
    assert fitted["cells.sorter.loop.section3_seconds"] > 110
    assert twin("check", "sorter", "--set=@fitted.toml", cwd=tmp_path).returncode == 0


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("how", [signal.SIGINT, getattr(signal, "SIGKILL", None)], ids=["ctrl-c", "killed"])
def test_a_demo_leaves_no_child_behind(how):
    patient = sets(["links.plc.watchdog_seconds=30", "links.plc.timeout_seconds=30"])
    arguments = command(
        "demo", "sorter", "--protocol=mqtt", "--duration=1d", "--no-dashboard", "--json", *patient
    )
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        next(line for line in demo.stderr if "orders ended" in line)
        children = psutil.Process(demo.pid).children(recursive=True)
        demo.send_signal(how)
        stdout, _ = demo.communicate()
    assert children
    _, alive = psutil.wait_procs(children, timeout=60)
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
    if how == signal.SIGINT:
        assert (demo.returncode, json.loads(stdout)["ok"]) == (0, True)


def test_progress_after_a_restart_counts_from_that_start():
    controller, shown = Controller(replace(run_of("sorter"), duration_seconds=600.0)), []
    controller.cells["sorter"].record.now = 1150.0
    show_progress(lambda done, total, detail: shown.append((done, total)), controller, began=1000.0)
    assert shown == [(150.0, 600.0)]
