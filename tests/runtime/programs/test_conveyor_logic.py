"""The exported logic of a conveyor, interpreted, between the real equipment and the controller's end."""

from importlib.util import find_spec

import pytest

from tests.command_line import twin
from tests.links.exports.interpreter import Program
from tests.links.exports.test_openplc import refused_by_matiec
from tests.live import sets
from tests.openplc import compile_with_matiec, installation
from tests.raw_io import EXAMPLES, Bench
from twin.cells.conveyor.signals import Confirm, Route, Scan
from twin.core.ends import ControllerEnd
from twin.core.signals import Action, Request
from twin.links.exports.identifiers import variable_of
from twin.runtime.programs.conveyor import ConveyorLogic

SCAN_SECONDS = 0.05
PLANT = """
[links.plc]
url = "modbus://127.0.0.1"
watchdog_seconds = 0.4
heartbeat_seconds = 0.1
max_ring = 2

[cells.ring]
kind = "conveyor"
link = "plc"
scanners = ["scan"]
reject = "hospital"
belts = [
  { from = "in", to = "join", length_m = 1 },
  { from = "join", to = "scan", length_m = 1 },
  { from = "scan", to = "d", length_m = 2 },
  { from = "d", to = "join", length_m = 3 },
  { from = "d", to = "A", length_m = 1 },
  { from = "d", to = "B", length_m = 1 },
  { from = "d", to = "hospital", length_m = 1 },
]
rules = [{ when = { label = "A*" }, to = ["A"] }, { when = { label = "B*" }, to = ["B"] }]
demand.totes = 6
"""


class Chain:
    """The controller's part is played here: it sends each tote to the exit that starts its label."""

    def __init__(self, folder, *overrides):
        (path := folder / "ring.toml").write_text(PLANT)
        self.bench = bench = Bench(*overrides, plant=path, seconds=100)
        self.source = twin("tags", "export", path, "--io", "--format=st", *sets(overrides)).out
        self.layout, self.points = bench.run.plant.layouts["ring"], bench.floor.config.network.named
        self.end, self.reports, self.boot, self.answers = ControllerEnd(self.layout, 7), [], 0, True
        self.cold_start()

    def cold_start(self):
        self.program, self.boot, self.now_ms = Program(self.source), self.boot + 1, 0
        variables, floor = self.program.globals, self.bench.floor
        self.wire = {b: [variables[variable_of(tag.name)] for tag in b.tags] for b in self.layout.blocks}
        members = ConveyorLogic("ring", floor.config, floor.image).members()
        self.io = {tag.name.removeprefix("ring."): variables["ring_io"][member] for tag, member in members}
        self.end.disconnect()

    def run(self, until=lambda: False):
        while self.bench.verdict is None and not until():
            for name, value in self.bench.inputs.items():
                self.io[name].value = value
            self.now_ms += round(1000 * SCAN_SECONDS)
            shared = {"tags": "ring", "queues": "ring_queues", "io": "ring_io"}
            variables = {key: self.program.globals[name] for key, name in shared.items()}
            self.program.call("ring_logic", boot=self.boot, now_ms=self.now_ms, **variables)
            self.bench.write({name: variable.value for name, variable in self.io.items()})
            self.bench.wait(SCAN_SECONDS)
            self.talk()
        return self.bench.verdict

    def talk(self):
        end = self.end
        for blocks in (lambda: end.watched, end.unread):
            for block in blocks():
                end.see(block, tuple(variable.value for variable in self.wire[block]))
            end.join()
        for frame in iter(end.inbox.take, None):
            self.reports.append(report := frame.message)
            if type(report) is Scan and self.answers:
                end.send(Route(*report, self.points[report.label[:1] or "hospital"].number, 0), 0)
        end.beat()
        for block, values in end.writes():
            for variable, value in zip(self.wire[block], values, strict=True):
                variable.value = value

    def of(self, kind):
        return [each for each in self.reports if type(each) is kind]


