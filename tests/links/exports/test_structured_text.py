"""The exported PLC code, interpreted, against the real controller's end and beside the emulator's."""

from importlib.util import find_spec
from random import Random

import pytest

from tests.command_line import twin
from tests.links.exports.interpreter import Program
from twin import cells
from twin.cells.sorter.signals import Close, Divert, Diverted, Scan
from twin.core.ends import ControllerEnd, PlcEnd
from twin.core.signals import Channel, Layout, MachineState, Overflow, Request, Signals, field_types
from twin.links.exports.identifiers import identifier, variable_of
from twin.links.exports.structured_text.handshake import BACKLOG
from twin.links.exports.structured_text.standard import standard_text
from twin.links.protocols import address_map, read_link

SMALL = Signals(
    [Channel("scanner", "scan", Scan, ring=2), Channel("diverter", "confirm", Diverted, ring=4)],
    [Channel("diverter", "divert", Divert, ring=2, deadline_seconds=1.0), Channel("packing", "close", Close)],
)


@pytest.fixture(autouse=True)
def parser(missing):
    if not find_spec("tree_sitter_iec61131_3_st"):
        missing("tree-sitter-iec61131-3-st is not installed")


class Plc:
    """The exported code for a cell named ``cell``, wired to a controller's end."""

    def __init__(self, signals=SMALL, now_ms=0):
        self.layout = layout = Layout("cell", signals)
        addresses = address_map(read_link({"url": "modbus://127.0.0.1"}), [layout])
        source, _ = standard_text([addresses], {"cell": 2.0}, {})
        self.program, self.now_ms = Program(source), now_ms
        self.globals = self.program.globals
        self.wire = {b: [self.globals[variable_of(tag.name)] for tag in b.tags] for b in layout.blocks}
        assert all(
            v.type == t.type.value for b, vs in self.wire.items() for t, v in zip(b.tags, vs, strict=True)
        )
        self.commands, self.reports = [], []
        self.controller = ControllerEnd(layout, 7)

    def read(self, block):
        return tuple(variable.value for variable in self.wire[block])

    def write(self, writes):
        for block, values in writes:
            for variable, value in zip(self.wire[block], values, strict=True):
                variable.value = value

    def report(self, message):
        channel = self.layout.signals.by_type[type(message)]
        fields = dict(zip(map(identifier, channel.fields), message, strict=True))
        name = f"Twin_cell_report_{channel.device}_{channel.name}"
        return self.program.call(name, queues=self.globals["cell_queues"], **fields)

    def scan(self, ms=10):
        self.now_ms = (self.now_ms + ms) % 2**32
        tags, queues, block = (self.globals[name] for name in ("cell", "cell_queues", "cell_handshake"))
        self.program.call("cell_handshake", boot=1, now_ms=self.now_ms, tags=tags, queues=queues)
        for channel in self.layout.signals.commands:
            if block[f"got_{(name := f'{channel.device}_{channel.name}')}"].value:
                fields = (block[name][identifier(field)].value for field in channel.fields)
                self.commands.append(channel.message(*fields))
        return block["supervised"].value

    def talk(self, beat=True):
        end = self.controller
        for block in end.watched:
            end.see(block, self.read(block))
        end.join()
        for block in end.unread():
            end.see(block, self.read(block))
        self.reports += [frame.message for frame in iter(end.inbox.take, None)]
        if beat:
            end.beat()
        self.write(end.writes())

    def run(self, scans):
        for _ in range(scans):
            self.scan()
            self.talk()
        return self


def typed(messages):
    return [(type(each), each) for each in messages]


@pytest.mark.parametrize("kind", cells.NAMES)
def test_every_channel_of_every_kind_carries_its_message(kind):
    signals = cells.kind_named(kind).signals
    plc = Plc(signals).run(2)

    def example(channel):
        fields = enumerate(field_types(channel.message), 1)
        samples = {"STRING": lambda n: f"text {n}", "BOOL": bool, "REAL": float}
        return channel.message(*(samples.get(kind.value, int)(n) for n, (_, kind, _) in fields))

    reports, commands = list(map(example, signals.reports[::-1])), list(map(example, signals.commands[::-1]))
    assert all(map(plc.report, reports))
    for command in commands:
        plc.controller.send(command, 0)
    plc.run(len(commands) + 1)
    assert typed(plc.reports) == typed(reports) and typed(plc.commands) == typed(commands)


