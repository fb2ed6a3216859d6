import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.links.rig import SORTER, link_config
from twin.cells.sorter.signals import SIGNALS
from twin.core.errors import InputError
from twin.core.signals import Layout
from twin.core.tags import Tag, TagType
from twin.links.modbus.addresses import Register
from twin.links.opcua.addresses import Node
from twin.links.protocols import address_map, read_link
from twin.links.values import Conversion

TOTE, LANE = "sorter.scanner2.scan.*.tote", "sorter.diverter.divert.0.lane"
BOOT, SCAN = "sorter.plc.boot", "sorter.scanner2.scan"


def addresses_of(config, layouts=(SORTER,)):
    return {tag.name: address for _, tag, address in address_map(config, layouts).items()}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": "127.0.0.1:4840"}, "a URL looks like"),
        ({"url": "opc://plc"}, "did you mean 'opc.tcp'"),
        ({"url": "mqtt://me:secret@broker"}, "may not hold a login"),
        ({"url": "modbus://plc:70000"}, "1 to 65535"),
        ({"url": "modbus://:502"}, "needs a host"),
        ({"url": "modbus://plc..example"}, "no host name"),
        ({"url": "modbus://plc/1"}, "nothing may follow"),
        ({"url": "modbus://plc", "watchdog_seconds": 0.6}, "at least twice"),
        ({"url": "modbus://plc", "username": "me"}, "username means nothing on modbus"),
        ({"url": "mqtt://plc", "tags": {BOOT: {"node": "i=1"}}}, "node means nothing on mqtt"),
        ({"url": "mqtt://plc", "tags": {"sorter": {"plc": {}}}}, "in quotes"),
        ({"url": "mqtt://plc", "username": "me"}, "one of password_env"),
        ({"url": "mqtt://plc", "username": "me", "password_env": "s3cret!"}, "not the password itself"),
        ({"url": "mqtt://plc", "certificates": "here"}, "use mqtts://"),
        ({"url": "opc.tcp://plc", "username": "me", "password_env": "P"}, "needs encryption"),
        ({"url": "opc.tcp://plc", "security": "Basic256Sha256"}, "needs a folder"),
    ],
)
def test_a_bad_link_table_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        read_link(keys)


def test_a_link_table_survives_the_journal():
    config = link_config("modbus", tags={TOTE: {"address": 5000, "stride": 2}}, emulator={"swap_words": True})
    assert read_link(config.model_dump(mode="json")) == config


def test_default_addresses_are_those_in_the_manual():
    name = "sorter.scanner2.scan.3.barcode"
    assert str(addresses_of(link_config("opc.tcp"))[name]) == f"nsu=urn:warehouse-twin;s={name}"
    topics = addresses_of(link_config("mqtt"))
    assert str(topics[name]) == "twin/sorter/plc/scanner2/scan/3 barcode"
    assert str(topics[BOOT]) == "twin/sorter/plc/status boot"
    assert str(topics["sorter.scanner2.scan.ack"]) == "twin/sorter/controller/scanner2/scan/ack ack"
    assert str(addresses_of(link_config("modbus"))[BOOT]) == "device 1 holding offset 0"


