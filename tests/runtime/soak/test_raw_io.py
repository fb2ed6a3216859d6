"""`twin soak --io` against the example PLC program, and against broken variants of it, on a real socket."""

import contextlib
import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import pytest
from pymodbus.exceptions import ModbusException

from tests.command_line import twin
from tests.dashboard.rig import started
from tests.proxy import free_port
from tests.raw_io import BY_LABEL, Bench, example, example_program
from twin.runtime.soak.junit import junit_xml

pytestmark = pytest.mark.slow


class OpensBothStops(example.Point):
    def is_open(self, belt, now):
        return len(self.ins) > 1 or super().is_open(belt, now)


class DoesNotWaitForTheDiverter(example.Point):
    def is_open(self, belt, now):
        return belt is self.source and not self.crossing


class SwapsTheDocks(example.Program):
    def exits_for(self, label):
        return [{"dock1": "dock2", "dock2": "dock1"}.get(each, each) for each in super().exits_for(label)]


class WaitsForALabelAfterANoRead(example.Program):
    def exits_for(self, label):
        return super().exits_for(label) if label else None


class AllowsNoSlowDiverter(example.Program):
    def __init__(self, plant):
        super().__init__(plant)
        self.diverter_seconds = 0.22


class BelievesFlicker(example.Program):
    def __init__(self, plant):
        super().__init__(plant)
        for belt in self.belts:
            belt.entry_eye.steady_seconds = belt.end_eye.steady_seconds = 0


def soak(folder, program, *options):
    plant = [BY_LABEL, "--io", f"--set=links.plc.url={(url := f'modbus://127.0.0.1:{free_port()}')}"]
    assert twin("tags", "export", *plant, "-o", folder / "io.csv").code == 0
    reports = ["--json", "--junit", folder / "junit.xml", "--keep", folder]
    with started("soak", *plant, "--lockstep", "--duration=56s", *reports, *options) as soaking:
        soaking.says("serving")
        with contextlib.suppress(ModbusException, ConnectionError):
            example.run(program, url, folder / "io.csv", lockstep=True)
        return soaking.process.wait(100), json.loads(soaking.output)


def test_the_program_written_from_the_manual_passes_through_every_kind_of_fault(tmp_path):
    code, report = soak(tmp_path, example_program())
    (result,) = report["results"]
    assert code == 0 and report["ok"] and report["behind"]["times"] == 0
    assert set(result["faults"]) == {"flickering-eye", "jam", "no-read", "slow-diverter", "stuck-eye"}
    exits = result["cells"]["ship"]["exits"]
    assert exits["hospital"] == result["faults"]["no-read"] and min(exits["dock1"], exits["dock2"]) > 10
    assert ElementTree.parse(tmp_path / "junit.xml").getroot().get("failures") == "0"


def scripted(kind, seconds):
    faults = ",".join(f'{{kind="{kind}",at={at},duration={seconds}}}' for at in range(8, 28, 2))
    return ["--set=soak.mix=0", f"--set=faults=[{faults}]"]


@pytest.mark.parametrize(
    ("variant", "check", "options"),
    [
        (OpensBothStops, "collision", ["--set=soak.mix=0"]),
        (DoesNotWaitForTheDiverter, "diverter-moved", ["--set=soak.mix=0"]),
        (SwapsTheDocks, "wrong-exit", ["--set=soak.mix=0"]),
        (WaitsForALabelAfterANoRead, "standstill", scripted("no-read", 1)),
        (AllowsNoSlowDiverter, "diverter-moved", scripted("slow-diverter", 20)),
        (BelievesFlicker, "diverter-moved", scripted("flickering-eye", 3)),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_a_broken_program_fails_with_the_right_check_and_its_last_seconds(variant, check, options, tmp_path):
    program = example_program(
        **{"point_type" if issubclass(variant, example.Point) else "program_type": variant}
    )
    code, report = soak(tmp_path, program, *options)
    (failure,) = report["failures"]
    assert (code, failure["check"]) == (1, check) and "--io --lockstep" in failure["reproduce"]
    case = ElementTree.parse(tmp_path / "junit.xml").find("testsuite/testcase")
    assert case.find("failure").get("type") == check and ".release True" in case.find("system-out").text
    if variant is SwapsTheDocks:
        near = {each["tag"] for each in failure["io_near"]}
        assert {"ship.scan.label", "ship.d1_dock1.divert"} <= near and "ship.left_merge.end" not in near
    rows = list(csv.DictReader(Path(failure["io_file"]).read_text("utf-8-sig").splitlines()))
    assert len(rows) == len(failure["io"]) > 5 and float(rows[-1]["time"]) <= failure["time"] + 0.001


@pytest.mark.parametrize("variant", [WaitsForALabelAfterANoRead, AllowsNoSlowDiverter, BelievesFlicker])
def test_without_its_fault_such_a_program_passes(variant):
    assert Bench(seconds=20).drive(example_program(program_type=variant))["failure"] is None


def test_an_interrupted_soak_says_that_it_has_no_verdict():
    with started(
        "soak", BY_LABEL, "--io", f"--set=links.plc.url=modbus://127.0.0.1:{free_port()}"
    ) as soaking:
        soaking.says("first heard")
        soaking.process.terminate()
        assert soaking.process.wait(100) == 130 and "no verdict; 0 totes had left" in soaking.log


def test_no_verdict_is_a_junit_error_and_not_a_failure():
    failure = {
        "seed": 0,
        "check": "emulator-behind",
        "time": 1,
        "detail": "",
        "reproduce": "",
        "inconclusive": True,
    }
    report = {"runs": 1, "failures": [failure], "results": [{"seed": 0, "wall_seconds": 1}]}
    root = ElementTree.fromstring(junit_xml(report, "plant"))
    assert (root.get("failures"), root.get("errors")) == ("0", "1") and root.find(".//error") is not None