def test_the_export_of_a_whole_plant_declares_every_variable_of_its_tag_list():
    program = Program(twin("tags", "export", "plant", "--format", "st").out)
    tags = twin("tags", "export", "plant", "--json").json["tags"]
    assert len(tags) > 1000 and all(program.globals[tag["variable"]].type == tag["type"] for tag in tags)


def test_messages_arrive_once_and_in_order_while_numbers_serials_and_the_clock_wrap():
    plc, random = Plc(now_ms=2**32 - 400), Random(1)
    for each in plc.layout.reports + plc.layout.commands:
        plc.write([(each.head, (65_530, 65_530)), (each.ack, (65_530,))])
    for channel in SMALL.reports:
        plc.globals[f"cell_queues.{channel.device}_{channel.name}_ring.done"].value = 65_530
    plc.run(2)
    plc.globals["cell_queues.book.report_serial"].value = 2**32 - 10
    plc.globals["cell_queues.book.command_serial"].value = plc.controller.outbox.serial = 2**32 - 10
    reports, commands = [], []
    for number in range(70):
        reports.append(random.choice([Scan(number, f"t{number}", 0), Diverted(number, 3, 0)]))
        commands.append(random.choice([Divert(number, 3, 0), Close(f"o{number}")]))
        assert plc.report(reports[-1])
        plc.controller.send(commands[-1], 0)
        assert plc.scan()
        if random.random() < 0.3:
            plc.talk()
    plc.run(40)
    assert plc.reports == reports and plc.commands == commands


def test_a_full_queue_drops_reports_and_owns_up_to_it():
    plc = Plc().run(2)
    scans = [Scan(number, "", 0) for number in range(BACKLOG + 3)]
    assert [plc.report(scan) for scan in scans] == [True] * BACKLOG + [False] * 3
    assert not plc.report(MachineState(6, 0))
    assert typed(plc.run(BACKLOG // 2 + 2).reports) == typed([*scans[:BACKLOG], Overflow(4)])
    assert plc.report(scans[0])


def test_an_ack_of_a_report_that_was_never_latched_is_ignored():
    plc = Plc().run(2)
    scans = [Scan(number, "", 0) for number in range(5)]
    assert all(map(plc.report, scans))
    plc.scan()
    plc.write([(plc.layout.reports[2].ack, (4,))])
    assert plc.run(4).reports == scans


def test_a_new_controller_counts_its_commands_from_one_and_late_ones_are_counted():
    plc = Plc().run(2)
    for lane in (1, 2, 3):
        plc.controller.send(Divert(1, lane, 0), 0)
    plc.run(5).write(plc.controller.goodbye())
    assert not plc.scan()
    plc.controller = ControllerEnd(plc.layout, 8)
    plc.run(2).controller.send(Close("first"), 0)
    plc.controller.send(Request(5), 0)
    plc.controller.send(Divert(2, 4, 0), 0)
    plc.talk()
    for ms in (1, 1, 1500):
        plc.scan(ms)
    assert plc.commands[3:] == [Close("first"), Request(5), Divert(2, 4, 0)]
    _, owner, late, lag, *_ = plc.read(plc.layout.plc)
    assert (owner, late, lag) == (8, 1, 1522)


def test_the_watchdog_agrees_with_the_emulators_on_rivals_silence_and_goodbyes():
    plc, random = Plc(), Random(2)
    reference, owners = PlcEnd(plc.layout, 1, watchdog_seconds=3), set()
    for beat in range(120):
        ms = random.choice([250, 1000, 2500])
        clock = (plc.now_ms + ms) / 1000
        if random.random() < 0.6:
            values = (random.choice([0, 7, 7, 7, 8, 8]), beat)
            plc.write([(plc.layout.controller, values)])
            reference.see(plc.layout.controller, values, clock)
        assert plc.scan(ms) == reference.supervised(clock)
        assert plc.read(plc.layout.plc)[1] == reference.owner
        owners.add(reference.owner)
    assert owners == {0, 7, 8}
