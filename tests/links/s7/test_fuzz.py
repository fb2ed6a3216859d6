"""Arbitrary bytes from a CPU. Each value is taken or marked as unreadable, and good ones still work."""

import asyncio
import contextlib
from random import Random

import pytest

from tests.links.rig import SORTER, Driver, Plc, changed, exchange, in_loop, link_config, until
from twin.core.errors import LinkError
from twin.core.tags import Unreadable
from twin.links.protocols import address_map


@in_loop
async def test_any_bytes_in_a_report_are_taken_or_marked_as_unreadable(monkeypatch):
    config, random = link_config("s7"), Random(0)
    async with Plc(config) as plc, Driver(config) as driver:
        memory, addresses = plc.server._memory, address_map(config, [SORTER])
        publish = memory.publish

        def spoil(block, values):
            publish(block, values)
            for tag, place in zip(block.tags, addresses.of(block), strict=True):
                if tag.name.endswith((".barcode", ".status")):
                    memory._store(place.at, random.randbytes(place.at.width))

        with monkeypatch.context() as patch:
            patch.setattr(memory, "publish", spoil)
            for tote in range(1, 61):
                plc.scan(tote)
            await until(lambda: len(plc.commands) == 60 or driver.task.done())
        assert [scan.tote for scan in driver.scans] == list(range(1, 61))
        assert Unreadable in {type(scan.barcode) for scan in driver.scans}
        await exchange(plc, driver)


@pytest.mark.parametrize("seed", range(12))
@in_loop
async def test_any_reply_costs_at_most_the_connection(seed):
    config, random = link_config("s7"), Random(seed)

    async def relay(reader, writer):
        from_cpu, to_cpu = await asyncio.open_connection("127.0.0.1", config.port)
        with contextlib.closing(writer), contextlib.closing(to_cpu), contextlib.suppress(ConnectionError):
            for _ in range(seed):  # from the very first reply to those of a running link
                to_cpu.write(await reader.read(4096))
                writer.write(await from_cpu.read(4096))
            to_cpu.write(await reader.read(4096))
            reply, garbage = await from_cpu.read(4096), random.randbytes(4096)
            at = random.randrange(4, 22)  # the length stays, so that the reply is looked at
            writer.write(reply[:at] + garbage[at : len(reply)])

    async with Plc(config) as plc, await asyncio.start_server(relay, "127.0.0.1", 0) as garbling:
        with pytest.raises(LinkError):
            async with Driver(changed(config, garbling.sockets[0].getsockname()[1])) as driver:
                raise LinkError(await driver.link.failed())
        async with Driver(config) as driver:
            await exchange(plc, driver)
