"""The floor under each protocol: a device and a client on the bare library, with no handshake or journal.

The device publishes a tote's number, and the client, in a process of its own, writes it back.
"""

import asyncio
import json
import multiprocessing
import socket
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import snap7
from asyncua import Client, ua
from paho.mqtt.client import Client as MqttClient
from paho.mqtt.enums import CallbackAPIVersion
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from plc_emulators.opcua.space import standard_server
from twin.links.config import LinkConfig
from twin.links.lifeline import silence

_SCAN, _DIVERT = "ns=1;s=scan", "ns=1;s=divert"
_WRITE_REGISTER = 6
_S7_WRITTEN = 0x40000
_PATIENCE_SECONDS = 60


def round_trip_seconds(link: LinkConfig, scans: int, gap_seconds: float) -> list[float]:
    silence("asyncua")
    silence("pymodbus")
    silence("snap7")
    if link.protocol == "mqtt":
        return _mqtt_device(link, scans, gap_seconds)
    device = {"opcua": _opcua_device, "modbus": _modbus_device, "s7": _s7_device, "telegram": _socket_device}[
        link.protocol
    ]
    return asyncio.run(device(link, scans, gap_seconds))


@contextmanager
def _client(link: LinkConfig) -> Iterator[None]:
    process = multiprocessing.get_context("spawn").Process(target=_answer_for_ever, args=(link,))
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


def _answer_for_ever(link: LinkConfig) -> None:
    silence("asyncua")
    if link.protocol == "mqtt":
        _mqtt_client(link)
    else:
        asyncio.run(
            {"opcua": _opcua_client, "modbus": _modbus_client, "s7": _s7_client, "telegram": _socket_client}[
                link.protocol
            ](link)
        )


async def _timed(
    publish: Callable[[int], Awaitable[object]], answers: asyncio.Queue[float], scans: int, gap_seconds: float
) -> list[float]:
    """The client's first answer, to tote 0, says that it is there."""
    due, times = await asyncio.wait_for(answers.get(), _PATIENCE_SECONDS), []
    for tote in range(1, scans + 1):
        due += gap_seconds
        await asyncio.sleep(due - time.perf_counter())
        scanned_at = time.perf_counter()
        await publish(tote)
        times.append(await asyncio.wait_for(answers.get(), _PATIENCE_SECONDS) - scanned_at)
    return times