@pytest.fixture
def parser(missing):
    if not find_spec("tree_sitter_iec61131_3_st"):
        missing("tree-sitter-iec61131-3-st is not installed")


@pytest.mark.slow
def test_it_sorts_through_faults_and_confirms_where_each_tote_went(tmp_path, parser):
    kinds = ("no-read", "stuck-eye", "flickering-eye", "slow-diverter", "jam")
    faults = ",".join(f'{{kind="{kind}",at={at},duration=3}}' for at, kind in enumerate(kinds, 8))
    chain = Chain(tmp_path, f"faults=[{faults}]")
    verdict = chain.run()
    exits = verdict["cells"]["ring"]["exits"]
    assert verdict["failure"] is None and exits["hospital"] == 1 and sum(exits.values()) == 6
    left = [each for each in chain.of(Confirm) if each.outcome == 0]
    assert len(left) == 6 and all(
        each.point == chain.points[each.label[:1] or "hospital"].number for each in left
    )


@pytest.mark.slow
def test_after_a_cold_start_the_totes_on_the_belts_are_read_again(tmp_path, parser):
    chain = Chain(tmp_path, "cells.ring.demand.totes=4")
    chain.run(until=lambda: len(chain.of(Scan)) == 2)
    chain.bench.wait(2)
    chain.cold_start()
    verdict = chain.run()
    assert verdict["failure"] is None and verdict["cells"]["ring"]["exits"]["hospital"] == 0
    assert [each.label for each in chain.of(Scan)].count(chain.of(Scan)[0].label) == 2


@pytest.mark.slow
def test_an_unanswered_tote_goes_round_as_late_and_a_hold_stops_the_motors(tmp_path, parser):
    chain = Chain(tmp_path, "cells.ring.demand.totes=1")
    chain.answers = False
    chain.run(until=lambda: chain.of(Confirm))
    assert [(each.point, each.outcome) for each in chain.of(Confirm)] == [(chain.points["d"].number, 1)]
    for action in (Action.HOLD, Action.RESUME):
        chain.end.send(Request(action), 0)
        later = chain.now_ms + 200
        chain.run(until=lambda: chain.now_ms > later)  # noqa: B023
        assert chain.io["d_join.run"].value is (action == Action.RESUME)
    chain.answers = True
    assert chain.run()["failure"] is None and len(chain.of(Scan)) == 2


PROJECTS = [["conveyor"], ["conveyor", "--client"], [EXAMPLES / "openplc_chain.toml"]]


def project(arguments):
    outcome = twin("tags", "export", *arguments, "--io", "--dialect=openplc")
    assert outcome.code == 0, outcome.err
    return outcome


@pytest.mark.parametrize("arguments", PROJECTS, ids=["example", "client", "chain"])
def test_the_project_locates_the_image_and_has_nothing_that_matiec_refuses(arguments):
    outcome, client = project(arguments), "--client" in arguments
    assert refused_by_matiec(outcome.out) == []
    assert f"conveyor_south_merge_end AT {'%QX128.3' if client else '%IX100.3'} : BOOL" in outcome.out
    assert ("slave device" in outcome.err) is not client


@pytest.mark.slow
@pytest.mark.parametrize("arguments", PROJECTS, ids=["example", "client", "chain"])
def test_matiec_compiles_the_project(arguments, tmp_path):
    installation()
    assert compile_with_matiec(project(arguments).out, tmp_path) == ""


@pytest.mark.slow
def test_matiec_compiles_two_conveyors_in_one_plc(tmp_path):
    installation()
    assert compile_with_matiec(project(["site", "--link=conveyors"]).out, tmp_path) == ""


def test_an_image_that_openplc_cannot_poll_is_refused_with_the_remedy():
    gap = '--set=links.field.tags."conveyor.back.run"={table="coil",address=99}'
    outcome = twin("tags", "export", EXAMPLES / "openplc_chain.toml", "--io", "--dialect=openplc", gap)
    assert outcome.code == 2 and "conveyor.back.run leaves a gap in the coils; bind" in " ".join(
        outcome.err.split()
    )
