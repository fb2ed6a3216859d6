"""The OpenPLC project: interpreted everywhere, and compiled and run where OpenPLC is installed."""

import asyncio
import re
import struct
from importlib.util import find_spec
from typing import Annotated, NamedTuple

import pytest

from tests.command_line import twin
from tests.links.exports.interpreter import Program
from tests.openplc import OpenPlc, compile_with_matiec, installation
from tests.proxy import free_port
from twin.core.ends import ControllerEnd
from twin.core.signals import Channel, Layout, MachineState, Signals
from twin.core.tags import Bool, Float32, Text, UInt16, UInt32
from twin.links.connect import driving_link
from twin.links.modbus.openplc import openplc
from twin.links.protocols import address_map, read_link
from twin.runtime.plant import load_plant
from twin.runtime.plant.loading import examples

LINKS = [(name, link) for name in examples() for link in load_plant(name).layouts_by_link()]


class Ask(NamedTuple):
    label: Annotated[Text, ""]
    number: Annotated[UInt32, ""]
    lane: Annotated[UInt16, ""]
    flag: Annotated[Bool, ""]


class Echo(NamedTuple):
    label: Annotated[Text, ""]
    repacked: Annotated[Text, ""]
    number: Annotated[UInt32, ""]
    third: Annotated[Float32, ""]
    flag: Annotated[Bool, ""]


LAYOUT = Layout(
    "cell", Signals([Channel("a", "echo", Echo, ring=2)], [Channel("a", "ask", Ask, awaited=True)])
)
ECHOING = """IF handshake.got_a_ask THEN
    queued := Twin_cell_report_a_echo(label := handshake.a_ask.label, number := handshake.a_ask.number,
        repacked := Twin_Pack(Twin_Unpack(handshake.a_ask.label)), flag := handshake.a_ask.flag,
        third := (0.0 - UINT_TO_REAL(handshake.a_ask.lane)) / 3.0, queues := queues);
END_IF;"""
ASKS = [
    Ask("A-1/$' ~", 2**32 - 2, 65_535, True),
    Ask("Käse" + "x" * 27, 65_536, 1, False),
    Ask("", 0, 0, True),
]
ECHOES = [
    Echo(label, label.replace("ä", "??"), number, pytest.approx(-lane / 3, rel=1e-6), flag)
    for label, number, lane, flag in ASKS
]
BOUND = {
    "word_order": "little",
    "tags": {
        "cell.a.ask.*.label": {"address": 1020, "stride": 16, "byte_order": "little"},
        "cell.a.ask.*.flag": {"address": 13, "stride": 8, "table": "coil"},
        "cell.a.echo.*.number": {"address": 7, "stride": 2, "table": "input", "byte_order": "little"},
        "cell.a.echo.*.flag": {"address": 9, "stride": 1, "table": "discrete"},
    },
}


def echoing(keys):
    addresses = address_map(config := read_link({"url": "modbus://127.0.0.1", **keys}), [LAYOUT])
    source, _ = openplc("plc", addresses, {"cell": 0.05}, {})
    return re.sub(r"\(\* IF handshake.got_a_ask .*", ECHOING, source), config, addresses


def exported(plant, link):
    """Follows the remedy of a refusal."""
    options = ("tags", "export", plant, "--link", link, "--format", "st", "--dialect", "openplc")
    if (outcome := twin(*options)).code:
        ring = re.search(r"max_ring = (\d+) under", outcome.err)[1]
        outcome = twin(*options, "--set", f"links.{link}.max_ring={ring}")
    assert outcome.code == 0
    return outcome.out