async def _opcua_device(link: LinkConfig, scans: int, gap_seconds: float) -> list[float]:
    answers: asyncio.Queue[float] = asyncio.Queue()
    server = await standard_server()
    server.set_endpoint(link.url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    scan = await server.nodes.objects.add_variable(_SCAN, "1:scan", 0)
    divert = await server.nodes.objects.add_variable(_DIVERT, "1:divert", -1)
    await divert.set_writable()

    async def answered(*_: object) -> None:
        answers.put_nowait(time.perf_counter())

    server.iserver.aspace.add_datachange_callback(divert.nodeid, ua.AttributeIds.Value, answered)
    async with server:
        with _client(link):
            return await _timed(scan.write_value, answers, scans, gap_seconds)


async def _opcua_client(link: LinkConfig) -> None:
    async with Client(link.url) as client:
        divert = client.get_node(_DIVERT)

        class Handler:
            async def datachange_notification(self, node: object, tote: int, data: object) -> None:
                await divert.write_value(tote)

        subscription = await client.create_subscription(1000 * link.interval_seconds, Handler())
        await subscription.subscribe_data_change(client.get_node(_SCAN), sampling_interval=0)
        await asyncio.Event().wait()


async def _modbus_device(link: LinkConfig, scans: int, gap_seconds: float) -> list[float]:
    answers: asyncio.Queue[float] = asyncio.Queue()

    async def accessed(code: int, start: int, address: int, count: int, held: object, written: Any) -> None:
        if code == _WRITE_REGISTER and written:
            answers.put_nowait(time.perf_counter())

    device = SimDevice(1, SimData(0, count=2, datatype=DataType.REGISTERS), action=accessed)
    server = ModbusTcpServer(device, address=(link.host, link.port))
    await server.serve_forever(background=True)
    try:
        with _client(link):
            return await _timed(
                lambda tote: server.async_setValues(1, 16, 0, [tote]), answers, scans, gap_seconds
            )
    finally:
        await server.shutdown()


async def _modbus_client(link: LinkConfig) -> None:
    async with AsyncModbusTcpClient(link.host, port=link.port) as client:
        due, answered = time.perf_counter(), None
        while True:
            (tote,) = (await client.read_holding_registers(0)).registers
            if tote != answered:
                await client.write_register(1, answered := tote)
            due = max(due + link.interval_seconds, time.perf_counter())
            await asyncio.sleep(due - time.perf_counter())


async def _s7_device(link: LinkConfig, scans: int, gap_seconds: float) -> list[float]:
    answers: asyncio.Queue[float] = asyncio.Queue()
    loop, block = asyncio.get_running_loop(), bytearray(4)

    def accessed(event: snap7.SrvEvent) -> None:
        if event.EvtCode == _S7_WRITTEN:
            loop.call_soon_threadsafe(answers.put_nowait, time.perf_counter())

    async def publish(tote: int) -> None:
        block[:2] = tote.to_bytes(2)

    with snap7.Server(log=False) as server:
        server.register_area(snap7.SrvArea.DB, 1, block)
        server.set_events_callback(accessed)
        server.start_to(link.host, link.port)
        with _client(link):
            return await _timed(publish, answers, scans, gap_seconds)


async def _s7_client(link: LinkConfig) -> None:
    async with snap7.AsyncClient() as client:
        await client.connect(link.host, 0, 1, link.port)
        due, answered = time.perf_counter(), None
        while True:
            if (tote := await client.db_read(1, 0, 2)) != answered:
                await client.db_write(1, 2, answered := tote)
            due = max(due + link.interval_seconds, time.perf_counter())
            await asyncio.sleep(due - time.perf_counter())


async def _socket_device(link: LinkConfig, scans: int, gap_seconds: float) -> list[float]:
    """One line each way on asyncio's streams, with no ack."""
    answers: asyncio.Queue[float] = asyncio.Queue()
    writers: list[asyncio.StreamWriter] = []

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writers.append(writer)
        with suppress(asyncio.CancelledError, ConnectionError):
            async for _ in reader:
                answers.put_nowait(time.perf_counter())
        writer.close()

    async def publish(tote: int) -> None:
        writers[0].write(f"SP{tote:.<208}\n".encode())

    async with await asyncio.start_server(serve, link.host, link.port):
        with _client(link):
            return await _timed(publish, answers, scans, gap_seconds)


async def _socket_client(link: LinkConfig) -> None:
    reader, writer = await asyncio.open_connection(link.host, link.port)
    writer.write(b"WT0\n")
    async for scan in reader:
        writer.write(b"WT" + scan[2:])


def _mqtt(link: LinkConfig, topic: str) -> MqttClient:
    """At QoS 0, like the link, and without paho's thread, which only adds delay."""
    client = MqttClient(CallbackAPIVersion.VERSION2)
    client.connect(link.host, link.port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe(topic)
    return client


def _mqtt_device(link: LinkConfig, scans: int, gap_seconds: float) -> list[float]:
    answers: list[float] = []
    device = _mqtt(link, "divert")
    device.on_message = lambda _, __, message: answers.append(
        json.loads(message.payload) and time.perf_counter()
    )

    def answered_at() -> float:
        give_up_at = time.perf_counter() + _PATIENCE_SECONDS
        while not answers:
            if device.loop() or time.perf_counter() > give_up_at:
                raise TimeoutError("the bare client does not answer")
        return answers.pop()

    with _client(link):
        due, times = answered_at(), []
        for tote in range(1, scans + 1):
            due += gap_seconds
            time.sleep(max(0.0, due - time.perf_counter()))
            scanned_at = time.perf_counter()
            device.publish("scan", json.dumps({"tote": tote}))
            times.append(answered_at() - scanned_at)
    return times


def _mqtt_client(link: LinkConfig) -> None:
    client = _mqtt(link, "scan")

    def answer(scan: dict[str, int]) -> None:
        client.publish("divert", json.dumps({"tote": scan["tote"], "lane": 1}))

    client.on_subscribe = lambda *_: answer({"tote": 0})
    client.on_message = lambda _, __, message: answer(json.loads(message.payload))
    client.loop_forever()
