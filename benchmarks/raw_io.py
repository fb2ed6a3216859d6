"""How soon `plc-emulator --io` obeys an output and shows an eye's edge, with 200 full belts in real time.

python -m benchmarks.raw_io [modbus] [opcua] [--seconds 30]

The PLC is another process, and both read the same monotonic clock. An output is timed from just before the
PLC sends it until the equipment has it. An edge is timed from when it was due until the PLC has read it, so
its figure includes the PLC's own polling. On Modbus the PLC reads every eye each millisecond, and writes
every output each 10 ms. On OPC UA it subscribes to every eye at 1 ms, and writes what changes.
"""

import asyncio
import gc
import math
import multiprocessing
import socket
import struct
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from statistics import quantiles

from benchmarks.figures import at_most, parser_of
from benchmarks.rig import loopback_url
from plc_emulators.raw_io.cycle import IoEmulator
from twin.links.protocols import protocol_named
from twin.runtime.plant import Run
from twin.runtime.plant.loading import build_plant
from twin.runtime.plant.raw_io import raw_io

LINES, BELTS_IN_LINE = 20, 10
FILLING_SECONDS = 16
WRITE_SECONDS, POLL_SECONDS = 0.01, 0.001
TARGET_MS = 10

Times = tuple[list[float], dict[int, list[float]]]
"""When the toggled output changed, and by eye when it was covered or cleared."""


def run_at(url: str) -> Run:
    """Straight lines at slightly different speeds, so that their edges fall on every phase."""
    belts = [
        {"from": f"p{line}_{at}", "to": f"p{line}_{at + 1}", "length_m": 1.5, "speed_m_per_s": 1 + line / 97}
        for line in range(LINES)
        for at in range(BELTS_IN_LINE)
    ]
    exits = [f"p{line}_{BELTS_IN_LINE}" for line in range(LINES)]
    cell = {
        "kind": "conveyor",
        "link": "plc",
        "belts": belts,
        "rules": [{"to": exits}],
        "demand": {"totes": 10**6},
    }
    link = {"url": url, "interval_seconds": POLL_SECONDS, "timeout_seconds": 30}
    return Run(build_plant({"links": {"plc": link}, "cells": {"c": cell}}))


def modbus_plc(url: str, seconds: float) -> Times:
    """The output that it toggles is the last: the stop of an exit."""
    bits, sent, seen = 2 * LINES * BELTS_IN_LINE, [], defaultdict(list)
    with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2]))) as wire:
        wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def ask(request: bytes) -> bytes:
            wire.sendall(struct.pack(">3HB", 1, 0, len(request) + 1, 1) + request)
            return wire.recv(300)[9:]

        end, eyes = time.monotonic() + seconds, 0
        while (now := time.monotonic()) < end:
            if not sent or now >= sent[-1] + WRITE_SECONDS:
                outputs = 2 ** (bits - len(sent) % 2) - 1
                sent.append(time.monotonic())
                ask(struct.pack(">B2HB", 15, 0, bits, bits // 8) + outputs.to_bytes(bits // 8, "little"))
            changed = eyes ^ (eyes := int.from_bytes(ask(struct.pack(">B2H", 2, 0, bits)), "little"))
            now = time.monotonic()
            while changed:
                seen[eye := changed.bit_length() - 1].append(now)
                changed ^= 1 << eye
            time.sleep(POLL_SECONDS)
    return sent, dict(seen)


def opcua_plc(url: str, seconds: float) -> Times:
    addresses, protocol = raw_io(run_at(url).plant, client=False).links["plc"], protocol_named("opcua")
    places = {block: 2 * place for place, block in enumerate(addresses.inputs)}
    eyes, sent, seen = [False] * 2 * len(places), [], defaultdict(list)

    def see(block, values) -> None:
        for eye, value in enumerate(values, places[block]):
            if value != eyes[eye]:
                eyes[eye] = value
                seen[eye].append(time.monotonic())

    async def drive() -> None:
        link = protocol.load(protocol.driver)(addresses)
        await link.open(addresses.inputs, see)
        gc.freeze()
        end, writes = time.monotonic() + seconds, [(block, (True, True)) for block in addresses.outputs]
        while time.monotonic() < end:
            sent.append(time.monotonic())
            await link.write(writes)
            writes = [(addresses.outputs[-1], (True, not len(sent) % 2))]
            await asyncio.sleep(WRITE_SECONDS)
        await link.close()

    asyncio.run(drive())
    return sent, dict(seen)


async def equipment(url: str, plc, seconds: float) -> tuple[Times, Times, IoEmulator]:
    run = run_at(url)
    emulator = IoEmulator(run, raw_io(run.plant, client=False))
    floor, obeyed, due = emulator.floors["c"], [], defaultdict(list)
    release, entry, end = floor.equipment.release, floor.inputs.entry, floor.inputs.end

    def timed_release(belt: int, is_open: bool) -> None:
        release(belt, is_open)
        if belt == LINES * BELTS_IN_LINE:
            obeyed.append(time.monotonic())

    def timed(show, place: int):
        def edge(belt: int, covered: bool) -> None:
            due[2 * (belt - 1) + place].append(
                emulator.began_at + emulator.slipped_seconds + emulator.env.now
            )
            show(belt, covered)

        return edge

    floor.equipment.release, floor.inputs.entry, floor.inputs.end = (
        timed_release,
        timed(entry, 0),
        timed(end, 1),
    )
    await emulator.start()
    gc.freeze()
    scanning = asyncio.create_task(emulator.scan_until(math.inf))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        at_plc = await asyncio.get_running_loop().run_in_executor(pool, plc, url, FILLING_SECONDS + seconds)
    scanning.cancel()
    await emulator.stop()
    return at_plc, (obeyed, dict(due)), emulator


def measure(protocol: str, seconds: float) -> bool:
    with loopback_url(protocol) as url:
        plc = modbus_plc if protocol == "modbus" else opcua_plc
        (sent, seen), (obeyed, due), emulator = asyncio.run(equipment(url, plc, seconds))
    full_at = sent[0] + FILLING_SECONDS
    outputs = [after - before for before, after in zip(sent, obeyed, strict=False) if before > full_at]
    # An edge that the PLC missed shifts all later ones of its eye, and so shows as a long delay.
    edges = [
        after - before
        for eye, times in due.items()
        for before, after in zip(times, seen.get(eye, ()), strict=False)
        if before > full_at
    ]
    print(f"{protocol}: {len(edges) / seconds:.0f} edges a second; fell behind {emulator.lapses} times")
    met = True
    for name, delays in (("an output takes effect", outputs), ("an edge has been read", edges)):
        cuts = quantiles([1000 * each for each in delays], n=100)
        met &= at_most(
            f"  {name}, of {len(delays):,}: p50 {cuts[49]:.1f} ms, p99", cuts[98], TARGET_MS, " ms"
        )
    return met


def main() -> int:
    parser = parser_of(__doc__, ("modbus", "opcua"))
    parser.add_argument("--seconds", type=float, default=30)
    options = parser.parse_args()
    results = [measure(protocol, options.seconds) for protocol in options.parts]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
