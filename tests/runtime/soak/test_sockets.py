"""Soaks on real sockets: our controller in a process of its own, and a stranger's on pymodbus."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from tests.proxy import free_port
from twin.runtime.soak.live import check_growth
from twin.runtime.soak.verdicts import Failed

STRANGER = runpy.run_path(str(Path(__file__).parents[3] / "examples/modbus_controller.py"))
PATIENT = ["--set", "links.plc.timeout_seconds=30", "--set", "links.plc.watchdog_seconds=30"]


@pytest.mark.slow
def test_a_live_soak_kills_the_controller_and_restarts_the_plc(soak):
    kinds = [
        "no-read",
        "loss",
        "repeats",
        "delay",
        "silence",
        "broker-restart",
        "plc-restart",
        "controller-restart",
    ]
    faults = ",".join(f"{{kind='{kind}',at={150 + 40 * n}}}" for n, kind in enumerate(kinds))
    report = soak(
        "twin soak sorter --live --duration 10m --speed 400 --set links.plc.url=modbus://127.0.0.1:5020",
        *("--set", "soak.mix=0", "--set", f"faults=[{faults}]", *PATIENT),
    )
    (result,) = report["results"]
    assert report["failures"] == []
    assert result["faults"] == dict.fromkeys(kinds, 1)
    assert result["orders"]["completed"] > 0
    last = result["samples"][-1]
    assert last["controller_life"] >= 2
    assert min(last["controller_megabytes"], last["emulator_descriptors"], last["tasks"]) > 1


@pytest.mark.parametrize("gauge", ["controller_megabytes", "emulator_descriptors", "tasks"])
def test_a_resource_that_keeps_growing_fails(gauge):
    gauges = (
        "controller_megabytes",
        "controller_descriptors",
        "emulator_megabytes",
        "emulator_descriptors",
        "tasks",
    )
    level = [
        {"wall_seconds": n, "controller_life": 1} | dict.fromkeys(gauges, 50 + n % 7) for n in range(200)
    ]
    check_growth(level, 0.0)
    with pytest.raises(Failed, match=gauge.replace("_", " ")):
        check_growth([sample | {gauge: sample[gauge] + n / 10} for n, sample in enumerate(level)], 0.0)


def judge(twin, lane_for, *more):
    port = free_port()
    plant = ["sorter", "--set", f"links.plc.url=modbus://127.0.0.1:{port}", *PATIENT]
    twin("twin tags export -o tags.csv", *plant)
    times = {"failed-divert": 1, "no-read": 20, "jam": 60, "double-read": 170}
    faults = "faults=[" + ",".join(f"{{kind='{kind}',at={at}}}" for kind, at in times.items()) + "]"
    options = ["--duration", "15m", "--speed", "800", "--set", "soak.mix=0", "--set", faults, "--json"]
    command = [sys.executable, "-m", "twin", "soak", "--external", *plant, *options, *more]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as soak:
        plc = STRANGER["Plc"]("tags.csv", port)
        try:
            assert any(line.startswith("serving") for line in soak.stderr)
            try:
                STRANGER["sort"](plc, lane_for)
            except Exception as error:  # a soak that has seen enough hangs up
                print(repr(error))
            return json.loads(soak.communicate()[0]), soak.returncode
        finally:
            plc.client.close()
            soak.kill()


def test_a_correct_controller_on_pymodbus_passes(twin):
    report, code = judge(twin, STRANGER["lane_for"])
    assert (code, report["failures"], report["faults_injected"]) == (0, [], 4)
    assert report["results"][0]["drained"]


@pytest.mark.parametrize(
    ("lane_for", "check"),
    [
        pytest.param(lambda barcode: 1, "one-order-per-lane", id="everything into one lane"),
        pytest.param(lambda barcode: 0, "liveness", id="round and round"),
    ],
)
def test_a_wrong_controller_on_pymodbus_fails(twin, lane_for, check):
    report, code = judge(twin, lane_for)
    assert (code, [failure["check"] for failure in report["failures"]]) == (1, [check])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        pytest.param({}, [], id="all of the file"),
        pytest.param({"E": 2}, ["sorter has not begun it"], id="an order skipped"),
        pytest.param({"D": 6}, ["done 0 of 1 of D/6"], id="a line skipped"),
    ],
)
def test_a_strangers_controller_is_held_to_the_order_file(twin, change, verdict):
    sizes = STRANGER["ORDERS"] | change
    lines = "".join(f"{order},S{n}\n" for order, size in sizes.items() for n in range(size))
    Path("orders.csv").write_text(f"order,sku\n{lines}")
    report, code = judge(twin, STRANGER["lane_for"], "--orders", "orders.csv")
    assert code == len(verdict)
    for failure, words in zip(report["failures"], verdict, strict=True):
        assert words in failure["detail"]
    assert verdict or report["results"][0]["orders"]["completed"] == 4
