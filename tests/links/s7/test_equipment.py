"""What real CPUs do to their clients, played by the emulator."""

import asyncio
import contextlib
import random

import pytest
from snap7 import AsyncClient

from plc_emulators.servers import server_for
from tests.links.rig import DIVERTS, SCANS, SORTER, Driver, Plc, changed, exchange, in_loop, link_config
from tests.proxy import Proxy
from twin.core.errors import LinkError
from twin.core.signals import Layout
from twin.links.connect import driving_link, reading_link
from twin.links.probe import probe_link
from twin.links.protocols import address_map
from twin.links.s7 import frames
from twin.links.s7.notation import parse
from twin.links.s7.session import Session, WritingSession

BARCODES, ORDERS = "sorter.scanner2.scan.*.barcode", "sorter.picking.pick.*.order"
BLOCKS = {block.name: block for block in SORTER.blocks}


@contextlib.asynccontextmanager
async def opened(link, *arguments):
    try:
        await link.open(*arguments)
        yield link
    finally:
        await link.close()


@contextlib.asynccontextmanager
async def serving(config):
    server, written = server_for(config, [SORTER]), {}
    await server.start(written.__setitem__, lambda: None)
    try:
        yield server, written
    finally:
        await server.stop()


async def probed(config, layouts=(SORTER,), chosen=()):
    return await probe_link(address_map(config, layouts), {}, chosen)


@pytest.mark.parametrize(
    ("vendor", "keys", "cause"),
    [
        ({"put_get": False}, {}, "TIA Portal.*Permit access with PUT/GET"),
        ({"optimized": True}, {}, 'DB100 is too short, or optimized.*untick "Optimized block access"'),
        ({"cpu_slot": 2}, {}, "rack 0, slot 1.*slot 2 of an S7-300"),
        ({}, {"db": 7}, "has no DB7.*TIA Portal"),
    ],
)
@in_loop
async def test_a_refusal_says_what_to_change_in_tia_portal(vendor, keys, cause):
    config = link_config("s7", emulator=vendor)
    async with Plc(config) as plc:
        with pytest.raises(LinkError, match=cause):
            await Driver(changed(config, **keys)).__aenter__()
        survey = await probed(changed(config, **keys))
    with pytest.raises(LinkError, match=cause):
        raise LinkError(survey.unreachable or survey.findings[0].fault)
    assert not plc.written


@in_loop
async def test_a_small_cpu_in_slot_2_carries_strings_that_are_longer_than_a_request():
    tags = {BARCODES: {"address": "DB1.DBB0", "length": 254, "stride": 256}}
    tags[ORDERS] = {"address": "DB2.DBB0", "length": 254, "stride": 256}
    config = link_config("s7", slot=2, tags=tags, emulator={"pdu_bytes": 240, "cpu_slot": 2})
    pick = BLOCKS["sorter.picking.pick.0"]
    values = tuple("ORDER-1" if tag.name.endswith(".order") else tag.type.zero for tag in pick.tags)
    async with Plc(config) as plc, Driver(config) as driver:
        await exchange(plc, driver)
        await driver.link.write([(pick, values)])
        assert await driver.link.read([pick]) == [(pick, values)]


@in_loop
async def test_a_block_that_was_made_for_other_cells_is_never_written():
    config = link_config("s7")
    async with Plc(config, [Layout("other", SORTER.signals), SORTER]) as plc:
        with pytest.raises(LinkError, match=r"DB100 was not made for these cells.*--format db"):
            await Driver(config).__aenter__()
        assert (
            "was not made for these cells" in (await probed(changed(config, watchdog_seconds=0.1))).faults[0]
        )
    assert not plc.written


@in_loop
async def test_a_string_of_another_length_is_never_written():
    config = link_config("s7", tags={ORDERS: {"address": "DB2.DBB0", "length": 20, "stride": 40}})
    ours = changed(config, tags={ORDERS: {"address": "DB2.DBB0", "length": 19, "stride": 40}})
    async with Plc(config) as plc:
        with pytest.raises(LinkError, match=r"pick.0.order to DB2.DBB0: .*set length = 20"):
            await Driver(ours).__aenter__()
        faults = {each.tag.family: each.fault for each in (await probed(ours)).findings if each.fault}
    assert list(faults) == [ORDERS] and "set length = 20" in faults[ORDERS] and not plc.written


@in_loop
async def test_the_probe_names_just_the_tags_that_are_missing_and_looks_to_either_side():
    config = link_config("s7", tags={"sorter.plc.boot": {"address": "DB1.DBD2"}})
    tags = {"sorter.plc.boot": {"address": "DB1.DBW2"}, "sorter.plc.late": {"address": "DB1.DBD6"}}
    async with Plc(config, boot=9):
        survey = await probed(changed(config, tags=tags), chosen=["sorter.plc.boot"])
    assert [each.tag.name for each in survey.findings if not each.found] == ["sorter.plc.late"]
    assert survey.findings[0].alternatives == {"at DB1.DBW0": 0, "at DB1.DBW4": 9}