def test_a_hundred_cells_run_on_into_the_next_device_without_overlap():
    layouts = [Layout(f"cell{number}", SIGNALS) for number in range(100)]
    registers = addresses_of(link_config("modbus", layouts), layouts).values()
    words = [(each.device_id, each.offset + step) for each in registers for step in range(each.width)]
    assert len(set(words)) == len(words)
    assert {device for device, _ in words} == set(range(1, len(words) // 65536 + 2)) != {1}
    assert max(offset for _, offset in words) <= 65535


def test_one_line_binds_a_whole_ring_and_a_slot_can_differ():
    tags = {TOTE: {"node": 'ns=3;s="DB"."Scan"[{slot}]'}, TOTE.replace("*", "7"): {"node": "ns=3;i=17"}}
    nodes = addresses_of(link_config("opc.tcp", tags=tags))
    assert str(nodes[TOTE.replace("*", "2")]) == 'ns=3;s="DB"."Scan"[2]'
    assert nodes[TOTE.replace("*", "7")].key == 17
    registers = addresses_of(link_config("modbus", tags={TOTE: {"address": 5000, "stride": 10}}))
    assert registers[TOTE.replace("*", "3")].offset == 5030


@pytest.mark.parametrize(
    "text",
    [
        'ns=3;s="a;b"."c=d"',
        "nsu=http://example.com/UA/;i=5",
        "ns=1;b=AAE=",
        f"ns=2;g={'1' * 8}-1111-1111-1111-{'1' * 12}",
    ],
)
def test_a_node_id_is_kept_as_written(text):
    assert str(Node.parse(text)) == text


@pytest.mark.parametrize(
    ("base", "address", "table", "offset"),
    [
        (0, 42001, "holding", 42001),
        (1, 9001, "holding", 9000),
        ("modicon", 49001, "holding", 9000),
        ("modicon", 412001, "holding", 12000),
        ("modicon", 30001, "input", 0),
        ("modicon", 10001, "discrete", 0),
        ("modicon", 1, "coil", 0),
    ],
)
def test_the_address_base_is_explicit(base, address, table, offset):
    register = addresses_of(link_config("modbus", address_base=base, tags={BOOT: {"address": address}}))[BOOT]
    assert (register.table, register.offset) == (table, offset)


@pytest.mark.parametrize(
    ("words", "letters", "expected"),
    [
        ("big", "big", [0x0A0B, 0x0C0D]),
        ("little", "big", [0x0C0D, 0x0A0B]),
        ("big", "little", [0x0B0A, 0x0D0C]),
        ("little", "little", [0x0D0C, 0x0B0A]),
    ],
)
def test_the_four_orders(words, letters, expected):
    register = Register(1, "holding", 0, 2, "UDINT", words, letters)
    assert register.encode(0x0A0B0C0D) == expected
    assert register.decode(expected) == 0x0A0B0C0D


@given(st.text("a/0ö€📦", max_size=8), st.sampled_from(["big", "little"]))
def test_text_survives_registers(text, order):
    register = Register(1, "holding", 0, 16, "STRING", "little", order)
    assert register.decode(register.encode(text)) == text.encode().ljust(32, b"\0")


@pytest.mark.parametrize(
    ("value", "kind"), [(40000, "INT"), (-1, "UINT"), (2**24 + 1, "REAL"), ("07", "DINT")]
)
def test_a_value_is_never_bent_to_fit(value, kind):
    with pytest.raises(ValueError, match=kind):
        Conversion(Tag("a.b.c", TagType.UINT32, ""), kind=kind).write(value)


@pytest.mark.parametrize(
    ("scheme", "tags", "message"),
    [
        ("modbus", {BOOT: {"address": 5000}, LANE: {"address": 5001}}, "overlaps .* UDINT of 2 registers"),
        ("modbus", {TOTE: {"address": 5000, "stride": 1}}, "scan.1.tote .* overlaps sorter.scanner2.scan.0"),
        ("modbus", {LANE: {"address": 3}}, "overlaps sorter.plc.owner"),
        ("modbus", {BOOT: {"address": 5000}, LANE: {"address": 5000, "bit": 3}}, "overlaps"),
        ("modbus", {TOTE: {"address": 5000}}, "stride"),
        ("modbus", {BOOT: {"address": 65535}}, "outside the table"),
        ("modbus", {BOOT: {"address": 40001}}, "set address_base"),
        ("modbus", {LANE: {"address": 0, "table": "input"}}, "read-only"),
        ("modbus", {BOOT: {"address": 5000, "no_read": ["?"]}}, "are for text"),
        ("modbus", {BOOT: {"address": 5000, "codes": {1: 2}}}, "such as a lane"),
        ("modbus", {LANE: {"address": 5000, "codes": {999: -1}}}, "outside the range of UINT"),
        ("modbus", {BOOT: {"address": 5000, "scale": 0}}, "not by 0"),
        ("modbus", {BOOT: {}}, "needs the key address"),
        ("opc.tcp", {BOOT: {"node": "DB.boot"}}, "is no node id"),
        ("opc.tcp", {BOOT: {"node": "ns=2;i=x"}}, "is no node id"),
        ("opc.tcp", {BOOT: {"node": "ns=2;s={slot}"}}, r"needs a \*"),
        ("opc.tcp", {TOTE: {"node": "ns=2;s=tote"}}, "overlaps"),
        ("opc.tcp", {BOOT: {"value": 1}}, "plain channel"),
        ("opc.tcp", {"sorter.plc.bot": {"node": "i=1"}}, "did you mean 'sorter.plc.boot'"),
        ("mqtt", {BOOT: {"topic": "site/#"}}, "wildcards"),
        ("mqtt", {BOOT: {"topic": "site"}, LANE: {"topic": "site"}}, "overlaps"),
        ("mqtt", {BOOT: {"topic": "site", "field": ""}, "sorter.plc.lag": {"topic": "site"}}, "overlaps"),
    ],
)
def test_a_bad_binding_is_refused_with_its_place(scheme, tags, message):
    with pytest.raises(InputError, match=message) as caught:
        link_config(scheme, tags=tags)
    assert caught.value.place in [f'tags."{name}"' for name in tags]


FIELDS = {f"{SCAN}.{name}": {"value": value} for name, value in [("tote", 1), ("barcode", ""), ("status", 0)]}
TRIGGER = {f"{SCAN}.trigger": {"address": 0, "type": "UINT"}}


@pytest.mark.parametrize(
    ("plain", "tags", "message"),
    [
        ({"sorter.scanner.scan": {"trigger": "edge"}}, {}, "no such channel; did you mean"),
        ({SCAN: {"trigger": "counter"}}, TRIGGER, 'scan.barcode" is not bound'),
        ({SCAN: {"trigger": "counter"}}, FIELDS, "bind .*trigger"),
        ({SCAN: {"trigger": "counter"}}, FIELDS | {f"{SCAN}.trigger": {"address": 0}}, "how wide"),
        ({SCAN: {"trigger": "edge", "ring": 2}}, {}, "a ring needs a counter"),
        ({SCAN: {"trigger": "message"}}, {}, "only MQTT"),
        (
            {SCAN: {"trigger": "counter"}},
            FIELDS | TRIGGER | {f"{SCAN}.tote": {"value": -1}},
            "range of UDINT",
        ),
        ({SCAN: {"trigger": "counter"}}, FIELDS | TRIGGER | {f"{SCAN}.time": {"address": 8}}, "plc.time"),
        ({SCAN: {"trigger": "counter"}}, FIELDS | TRIGGER | {BOOT: {"address": 8}}, "no such tag"),
    ],
)
def test_a_plain_channel_must_be_described_whole(plain, tags, message):
    with pytest.raises(InputError, match=message):
        link_config("modbus", plain=plain, tags=tags)


def test_the_examples_in_the_manual_are_valid():
    page = (Path(__file__).parents[2] / "docs" / "links.md").read_text(encoding="utf-8")
    examples = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert len(examples) >= 6
    for example in examples:
        (table,) = tomllib.loads(example)["links"].values()
        address_map(read_link(table), [SORTER]).check()


def test_another_protocols_key_is_let_pass_at_its_default():
    table = {"url": "mqtt://plc", "device_id": 1, "security": "none", "emulator": {"swap_words": False}}
    assert read_link(table) == read_link({"url": "mqtt://plc"})
