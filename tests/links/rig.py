"""Both ends of a real link, without a model or a controller behind them."""

import asyncio
import contextlib
import functools
import socket
import subprocess
import time

from plc_emulators.servers import server_for
from tests.proxy import free_port
from twin.cells.sorter.signals import SIGNALS, Divert, Scan
from twin.core.ends import ControllerEnd, PlcEnd
from twin.core.signals import Layout
from twin.links.connect import driving_link
from twin.links.protocols import address_map, read_link

SCHEMES = ("opc.tcp", "modbus", "mqtt", "s7")
EVERY_SCHEME = (*SCHEMES, "telegram")  # which has no tags to bind, probe or watch
SORTER = Layout("sorter", SIGNALS)
SCANS = next(each for each in SORTER.reports if each.channel.message is Scan)
DIVERTS = next(each for each in SORTER.commands if each.channel.message is Divert)


def in_loop(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(test(*args, **kwargs))

    return run


async def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        await asyncio.sleep(0.005)
    return result


def link_config(scheme, layouts=(SORTER,), port=None, **keys):
    """Patient, since the machine may be busy."""
    keys = {"timeout_seconds": 30, "heartbeat_seconds": 0.05, "interval_seconds": 0.005} | keys
    config = read_link({"url": f"{scheme}://127.0.0.1:{port or free_port()}", **keys})
    address_map(config, layouts).check()
    return config


def changed(config, port=None, **keys):
    url = config.url.replace(f":{config.port}", f":{port or config.port}")
    return read_link(config.model_dump() | keys | {"url": url})


class Plc:
    """Keeps the handshake on the emulator's server, and collects the commands that it takes."""

    def __init__(self, config, layouts=(SORTER,), boot=1):
        self.config, self.server = config, server_for(config, layouts)
        self.ends = [PlcEnd(layout, boot, watchdog_seconds=0) for layout in layouts]
        self.commands, self.written = [], []
        self.beating = True
        self._end_of = {block: end for end in self.ends for block in end.layout.blocks}

    async def __aenter__(self):
        await self.start()
        await self._scan(beat=True)
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_):
        self._task.cancel()
        await self.server.stop()

    async def start(self):
        await self.server.start(self._see, lambda: [end.republish() for end in self.ends])

    def scan(self, tote, cell=0):
        self.ends[cell].report(Scan(tote, f"größe/{tote}", 0), 0)

    def _see(self, block, values):
        self.written.append((block, values))
        self._end_of[block].see(block, values, 0)

    async def _scan(self, beat):
        for end in self.ends:
            self.commands += iter(functools.partial(end.take, 0), None)
            if beat:
                end.beat(0)
            await self.server.publish(end.writes())

    async def _run(self):
        while True:
            for step in range(10):
                await asyncio.sleep(self.config.heartbeat_seconds / 10)
                await self._scan(beat=self.beating and not step)


class Driver:
    """Answers each scan with a divert to the lane ``tote % 12 + 1``. Each ``async with`` is a connection."""

    def __init__(self, config, layouts=(SORTER,), deadline_seconds=10):
        self._deadline_seconds = deadline_seconds
        self.config, self.layouts, self.link = config, layouts, None
        self.ends = [ControllerEnd(layout, 7) for layout in layouts]
        self.reports, self.lives = [], 0
        self._end_of = {block: end for end in self.ends for block in end.layout.blocks}

    async def __aenter__(self):
        self.link = driving_link(self.config, self.layouts, self.link, self._deadline_seconds)
        try:
            await self.link.open([block for end in self.ends for block in end.watched], self._see)
        except BaseException:
            await self.link.close()
            raise
        self.task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_):
        self.task.cancel()
        await asyncio.gather(self.task, return_exceptions=True)
        await self.link.close()
        for end in self.ends:
            end.disconnect()

    @property
    def scans(self):
        return [report for report in self.reports if type(report) is Scan]

    def _see(self, block, values):
        self._end_of[block].see(block, values)

    async def _run(self):
        while True:
            for write in await self.link.read([block for end in self.ends for block in end.unread()]):
                self._see(*write)
            for end in self.ends:
                self.lives += bool(end.join())
                while end.ready and (frame := end.inbox.take()):
                    self.reports.append(frame.message)
                    if type(frame.message) is Scan:
                        end.send(answer(frame.message.tote), 0)
            await self.link.write([write for end in self.ends for write in end.writes()])
            await asyncio.sleep(0.002)


def answer(tote):
    return Divert(tote, tote % 12 + 1, 0)


async def exchange(plc, driver, totes=range(70_001, 70_021)):
    """More totes than a ring holds, with numbers that need both words, each answered exactly once."""
    before = len(plc.commands)
    for tote in totes:
        plc.scan(tote)
    await until(lambda: len(plc.commands) >= before + len(totes) or driver.task.done())
    if driver.task.done():
        driver.task.result()
    assert plc.commands[before:] == [answer(tote) for tote in totes]
    assert driver.scans[-len(totes) :] == [Scan(tote, f"größe/{tote}", 0) for tote in totes]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def mosquitto(program, folder, port, *settings):
    path = folder / "mosquitto.conf"
    lines = [f"listener {port} 127.0.0.1", "set_tcp_nodelay true", *(settings or ["allow_anonymous true"])]
    path.write_text("\n".join(lines) + "\n")
    with subprocess.Popen([program, "-c", path], stderr=subprocess.DEVNULL) as broker:
        try:
            while not listening(port):
                assert broker.poll() is None, "Mosquitto did not start"
                time.sleep(0.01)
            yield broker
        finally:
            broker.kill()


def trust_the_rejected(folder):
    (path,) = folder.glob("rejected/*")
    path.rename(folder / "trusted" / path.name)
    return path
