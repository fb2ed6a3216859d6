"""What real Modbus devices do to their clients, played by the emulator."""

import asyncio
import itertools
import struct

import pytest

from tests.links.rig import SCANS, SORTER, Driver, Plc, changed, exchange, in_loop, link_config, until
from tests.proxy import Proxy
from twin.cells.sorter.signals import SIGNALS, Merged
from twin.core.errors import InputError, LinkError
from twin.core.signals import Layout
from twin.links.connect import reading_link
from twin.links.modbus import stamp
from twin.links.protocols import address_map


def requests_in(conversation):
    """The function, offset and count of each request."""
    data, at = bytes(conversation.to_server), 0
    while at + 12 <= len(data):
        yield struct.unpack_from(">BHH", data, at + 7)
        at += 6 + struct.unpack_from(">H", data, at + 4)[0]


@in_loop
async def test_swapped_words_are_read_once_the_order_is_stated():
    config = link_config("modbus", emulator={"swap_words": True})
    async with Plc(config) as plc:
        with pytest.raises(LinkError, match='set word_order = "little"'):
            await Driver(config).__aenter__()
    assert not plc.written
    async with Plc(config) as plc, Driver(changed(config, word_order="little")) as driver:
        await exchange(plc, driver)


@in_loop
async def test_tags_can_lie_in_any_table_of_any_device():
    scan, divert = "sorter.scanner2.scan.*", "sorter.diverter.divert.*"
    tags = {
        f"{scan}.tote": {"address": 30001, "stride": 2, "device_id": 9, "word_order": "little"},
        f"{scan}.barcode": {"address": 30101, "stride": 8, "length": 15, "byte_order": "little"},
        f"{divert}.lane": {"address": 45001, "stride": 2, "type": "REAL", "scale": 0.1},
        "sorter.scanner1.scan.*.queued": {"address": 10001, "stride": 1},
        "sorter.induction.wave.0.release": {"address": 1},
        "sorter.induction.wave.1.release": {"address": 46001, "bit": 3},
        "sorter.plc.late": {"address": 46001, "bit": 4},
    }
    config = link_config("modbus", tags=tags, address_base="modicon")
    waves = SORTER.commands[2].slots
    async with Plc(config) as plc, Driver(config) as driver:
        plc.ends[0].report(Merged("a", True), 0)
        await exchange(plc, driver)
        assert driver.reports[0] == Merged("a", True)
        assert await plc.server.async_getValues(1, 3, 5002, 2) == [0x42C8, 0]  # lane 10 as the REAL 100.0

        plc.beating = False
        await plc.server.publish([(SORTER.plc, (1, 7, 1, 0, 0, 0, 0))])
        await driver.link.write([(slot, (1, True, 0, 0, 0, 0)) for slot in waves])
        assert await plc.server.async_getValues(1, 1, 0) == [1]
        assert await plc.server.async_getValues(1, 3, 6000) == [0b11000]


@in_loop
async def test_requests_are_split_at_the_limit_and_never_inside_a_value():
    config = link_config("modbus", emulator={"max_registers": 17})
    async with Plc(config) as plc:
        with pytest.raises(LinkError, match="lower max_registers"):
            await Driver(config).__aenter__()
        with Proxy(config.port, record=True) as proxy:
            async with Driver(changed(config, proxy.port, max_registers=17)) as driver:
                await exchange(plc, driver)
    registers = [register for _, _, register in address_map(config, [SORTER]).items()]
    borders = {each.offset for each in registers} | {each.offset + each.width for each in registers}
    borders |= {stamp.OFFSET, stamp.OFFSET + stamp.WIDTH}
    assert all({start, start + count} <= borders for _, start, count in requests_in(proxy.conversations[0]))
    with pytest.raises(InputError, match="a value is never split"):
        link_config("modbus", max_registers=15)


@in_loop
async def test_a_message_that_changes_between_two_requests_is_not_torn():
    config, slot = link_config("modbus", max_registers=17), SCANS.slots[1]
    async with Plc(config) as plc:
        reader = reading_link(config, [SORTER])
        await reader.open([], None)
        serve, numbers = plc.server.async_getValues, iter([1, 2])

        async def change_then_serve(*request):
            for number in itertools.islice(numbers, 1):
                await plc.server.publish([(slot, (number, str(number), 0, 0, 0, 0, number))])
            return await serve(*request)

        plc.server.async_getValues = change_then_serve
        assert await reader.read([slot]) == [(slot, (2, "2", 0, 0, 0, 0, 2))]
        numbers = itertools.count(3)
        assert await reader.read([slot]) == []
        await reader.close()


@in_loop
async def test_a_late_reply_is_never_matched_to_the_next_request():
    config = link_config("modbus")
    async with Plc(config) as plc:
        serve, release, asked = plc.server.async_getValues, asyncio.Event(), []

        async def serve_late(*request):
            asked.append(request)
            await release.wait()
            return await serve(*request)

        reader = reading_link(config, [SORTER])
        await reader.open([], None)
        await reader.read([SORTER.plc])
        plc.server.async_getValues, reader._line._answer_seconds = serve_late, 0.05
        with pytest.raises(LinkError, match="no answer"):
            await reader.read([SCANS.head])
        await until(lambda: asked and not plc.server._server.active_connections)
        release.set()
        with pytest.raises(LinkError, match="no answer"):
            await reader.read([SORTER.controller])
        assert len(asked) == 1
        await reader.close()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tags": {"sorter.plc.boot": {"address": 9000}}}, r"9000 to 9001 \(sorter.plc\): no such address"),
        ({"device_id": 5}, "no device answers to this id"),
    ],
)
@in_loop
async def test_an_address_out_of_range_is_named(keys, message):
    config = link_config("modbus")
    async with Plc(config) as plc:
        with pytest.raises(LinkError, match=message):
            await Driver(changed(config, **keys)).__aenter__()
    assert not plc.written


@pytest.mark.parametrize("counted", [True, False])
@in_loop
async def test_a_poll_of_many_idle_cells_is_one_request_if_the_plc_counts_changes(counted):
    layouts = [Layout(f"cell{number}", SIGNALS) for number in range(20)]
    config, seen = link_config("modbus", layouts), {}
    plc = Plc(config, layouts)
    pages = plc.server._counters.pages
    if not counted:
        plc.server._words[1, "holding"].update(dict.fromkeys(range(pages), 0))
        plc.server._counters = plc.server._counters._replace(pages=0)
    await plc.start()
    with Proxy(config.port, record=True) as proxy:
        reader = reading_link(changed(config, proxy.port), layouts)
        await reader.open(
            [block for end in Driver(config, layouts).ends for block in end.watched], seen.__setitem__
        )
        await until(lambda: len(list(requests_in(proxy.conversations[0]))) > 30)
        last = list(requests_in(proxy.conversations[0]))[-10:]
        await plc.server.publish([(layouts[-1].reports[0].head, (0, 9))])
        await until(lambda: seen[layouts[-1].reports[0].head] == (0, 9))
        await reader.close()
    await plc.server.stop()
    assert (set(last) == {(3, 0, pages)}) == counted
