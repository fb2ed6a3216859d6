"""The probe against the emulator's servers, with the habits of real equipment."""

import asyncio

import pytest
from asyncua import ua

from tests.command_line import twin
from tests.links.rig import SCHEMES, SORTER, Plc, changed, in_loop, link_config, until
from tests.proxy import Proxy, free_port
from twin.cells.sorter.signals import Divert, Scan
from twin.core.signals import Channel, Layout, Signals
from twin.links.mqtt.session import MqttSession
from twin.links.probe import probe_link
from twin.links.protocols import address_map

SMALL = [
    Layout("sorter", Signals([Channel("scanner2", "scan", Scan, 2)], [Channel("a", "divert", Divert, 1)]))
]
TOTE, HEARTBEAT = "sorter.scanner2.scan.1.tote", "sorter.plc.heartbeat"


def config_of(scheme, **keys):
    return link_config(scheme, SMALL, watchdog_seconds=30, **keys)


async def probed(config, deadline=60.0, listen_seconds=None, **keys):
    survey = await probe_link(
        address_map(changed(config, **keys), SMALL), {"sorter": deadline}, (), listen_seconds
    )
    assert not survey.unreachable
    return survey, {each.tag.name: each for each in survey.findings}


async def scanned(plc, tote):
    plc.scan(tote)
    plc.ends[0].beat(0)
    await plc.server.publish(plc.ends[0].writes())


def command(config, *arguments):
    link = [
        f"--set=links.plc.{key}" for key in (f"url={config.url}", "timeout_seconds=30", "watchdog_seconds=30")
    ]
    return asyncio.to_thread(twin, "probe", "sorter", *link, *arguments)


def requests(scheme, sent):
    """The function code, packet type or service id of each request in a client's bytes."""
    while sent:
        if scheme == "modbus":
            kind, size = sent[7], 6 + int.from_bytes(sent[4:6])
        elif scheme == "s7":
            kind, size = sent[17] if sent[5] == 0xF0 else None, int.from_bytes(sent[2:4])
        elif scheme == "mqtt":
            kind, size = sent[0] >> 4, 2 + sent[1] if sent[1] < 128 else 3 + sent[1] % 128 + 128 * sent[2]
        else:
            kind = int.from_bytes(sent[26:28], "little") if sent.startswith(b"MSG") else None
            size = int.from_bytes(sent[4:8], "little")
        yield kind
        sent = sent[size:]


@pytest.mark.parametrize("scheme", SCHEMES)
@in_loop
async def test_a_healthy_cell_fits_a_screen_and_nothing_is_written(scheme):
    reading, writing = {
        "opc.tcp": (ua.ObjectIds.ReadRequest_Encoding_DefaultBinary, {673, 712}),  # Write, Call
        "modbus": (3, {5, 6, 15, 16, 22, 23}),
        "s7": (4, {5}),
        "mqtt": (8, {3}),  # SUBSCRIBE, PUBLISH
    }[scheme]
    config = link_config(scheme)
    async with Plc(config) as plc:
        await scanned(plc, 70_001)
        with Proxy(config.port, record=True) as proxy:
            outcome = await command(changed(config, proxy.port), "--tag", TOTE)
    assert outcome.code == 0 and "no fault found." in outcome.out and "70001" in outcome.out
    assert len(SORTER.tags) > 600 and len(outcome.out.splitlines()) < 25
    seen = {kind for each in proxy.conversations for kind in requests(scheme, bytes(each.to_server))}
    assert reading in seen and not seen & writing and not plc.written


@in_loop
async def test_faults_give_exit_1_in_few_lines_and_a_dead_link_gives_3_without_hiding_the_others():
    config = link_config("modbus")
    async with Plc(config):
        outcome = await command(config, "--set=links.plc.device_id=4")
        assert outcome.code == 1 and "no device answers to the id 4 (exception 11) (615 tags)" in outcome.out
        assert len(outcome.out.splitlines()) < 20
        dead = (f"links.dead.url=mqtt://127.0.0.1:{free_port()}", 'cells.other={kind="sorter", link="dead"}')
        outcome = await command(config, "--json", *(f"--set={each}" for each in dead))
    assert outcome.code == 3 and "connection refused" in outcome.err
    assert not outcome.json["ok"] and outcome.json["links"]["plc"]["ok"]
    boot = outcome.json["links"]["plc"]["tags"][0]
    assert (boot["name"], boot["found"], boot["type"], boot["value"]) == ("sorter.plc.boot", True, "UDINT", 1)


def test_a_pattern_that_matches_nothing_is_bad_input():
    outcome = twin(
        "probe", "sorter", f"--set=links.plc.url=modbus://127.0.0.1:{free_port()}", "--tag=sorter.plc.bot"
    )
    assert outcome.code == 2 and "did you mean 'sorter.plc.boot'?" in outcome.err


