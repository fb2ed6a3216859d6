"""Our S7 link on the C++ Snap7 server, and our emulator under nodes7."""

import asyncio
import contextlib
import json
import subprocess
from dataclasses import replace

import pytest
import snap7
from snap7 import util

from plc_emulators.scan import Emulator
from tests.interop.test_foreign_peers import HERE, LANE, output_of, tote_at_the_scanner
from tests.links.rig import SORTER, Driver, answer, in_loop, link_config, until
from tests.live import SMALL, drive, link
from tests.plants import run_of
from tests.proxy import free_port
from twin.core.errors import LinkError
from twin.core.tags import Side
from twin.links.probe import probe_link
from twin.links.protocols import address_map

NUMBERS = {"UINT": "uint", "UDINT": "udint", "DINT": "dint", "REAL": "real"}


@pytest.fixture
def node(peer, missing):
    if not all((HERE / "node_modules" / name).is_dir() for name in ("node-snap7", "nodes7")):
        missing("run: npm install --prefix tests/interop --no-package-lock")
    return peer("node")


@contextlib.contextmanager
def snap7_cpu(node, port, sizes):
    """Yields python-snap7's client, through which a test plays the CPU's program."""
    command = [node, HERE / "s7_server.js", str(port), *(f"{db}={size}" for db, size in sizes.items())]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout.readline() == "ready\n"
        with snap7.Client() as program:
            program.connect("127.0.0.1", 0, 1, port)
            yield program


def size_of(addresses):
    return max(place.at.offset + place.at.width for _, _, place in addresses.items())


class Program:
    """Keeps the models' tags in a foreign server's DB100, coded by python-snap7 and not by us."""

    def __init__(self, cpu, addresses):
        self._cpu, self._addresses, self._size = cpu, addresses, size_of(addresses)
        theirs = [block for block in addresses.blocks if block.writer is Side.CONTROLLER]
        self._seen = {block: block.zeros for block in sorted(theirs, key=lambda block: block.watched)}

    async def start(self, on_block, on_fresh):
        self._task = asyncio.create_task(self._watch(on_block))
        on_fresh()

    async def stop(self):
        self._task.cancel()

    async def publish(self, writes):
        for block, values in writes:
            places = self._addresses.of(block)
            start, data = places[0].at.offset, bytearray(sum(place.at.width for place in places))
            for place, value in zip(places, values, strict=True):
                at = place.at.offset - start
                if place.type == "S7STRING":
                    util.set_string(data, at, value, 32)
                elif place.type == "BOOL":
                    util.set_bool(data, at, 0, value)
                else:
                    getattr(util, f"set_{NUMBERS[place.type]}")(data, at, value)
            self._cpu.db_write(100, start, data)

    async def _watch(self, on_block):
        while True:
            await asyncio.sleep(0.003)
            data = self._cpu.db_read(100, 0, self._size)
            for block, seen in self._seen.items():
                values = tuple(self._value(data, place) for place in self._addresses.of(block))
                if values != seen:
                    self._seen[block] = values
                    on_block(block, values)

    @staticmethod
    def _value(data, place):
        if place.type == "BOOL":
            return util.get_bool(data, place.at.offset, 0)
        return getattr(util, f"get_{NUMBERS.get(place.type, 'string')}")(data, place.at.offset)


@in_loop
async def test_the_sorter_completes_its_orders_through_a_snap7_server(node):
    run = run_of("sorter", overrides=link("s7"), **SMALL["sorter"])
    config = run.plant.links["plc"]
    addresses = address_map(config, [run.plant.layouts["sorter"]])
    with snap7_cpu(node, config.port, {100: size_of(addresses)}) as cpu:
        emulator = Emulator(replace(run, duration_seconds=float("inf")), 5000, lockstep=True)
        emulator.servers["plc"] = Program(cpu, addresses)
        await emulator.start()
        scanning = asyncio.create_task(emulator.scan_until_over())
        summary = await drive(run)
        assert (await probe_link(addresses, {})).ok
        scanning.cancel()
        await emulator.stop()
    assert emulator.summary(drained=True)["violations"] == []
    assert summary["orders"]["completed"] == summary["orders"]["accepted"] > 0


@in_loop
async def test_plain_channels_on_a_snap7_server_leave_every_other_bit_alone(node):
    scan, divert = "sorter.scanner2.scan", "sorter.diverter.divert"
    tags = {
        f"{scan}.trigger": {"address": "DB10.DBX0.0"},
        f"{scan}.ack": {"address": "DB10.DBX0.1"},
        f"{scan}.tote": {"address": "%MW20"},
        f"{scan}.barcode": {"address": "DB10.DBB2", "length": 9},
        f"{scan}.status": {"value": 0},
        f"{divert}.trigger": {"address": "DB10.DBX0.6"},
        f"{divert}.ack": {"address": "%I0.1"},
        f"{divert}.tote": {"address": "DB10.DBD14"},
        f"{divert}.lane": {"address": "DB10.DBB19"},
        f"{divert}.guard": {"value": 0},
    }
    config = link_config("s7", tags=tags, plain={name: {"trigger": "edge"} for name in (scan, divert)})
    block = bytearray(b"\xbc\xa5\x09\x03A/1" + b"\xa5" * 15)
    with snap7_cpu(node, config.port, {10: len(block)}) as cpu:
        cpu.db_write(10, 0, block)
        cpu.mb_write(20, 2, bytearray((300).to_bytes(2)))
        async with Driver(config) as driver:
            await until(lambda: driver.ends[0].owning)
            cpu.db_write(10, 0, bytearray(b"\xbd"))
            await until(lambda: cpu.db_read(10, 0, 1) == b"\xff")
        block[0], block[14:18], block[19] = 0xFF, (300).to_bytes(4), answer(300).lane
        assert cpu.db_read(10, 0, len(block)) == block
    assert driver.scans == [(300, "A/1", 0)]


@pytest.mark.parametrize(("sizes", "cause"), [({7: 10}, "has no DB100"), ({100: 500}, "DB100 is too short")])
@in_loop
async def test_a_snap7_server_s_refusals_are_understood(node, sizes, cause):
    config = link_config("s7")
    with snap7_cpu(node, config.port, sizes), pytest.raises(LinkError, match=f"{cause}.*TIA Portal"):
        await Driver(config).__aenter__()


def for_nodes7(place):
    kind = {"UINT": "WORD", "UDINT": "DWORD", "BOOL": "X", "S7STRING": "S"}.get(place.type, place.type)
    return f"DB{place.at.db},{kind}{place.at.offset}" + {"X": ".0", "S": ".32"}.get(kind, "")


@in_loop
async def test_nodes7_reads_every_tag_and_commands_a_divert(node):
    async with tote_at_the_scanner(f"s7://127.0.0.1:{free_port()}") as config:
        listed = {tag.name: for_nodes7(place) for _, tag, place in address_map(config, [SORTER]).items()}
        read = json.loads(await output_of(node, HERE / "s7_client.js", config.port, LANE, json.dumps(listed)))
    assert read.pop("refused") and read["plc.boot"] != 0
    assert len(read) == len(SORTER.tags)
    assert (read["scanner2.scan.1.tote"], read["scanner2.scan.1.barcode"]) == (1, "ORDER-42/1")
    assert (read["induction.wave.0.release"], read["picking.pick.0.order"]) == (True, "by nodes7")