@in_loop
async def test_a_bit_is_written_alone_and_the_emulator_refuses_its_whole_byte():
    wave, scan = BLOCKS["sorter.induction.wave.0"], SCANS.slots[0]
    tags = {f"{wave.name}.release": {"address": "%M5.3"}, f"{scan.name}.status": {"address": "%M5.4"}}
    config = link_config("s7", tags=tags)
    async with serving(config) as (server, written), opened(WritingSession(config)) as raw:
        await server.publish([(scan, (1, "", 1, 0, 0, 0, 1))])
        async with opened(driving_link(config, [SORTER]), [], None) as link:
            for release, byte in ((True, b"\x18"), (False, b"\x10")):
                await link.write([(wave, (1, release, 0, 0, 0, 1))])
                assert (await raw.read([parse("%MB5")]))[0].data == byte and written[wave][1] is release
        assert (
            await raw.write(parse("%MB5"), b"\0") == await raw.write(parse("%M5.4"), b"\0") == frames.DENIED
        )


@in_loop
async def test_a_value_that_does_not_fit_stops_the_whole_write():
    config = link_config("s7", tags={"sorter.diverter.divert.1.lane": {"address": "%MB0"}})
    async with serving(config) as (_, written), opened(driving_link(config, [SORTER]), [], None) as link:
        with pytest.raises(LinkError, match=r"divert.1.lane: .*range of BYTE"):
            await link.write([(DIVERTS.slots[1], (1, 300, 0, 0, 0, 0, 1)), (DIVERTS.head, (0, 1))])
    assert not written


@pytest.mark.parametrize("connect", [reading_link, driving_link])
@in_loop
async def test_a_message_that_changes_between_two_requests_is_never_handed_over_torn(connect, monkeypatch):
    far = {BARCODES: {"address": "DB1.DBB0", "length": 200, "stride": 202}}
    config, slot, read = (
        link_config("s7", tags=far, emulator={"pdu_bytes": 240}),
        SCANS.slots[1],
        Session.read,
    )
    totes = []

    async def read_and_change(session, spans):
        if totes:
            tote = totes.pop()
            await server.publish([(slot, (tote, f"t{tote}", 0, 0, 0, 0, tote))])
        return await read(session, spans)

    monkeypatch.setattr(Session, "read", read_and_change)
    async with serving(config) as (server, _), opened(connect(config, [SORTER]), [], None) as link:
        totes += [2, 1]
        assert await link.read([slot]) == [(slot, (2, "t2", 0, 0, 0, 0, 2))]
        totes += range(100)
        assert await link.read([slot]) == []


@in_loop
async def test_an_idle_cell_costs_one_request_a_poll_and_an_answer_three():
    config = link_config("s7", interval_seconds=60)
    async with serving(config):
        with Proxy(config.port, record=True) as proxy:
            watched = [block for block in SORTER.blocks if block.watched]
            async with opened(
                driving_link(changed(config, proxy.port), [SORTER]), watched, lambda *_: 0
            ) as link:
                sent = proxy.conversations[0].to_server
                sent.clear()
                await link.read(watched)
                await link.read([SCANS.slots[1]])
                await link.write([(DIVERTS.slots[1], (1, 3, 0, 0, 0, 0, 1)), (DIVERTS.head, (0, 1))])
    functions = [message[10] for _, message in frames.Stream().feed(bytes(sent))]
    assert functions == [frames.READ, frames.READ, frames.WRITE, frames.WRITE]


@in_loop
async def test_python_snap7_s_own_client_reads_the_emulator():
    config = link_config("s7")
    async with Plc(config, boot=70_001), AsyncClient() as client:
        await client.connect("127.0.0.1", 0, 1, config.port)
        assert (await client.db_read(100, 0, 2000))[4:8] == (70_001).to_bytes(4)


def test_a_stream_may_be_split_at_any_byte_and_a_message_may_come_in_parts():
    sent = frames.data_packet(b"first") + b"\3\0\0\x09\2\xf0\0se" + frames.data_packet(b"cond")
    for cut in range(len(sent)):
        stream = frames.Stream()
        assert [each for _, each in (*stream.feed(sent[:cut]), *stream.feed(sent[cut:]))] == [
            b"first",
            b"second",
        ]


@in_loop
async def test_garbled_requests_cost_their_own_connection_at_most():
    config, draw, crashes = link_config("s7"), random.Random(1), []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: crashes.append(context))
    write = "320100000001000e00060501120a1002000200648400 0020 00040010 0001"  # at the PLC's own DB100.DBW4
    read = "320100000001000e00000401120a1002000200648400 0020"
    samples = [frames.data_packet(bytes.fromhex(each)) for each in (read, write)]
    async with Plc(config) as plc:
        for _ in range(300):
            packet = bytearray(draw.choice([*samples, frames.connect_packet(1, 0, 1)]))
            packet[draw.randrange(len(packet))] = draw.choice([0, 1, 255, draw.randrange(256)])
            reader, writer = await asyncio.open_connection("127.0.0.1", config.port)
            writer.write(packet)
            writer.write_eof()
            with contextlib.suppress(ConnectionError):
                await reader.read()
            writer.close()
        async with Driver(config) as driver:
            await exchange(plc, driver)
    assert not crashes