@in_loop
async def test_wrong_node_ids_namespaces_and_types_are_all_named_within_the_operation_limits():
    site = {
        "sorter.plc.boot": {"node": 'ns=3;s="DB"."Boot"'},
        "sorter.a.divert.seq": {"node": "ns=3;i=5", "type": "INT"},
    }
    config = config_of("opc.tcp", tags=site, emulator={"max_nodes": 7})
    ours = {
        "sorter.plc.boot": "ns=3;s=DB.Boot",
        "sorter.a.divert.seq": "ns=3;i=5",
        "sorter.plc.late": "nsu=urn:warehouse-twn;s=sorter.plc.late",
        "sorter.plc.lag": "i=2261",
        "sorter.plc.owner": "i=2255",
        "sorter.controller.id": "i=2267",
    }
    async with Plc(config, SMALL):
        survey, tags = await probed(config, tags={name: {"node": node} for name, node in ours.items()})
    assert tags["sorter.plc.boot"].found is False
    assert tags["sorter.plc.boot"].near_matches[0] == 'ns=3;s="DB"."Boot"'
    assert "did you mean 'urn:warehouse-twin'?" in tags["sorter.plc.late"].fault
    assert tags["sorter.plc.lag"].fault.startswith("it is not a number; it reads '")
    assert "array" in tags["sorter.plc.owner"].fault
    assert "not writable" in tags["sorter.controller.id"].doubt
    assert (tags["sorter.a.divert.seq"].type, tags["sorter.a.divert.seq"].writable) == ("INT", True)
    assert not tags["sorter.a.divert.seq"].doubt  # a signed counter wraps
    assert {each.tag.name for each in survey.findings if each.fault or each.doubt} == set(ours) - {
        "sorter.a.divert.seq"
    }


@in_loop
async def test_a_revised_interval_is_measured_and_held_against_the_deadline():
    config = config_of("opc.tcp", interval_seconds=0.001, emulator={"min_interval_seconds": 0.05})
    async with Plc(config, SMALL):
        survey, _ = await probed(config, deadline=0.04)
    assert (survey.intervals.requested_seconds, survey.intervals.revised_seconds) == (0.001, 0.05)
    assert survey.intervals.measured_seconds > 0.025
    assert not survey.ok and "sorter cannot meet its deadline of 40 ms" in survey.faults[0]


@in_loop
async def test_swapped_words_are_doubted_and_shown_in_all_four_orders():
    config = config_of("modbus", emulator={"swap_words": True})
    async with Plc(config, SMALL) as plc:
        await scanned(plc, 0x00011171)
        _, tags = await probed(config)
        survey, _ = await probed(config, word_order="little")
    assert "swapped" in tags[TOTE].doubt and "swapped" in tags["sorter.plc.serial"].doubt
    orders = {label[:4]: value for label, value in tags[TOTE].alternatives.items() if "order" in label}
    assert orders == {"ABCD": 0x11710001, "CDAB": 0x00011171, "BADC": 0x71110100, "DCBA": 0x01007111}
    assert not any(each.doubt or each.fault for each in survey.findings)


@in_loop
async def test_an_address_that_is_off_by_one_is_betrayed_by_its_neighbour():
    site = {HEARTBEAT: {"address": 1000}, "sorter.controller.heartbeat": {"address": 1001}}
    config = config_of("modbus", tags=site)
    async with Plc(config, SMALL):
        shifted = {name: {"address": each["address"] + 1} for name, each in site.items()}
        survey, tags = await probed(config, listen_seconds=0.5, tags=shifted)
    assert "The register before it moves: check address_base" in tags[HEARTBEAT].fault
    assert tags[HEARTBEAT].alternatives["one address lower"] > 0
    assert "no such address" in tags["sorter.controller.heartbeat"].fault
    assert sum(not each.found for each in survey.findings) == 1 and not survey.faults


@in_loop
async def test_a_device_that_takes_only_short_requests_has_its_limit_found():
    config = config_of("modbus", emulator={"max_registers": 50})
    async with Plc(config, SMALL):
        survey, _ = await probed(config)
        assert (await probed(config, max_registers=50))[0].ok
    assert all(each.found for each in survey.findings)
    assert len(survey.faults) == 1 and "set max_registers = 50" in survey.faults[0]


@in_loop
async def test_a_retained_status_is_no_sign_of_life_and_a_retained_command_is_doubted():
    config = config_of("mqtt")
    async with Plc(config, SMALL) as plc:
        plc.beating = False
        heard = []
        other = MqttSession(config, "controller", lambda topic, *_: heard.append(topic))
        await other.open(["twin/#", "site/#"])
        messages = {
            "twin/sorter/controller/a/divert/head": b'{"seq": 0}',
            "twin/sorter/plc/scanner2/scan/1": b'{"tote": "seven"}',
            "site/line1/boot": b"1",
        }
        other.publish(messages.items(), retain=True)
        await until(lambda: set(messages) <= set(heard))
        misspelt = {"sorter.plc.boot": {"topic": "site/line-1/boot", "field": ""}}
        _, tags = await probed(config, listen_seconds=1, heartbeat_seconds=0.5, tags=misspelt)
        await other.close()
    assert "the broker holds an old value" in tags[HEARTBEAT].fault
    assert "retained" in tags["sorter.a.divert.seq"].doubt
    assert "not a number; it reads 'seven'" in tags[TOTE].fault
    assert (tags["sorter.plc.boot"].found, tags["sorter.plc.boot"].near_matches) == (
        False,
        ["site/line1/boot"],
    )
    assert tags["sorter.scanner2.scan.0.tote"].found is None


@pytest.mark.parametrize("scheme", SCHEMES)
@in_loop
async def test_a_peer_that_stays_silent_is_unreachable(scheme):
    held = []
    async with await asyncio.start_server(lambda _, writer: held.append(writer), "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        config = link_config(scheme, port=port, timeout_seconds=0.1, watchdog_seconds=0.1)
        survey = await probe_link(address_map(config, SMALL), {})
        for writer in held:
            writer.close()
    assert "no answer within" in survey.unreachable
