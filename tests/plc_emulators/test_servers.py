"""The emulator's servers, as a client that makes mistakes meets them."""

import asyncio
import socket
import subprocess
import sys

import pytest
from asyncua import Client, ua
from pymodbus.client import AsyncModbusTcpClient

from plc_emulators.servers import server_for
from tests.links.rig import (
    DIVERTS,
    EVERY_SCHEME,
    SORTER,
    Driver,
    Plc,
    exchange,
    in_loop,
    link_config,
    listening,
    until,
)
from twin.core.errors import LinkError
from twin.links.protocols import address_map


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
@in_loop
async def test_a_port_in_use_is_a_link_error(scheme):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        config = link_config(scheme, port=squatter.getsockname()[1], timeout_seconds=0.05)
        with pytest.raises(LinkError, match=config.url):
            await server_for(config, [SORTER]).start(None, None)


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
@in_loop
async def test_a_client_of_another_protocol_does_no_harm(scheme):
    config = link_config(scheme)
    async with Plc(config) as plc:
        _, writer = await asyncio.open_connection("127.0.0.1", config.port)
        writer.write(b"GET / HTTP/1.1\r\nHost: plc\r\n\r\n" * 50)
        async with Driver(config) as driver:
            await exchange(plc, driver, [1])
        writer.close()


@in_loop
async def test_a_bad_modbus_write_is_refused_whole(caplog):
    config = link_config("modbus")
    addresses = address_map(config, [SORTER])
    wave = addresses.of(SORTER.commands[2].slots[0])[0].offset
    end = max(register.offset for _, _, register in addresses.items())
    async with Plc(config) as plc, AsyncModbusTcpClient("127.0.0.1", port=config.port, timeout=60) as client:
        assert (await client.write_registers(end, [1, 1])).exception_code == 2
        assert (await client.write_registers(0, [0, 9])).exception_code == 2
        assert (await client.write_registers(wave, [0, 5, 7])).exception_code == 3
        assert (await client.read_holding_registers(end, count=2)).exception_code == 2
        for offset, words in [(end, [0]), (0, [0, 1]), (wave, [0, 0, 0])]:
            assert (await client.read_holding_registers(offset, count=len(words))).registers == words
    assert not plc.written
    assert f"no writable holding offset {end + 1}" in caplog.text
    assert "wave.0.release: 7 is outside the range of BOOL" in caplog.text


@pytest.mark.parametrize(
    ("tag", "value", "status"),
    [
        ("sorter.plc.owner", ua.Variant(1, ua.VariantType.UInt32), "BadNotWritable"),
        ("sorter.diverter.divert.seq", ua.Variant(1), "BadTypeMismatch"),
        ("sorter.diverter.divert.seq", ua.Variant([1], ua.VariantType.UInt16), "BadTypeMismatch"),
        ("sorter.packing.close.0.order", ua.Variant("x" * 100_000), "BadOutOfRange"),
    ],
)
@in_loop
async def test_a_bad_opc_ua_write_is_refused(tag, value, status, caplog):
    config = link_config("opc.tcp")
    async with Plc(config) as plc, Client(config.url, 60, 60) as client:
        node = client.get_node(f"ns=2;s={tag}")
        with pytest.raises(getattr(ua.uaerrors, status)):
            await node.write_value(value)
        assert not await node.read_value()
    assert not plc.written
    assert f"{tag} ignored: {status}" in caplog.text


@in_loop
async def test_opc_ua_tags_can_be_browsed_and_republishing_ends():
    config = link_config("opc.tcp")
    async with Plc(config), Client(config.url, 60, 60) as client:
        node = await client.nodes.objects.get_child(["2:sorter", "2:diverter", "2:divert", "2:3", "2:lane"])
        assert node.nodeid.Identifier == DIVERTS.slots[3].tags[1].name
        assert (await node.read_description()).Text == DIVERTS.slots[3].tags[1].meaning
        assert await node.read_data_type_as_variant_type() == ua.VariantType.UInt16
        subscription = await client.create_subscription(50, None)
        with pytest.raises(ua.uaerrors.BadMessageNotAvailable):
            await client.uaclient.session.republish(subscription.subscription_id, 999)


@in_loop
async def test_the_embedded_broker_comes_back_if_it_dies():
    config = link_config("mqtt")
    async with Plc(config) as plc:
        first = plc.server._broker._process
        first.kill()
        await until(lambda: plc.server._broker._process not in (first, None) and plc.server._session)
        async with Driver(config) as driver:
            await exchange(plc, driver, [1])
    assert not listening(config.port)


EMULATOR = """
import asyncio, sys
from plc_emulators.mqtt.broker import Broker
from twin.links.protocols import read_link
broker = Broker(read_link({"url": sys.argv[1]}))
asyncio.run(broker.start_if_needed())
print("ready", flush=True)
sys.stdin.read()
"""


def test_the_embedded_broker_is_quiet_and_dies_with_a_killed_emulator():
    config = link_config("mqtt")
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", EMULATOR, config.url], text=True, **pipes) as emulator:
        assert emulator.stdout.readline() == "ready\n"
        assert listening(config.port)
        emulator.kill()
        assert emulator.communicate() == ("", "")
    asyncio.run(until(lambda: not listening(config.port)))