def refused_by_matiec(source):
    """Each of these has been seen to fail."""
    code = re.sub(r"\(\*.*?\*\)", "", source, flags=re.DOTALL)
    constructs = {
        "a length after STRING": r"STRING\s*[\[(]",
        "a global outside the configuration": r"^VAR_GLOBAL",
        "a block instance with an initialiser": r": \w+ := \(",
        "a global as an in-out": r"VAR_EXTERNAL",
        "an empty statement": r"(;|THEN|ELSE|DO)\s*;",
    }
    return [
        name for name, pattern in constructs.items() if re.search(pattern, code, re.DOTALL | re.MULTILINE)
    ]


class Interpreted:
    """The project's located variables, served as OpenPLC serves them."""

    def __init__(self, keys):
        source, _, self.addresses = echoing(keys)
        self.program, self.end, self.reports = Program(source), ControllerEnd(LAYOUT, 7), []
        self.program.located["%ML1027"].value = 1_800_000_000

    def variables(self, register):
        for at in range(register.offset, register.offset + register.width):
            bit = f"X{at // 8}.{at % 8}"
            holding = f"%QW{at}" if at < 1024 else f"%MW{at - 1024}"
            places = {"holding": holding, "input": f"%IW{at}", "coil": f"%Q{bit}", "discrete": f"%I{bit}"}
            yield self.program.located[places[register.table]]

    def read(self, block):
        held = [each.decode([v.value for v in self.variables(each)]) for each in self.addresses.of(block)]
        return self.addresses.from_site(block, held)

    def run(self, scans):
        end = self.end
        for _ in range(scans):
            self.program.scan()
            for block in end.watched:
                end.see(block, self.read(block))
            end.join()
            for block in end.unread():
                end.see(block, self.read(block))
            self.reports.extend(frame.message for frame in iter(end.inbox.take, None))
            for block, values in end.writes():
                for register, value in zip(self.addresses.of(block), values, strict=True):
                    for variable, word in zip(self.variables(register), register.encode(value), strict=True):
                        variable.value = type(variable.value)(word)
        return self


@pytest.fixture
def parser(missing):
    if not find_spec("tree_sitter_iec61131_3_st"):
        missing("tree-sitter-iec61131-3-st is not installed")


@pytest.mark.parametrize(("plant", "link"), LINKS)
def test_every_example_has_a_project_without_what_matiec_refuses(plant, link):
    assert refused_by_matiec(exported(plant, link)) == []


def test_the_default_dialect_has_what_matiec_refuses_and_says_what_has_compiled_it():
    source = twin("tags", "export", "sorter", "--format", "st").out
    assert len(refused_by_matiec(source)) == 3 and "No vendor's tool has compiled" in source


@pytest.mark.parametrize(("plant", "link"), LINKS)
@pytest.mark.slow
def test_matiec_compiles_every_example(plant, link, tmp_path):
    installation()
    assert compile_with_matiec(exported(plant, link), tmp_path) == ""


@pytest.mark.parametrize("keys", [{}, BOUND], ids=["default", "bound"])
def test_every_type_reaches_the_program_and_comes_back_at_its_address(keys, parser):
    plc = Interpreted(keys).run(3)
    for ask in ASKS:
        plc.end.send(ask, 0)
    assert plc.run(5).reports == [MachineState(4, 0), *ECHOES]
    assert plc.end.status.boot == 1_800_000_001


def test_an_awaited_answer_is_late_after_the_cells_deadline(parser):
    plc = Interpreted({"heartbeat_seconds": 0.01}).run(3)
    plc.end.send(ASKS[2], 0)
    assert plc.run(8).end.status.late == 0
    plc.end.send(ASKS[2], 0)
    assert plc.run(3).end.status.late == 1


def test_a_cold_start_does_not_believe_stored_registers(parser):
    plc = Interpreted({})
    ask = LAYOUT.commands[1]
    for register in (plc.addresses.of(ask.head)[-1], plc.addresses.of(ask.slots[1])[-1]):
        next(plc.variables(register)).value = 1
    assert plc.run(4).reports == [MachineState(4, 0)]


