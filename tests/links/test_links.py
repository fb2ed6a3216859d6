"""What every protocol's link promises."""

import asyncio
import contextlib
import gc
import socket
import time

import pytest

from tests.links.rig import (
    DIVERTS,
    EVERY_SCHEME,
    SCANS,
    SORTER,
    Driver,
    Plc,
    answer,
    changed,
    exchange,
    in_loop,
    link_config,
    until,
)
from tests.proxy import Proxy
from twin.cells.sorter.signals import SIGNALS
from twin.core.errors import InputError, LinkError
from twin.core.signals import Layout
from twin.links.connect import reading_link
from twin.links.lifeline import Lifeline

pytestmark = pytest.mark.parametrize("scheme", EVERY_SCHEME)


@in_loop
async def test_many_cells_share_one_link(scheme):
    layouts = [Layout(f"cell{number}", SIGNALS) for number in range(8)]
    config = link_config(scheme, layouts)
    async with Plc(config, layouts) as plc, Driver(config, layouts) as driver:
        await exchange(plc, driver)
        plc.commands.clear()
        for cell in range(8):
            plc.scan(cell + 1, cell)
        await until(lambda: len(plc.commands) == 8)
    assert sorted(plc.commands) == [answer(tote) for tote in range(1, 9)]


@in_loop
async def test_a_reading_link_sees_both_sides_and_cannot_write(scheme):
    config, seen = link_config(scheme), {}
    if scheme == "telegram":
        with pytest.raises(InputError, match="cannot listen in"):
            reading_link(config, [SORTER])
        return
    async with Plc(config) as plc:
        reader = reading_link(config, [SORTER])
        await reader.open([SORTER.plc, SCANS.head, DIVERTS.head], seen.__setitem__)
        await until(lambda: SORTER.plc in seen)
        assert not plc.written
        assert not hasattr(reader, "write")
        async with Driver(config) as driver:
            await exchange(plc, driver, [5])
            await until(lambda: seen.get(DIVERTS.head, (0, 0))[1] == seen[SCANS.head][1] == 1)
            scan, divert = await reader.read([SCANS.slots[1], DIVERTS.slots[1]])
        await reader.close()
    assert scan[1][:3] == (5, "größe/5", 0)
    assert divert[1][:3] == answer(5)


@in_loop
async def test_a_refused_connection_says_what_to_check(scheme):
    config = link_config(scheme)
    with pytest.raises(LinkError, match=f"{config.url}.* running"):
        await Driver(config).__aenter__()


@in_loop
async def test_a_silent_peer_is_given_up(scheme):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        config = link_config(scheme, port=silent.getsockname()[1], timeout_seconds=0.1)
        with pytest.raises(LinkError, match=r"no answer within 0\.1 s"):
            await Driver(config).__aenter__()


@in_loop
async def test_a_peer_that_talks_nonsense_is_a_link_error(scheme):
    def babble(reader, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 20)
        writer.close()

    async with await asyncio.start_server(babble, "127.0.0.1", 0) as server:
        with pytest.raises(LinkError):
            await Driver(link_config(scheme, port=server.sockets[0].getsockname()[1])).__aenter__()


@in_loop
async def test_our_own_pause_is_not_held_against_the_peer(scheme):
    async def answered_after_our_pause():
        time.sleep(0.1)  # noqa: ASYNC251 (blocking the loop is the point)
        await asyncio.sleep(0)
        await asyncio.sleep(0)
        return "answer"

    assert await Lifeline(link_config(scheme)).answer(answered_after_our_pause(), 0.05) == "answer"


@in_loop
async def test_a_read_can_be_cancelled_at_any_moment(scheme):
    if scheme == "telegram":
        pytest.skip("it has no reader, and its reads never wait")

    async def read_for_ever():
        while True:
            await reader.read([SCANS.slots[0]])
            await asyncio.sleep(0)

    config = link_config(scheme)
    async with Plc(config):
        reader = reading_link(config, [SORTER])
        await reader.open([], lambda *_: None)
        for turns in range(30):
            await reader.read([SCANS.head])
            task = asyncio.create_task(read_for_ever())
            for _ in range(turns):
                await asyncio.sleep(0)
            task.cancel()
            await until(task.done)
            with pytest.raises(asyncio.CancelledError) as caught:
                task.result()
            assert caught.type is asyncio.CancelledError
        await reader.close()


@in_loop
async def test_a_cut_fails_every_method_and_leaves_no_task_behind(scheme):
    config = link_config(scheme)
    async with Plc(config) as plc:
        with Proxy(config.port) as proxy:
            before = asyncio.all_tasks()
            async with Driver(changed(config, proxy.port)) as driver:
                await exchange(plc, driver, [1])
                proxy.cut()
                assert "the connection was lost" in await driver.link.failed()
                with pytest.raises(LinkError):
                    await driver.link.read([SCANS.slots[0]])
                with pytest.raises(LinkError):
                    await driver.link.write([(SORTER.controller, (7, 1))])
            left = [task.get_coro().cr_code.co_filename for task in asyncio.all_tasks() - before]
    assert not [path for path in left if "client" in path or "links" in path]


def hung_up(client):
    try:
        return client.recv(1, socket.MSG_DONTWAIT) == b""
    except OSError as error:
        return isinstance(error, ConnectionError)


@in_loop
async def test_a_client_that_connects_while_the_server_stops_is_dropped_and_does_not_hold_it_up(scheme):
    async def stop():
        await asyncio.sleep(1e-9)  # a timer has its turn after the sockets
        await plc.server.stop()

    config = link_config(scheme)
    async with Plc(config) as plc:
        with contextlib.ExitStack() as stack:
            clients, stopping = [], None
            for turn in range(30):
                with contextlib.suppress(ConnectionError):
                    clients.append(stack.enter_context(socket.create_connection((config.host, config.port))))
                if turn == 5:  # each client is at another step of being accepted
                    stopping = asyncio.create_task(stop())
                await asyncio.sleep(0)
            await until(stopping.done, 10)
            gc.collect()  # asyncio leaves a socket that it accepted at the very end to the collector
            await until(lambda: all(map(hung_up, clients)), 10)


@in_loop
async def test_after_a_server_restart_all_is_read_anew_and_nothing_is_done_twice(scheme):
    config = link_config(scheme)
    driver = Driver(config)
    async with Plc(config) as plc:
        async with driver:
            await exchange(plc, driver, [1, 2])
            await plc.server.stop()
            await driver.link.failed()
        plc.scan(3)
        await plc.start()
        async with driver:
            await until(lambda: len(plc.commands) == 3)
            await exchange(plc, driver, [4])
    assert plc.commands == [answer(tote) for tote in (1, 2, 3, 4)]
    assert driver.lives == 1
