import csv
import io
import tomllib
from xml.etree import ElementTree

import pytest

from plc_emulators.opcua.space import standard_server
from tests.command_line import twin
from tests.links.rig import in_loop
from tests.proxy import free_port
from twin.links.connect import driving_link
from twin.links.probe import probe_link
from twin.links.protocols import address_map
from twin.runtime.plant import load_plant

MODBUS = "links.plc.url=modbus://127.0.0.1:5020"
REGISTERS = [
    'links.plc.tags."sorter.diverter.divert.*.lane"={address=9000, stride=2, type="INT"}',
    'links.plc.tags."sorter.scanner1.scan.*.queued"={address=9100, stride=1, bit=3, table="input"}',
    'links.plc.tags."sorter.scanner2.scan.0.barcode"={address=20000, length=20, byte_order="little"}',
    'links.plc.tags."sorter.induction.wave.0.release"={address=7, table="coil"}',
]
NODES = [
    """links.plc.tags."sorter.diverter.divert.*.lane"={node='ns=3;s="D<B>"."Lane"[{slot}]', type="INT"}""",
    'links.plc.tags."sorter.plc.boot".node=nsu=urn:site;i=17',
]


def options(overrides):
    return [word for override in overrides for word in ("--set", override)]


def addresses(overrides):
    plant = load_plant("sorter", overrides)
    return address_map(plant.links["plc"], plant.layouts_by_link()["plc"])


def test_the_default_is_csv_of_every_tag_at_its_bound_address():
    arguments = ("tags", "export", "sorter", *options([MODBUS, *REGISTERS]))
    rows = list(csv.DictReader(io.StringIO(twin(*arguments).out)))
    assert rows == twin(*arguments, "--json").json["tags"]
    assert [row["name"] for row in rows] == [tag.name for tag in load_plant("sorter").layouts["sorter"].tags]
    lane = next(row for row in rows if row["name"] == "sorter.diverter.divert.3.lane")
    assert (lane["type"], lane["address"], lane["writer"]) == (
        "INT",
        "device 1 holding offset 9006",
        "controller",
    )
    assert rows[0]["encoding"] == "2 registers, high word first"


@pytest.mark.parametrize(
    ("form", "name", "link", "bindings"),
    [
        ("kepware", "tags.csv", [MODBUS], REGISTERS),
        ("kepware", "tags.csv", [MODBUS, "links.plc.address_base=modicon"], []),
        ("kepware", "tags.csv", [], NODES[1:]),
        ("csv", "tags.xlsx", [MODBUS], [REGISTERS[0], REGISTERS[1], REGISTERS[3]]),
        ("csv", "tags.csv", ["links.plc.url=mqtt://127.0.0.1"], []),
    ],
)
def test_an_export_that_is_imported_binds_every_tag_where_it_was(form, name, link, bindings, tmp_path):
    file, drafts = tmp_path / name, tmp_path / "drafts.toml"
    assert twin("tags", "export", "sorter", "--format", form, "-o", file, *options(link + bindings)).code == 0
    assert twin("tags", "import", file, "--plant", "sorter", "-o", drafts, *options(link)).code == 0
    before, after = addresses(link + bindings), addresses([*link, f"@{drafts}"])
    assert len(tomllib.loads(drafts.read_text())["links"]["plc"]["tags"]) == len(list(before.items()))
    # Kepware's Boolean in a register is always a bit, so a register that is all BOOL comes back as its bit 0.
    places = [
        [(tag, at._replace(bit=at.bit or None) if hasattr(at, "bit") else at) for _, tag, at in each.items()]
        for each in (after, before)
    ]
    assert places[0] == places[1]


def test_kepware_gets_its_own_spelling_and_the_settings_that_the_file_cannot_hold():
    outcome = twin("tags", "export", "sorter", "--format", "kepware", *options([MODBUS, *REGISTERS]))
    rows = {row[0]: row[1:5] for row in csv.reader(io.StringIO(outcome.out))}
    assert rows["sorter.diverter.divert.1.lane"] == ["409003", "Short", "1", "R/W"]
    assert rows["sorter.scanner1.scan.0.queued"] == ["309101.3", "Boolean", "1", "RO"]
    assert rows["sorter.induction.wave.1.release"][0].endswith(".0")
    assert rows["sorter.scanner2.scan.0.barcode"][:2] == ["420001.20L", "String"]
    assert "device id 1, First Word Low disabled" in outcome.err


@in_loop
async def test_a_server_built_from_the_nodeset_has_every_tag_that_our_link_wants():
    overrides = [f"links.plc.url=opc.tcp://127.0.0.1:{free_port()}", "links.plc.timeout_seconds=30", *NODES]
    exported = twin("tags", "export", "sorter", "--format", "nodeset", *options(overrides))
    assert "ns=3: the server must give that index" in exported.err
    assert len(ElementTree.fromstring(exported.out).findall("{*}UAVariable")) == 615
    ours, server = addresses(overrides), await standard_server()
    server.set_endpoint(ours.config.url)
    await server.import_xml(xmlstring=exported.out.encode())
    async with server:
        link, slot = driving_link(ours.config, ours.layouts), ours.layouts[0].commands[3].slots[2]
        try:
            await link.open([block for block in ours.blocks if block.watched], lambda *_: None)
            assert await link.read(ours.blocks) == [
                (block, ours.from_site(block, block.zeros)) for block in ours.blocks
            ]
            await link.write([(slot, (70_001, 5, 0, 1, 2, 3, 2))])
            assert await link.read([slot]) == [(slot, (70_001, 5, 0, 1, 2, 3, 2))]
        finally:
            await link.close()
        survey = await probe_link(ours, {}, listen_seconds=0.01)
    assert all(each.writable == (each.block.writer.value == "controller") for each in survey.findings)
    assert [each.tag.name for each in survey.findings if each.fault] == ["sorter.plc.heartbeat"]  # no program


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--format", "nodeset", "--set", MODBUS], "needs a link on opcua, but plc is modbus"),
        (["--link", "plk"], "did you mean 'plc'?"),
        (["--format", "st", "--json"], "add -o FILE"),
        (["-o", "tags.pdf"], "must end in .csv"),
        (
            [
                "--format",
                "kepware",
                *options([MODBUS, 'links.plc.tags."sorter.plc.boot"={address=0, device_id=2}']),
            ],
            "differ in its device id",
        ),
        (["--format", "st", "--set", 'cells.Sorter={kind="sorter", link="plc"}'], "would both be Sorter"),
    ],
)
def test_what_cannot_be_exported_is_refused_with_the_reason(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = twin("tags", "export", "sorter", *arguments)
    assert (outcome.code, outcome.out) == (2, "") and message in outcome.err
    assert not list(tmp_path.iterdir())


def test_an_export_never_replaces_the_plant_file(tmp_path):
    plant = tmp_path / "site.toml"
    twin("init", "sorter", "-o", plant)
    assert twin("tags", "export", plant, "--format", "st", "-o", plant).code == 2
    assert load_plant(plant)