@pytest.mark.parametrize("number", [0.0, 1.0, -2.5, 0.15625, 86_400.5, 2.0**100])
def test_a_real_gets_its_ieee_bits(number, parser):
    bits = Program(echoing({})[0]).call("Twin_Bits", number=number)
    assert bits.to_bytes(4) == struct.pack(">f", number)


@pytest.mark.slow
def test_openplc_runs_the_project_for_our_link(tmp_path):
    source, config, _ = echoing(BOUND | {"url": f"modbus://127.0.0.1:{free_port()}", "timeout_seconds": 30})
    plc, end, reports = OpenPlc(source, tmp_path), ControllerEnd(LAYOUT, 7), []

    async def talk():
        link = driving_link(config, [LAYOUT])
        await link.open(end.watched, end.see)
        async with asyncio.timeout(60):
            while len(reports) < 4:
                if end.join():
                    for ask in ASKS:
                        end.send(ask, 0)
                for block, values in await link.read(end.unread()):
                    end.see(block, values)
                reports.extend(frame.message for frame in iter(end.inbox.take, None))
                end.beat()
                await link.write(end.writes())
        await link.close()

    try:
        plc.start(config.port)
        asyncio.run(talk())
    finally:
        plc.kill()
    assert reports == [MachineState(4, 0), *ECHOES]


def test_the_sorter_fits_500_registers_with_rings_of_two():
    source = twin("tags", "export", "sorter", "--dialect", "openplc", "--set", "links.plc.max_ring=2").out
    assert 400 < len(re.findall(r" AT %QW", source)) <= 500 and "deadline_ms := 10000" in source


@pytest.mark.parametrize("name", ["ton", "pid", "tcp_send"])
def test_a_cell_may_be_named_like_a_block_of_the_library(name, tmp_path):
    (path := tmp_path / "plant.toml").write_text(
        f'links.plc = {{ url = "modbus://127.0.0.1", max_ring = 1 }}\n'
        f'cells.{name} = {{ kind = "aisles", link = "plc" }}'
    )
    outcome = twin("tags", "export", path, "--dialect=openplc")
    assert not re.search(rf"^ *{name} :", outcome.out, re.MULTILINE) and "65532" not in outcome.err
    installation()
    assert compile_with_matiec(outcome.out, tmp_path) == ""


MODBUS = ("--set", "links.plc.url=modbus://127.0.0.1", "--set", "links.plc.max_ring=2")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (("sorter",), "need 2,320 holding registers, and OpenPLC has 2,048; set max_ring = 16"),
        (("plant",), "add --link with one of"),
        (("sorter", "--set", "links.plc.max_ring=3"), "power of two, such as 2"),
        (("sorter", "--format", "csv"), "only for --format st"),
        (("sorter", *MODBUS, "--set", 'links.plc.tags."sorter.plc.boot".address=2047'), "bind it lower"),
        (
            ("sorter", *MODBUS, "--set", 'links.plc.tags."sorter.plc.lag"={address=900,scale=2}'),
            "follow scale",
        ),
        (
            ("sorter", *MODBUS, "--set", 'links.plc.tags."sorter.plc.lag"={address=900,type="INT"}'),
            "no types",
        ),
        (
            ("sorter", *MODBUS, "--set", 'links.plc.tags."sorter.plc.lag"={address=9,device_id=2}'),
            "one device",
        ),
    ],
)
def test_what_openplc_cannot_hold_is_refused_with_the_remedy(options, complaint):
    outcome = twin("tags", "export", *options, "--dialect", "openplc")
    assert outcome.code == 2 and complaint in " ".join(outcome.err.split()) and not outcome.out


@pytest.mark.parametrize("plant", ["sorter", "miniload", "aisles"])
def test_rings_of_one_slot_bear_a_soak(plant, tmp_path):
    short = ("--set", "links.plc.max_ring=1")
    assert twin("soak", plant, "--duration", "10m", "--keep", tmp_path, "--json", *short).json["ok"]
