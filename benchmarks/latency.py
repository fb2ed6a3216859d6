"""Scan to command, timed at the device, beside a bare client and server on the same library.

python -m benchmarks.latency [--protocols P...] [--intervals-ms 20 1] [--scans 400]

The example sorter runs fast enough to gather the scans soon, so they meet more of its other reports than
they would in real time. The bare device sends only scans, as far apart.
"""

import argparse
import asyncio
import sys
from statistics import quantiles

from benchmarks.bare import round_trip_seconds
from benchmarks.figures import at_most
from benchmarks.rig import (
    PROTOCOLS,
    controller_process,
    loopback_url,
    scanning,
    scratch_folder,
    timed_answers,
)
from plc_emulators.scan import Emulator
from twin.runtime.plant import Run, load_plant

P50_TARGETS = {"opcua": 2, "mqtt": 2}  # times the bare library's; 3 on the other protocols, and at p99
PUSHED = ("mqtt", "telegram")  # these have no interval
SPEED = 47  # scans are then 63.8 ms apart, and so fall on every phase of a poll
SETTLING_SCANS = 10


async def scan_to_command_seconds(run: Run, overrides: list[str], scans: int) -> list[float]:
    emulator = Emulator(run, SPEED)
    times = timed_answers(emulator)
    with scratch_folder() as folder:
        async with (
            scanning(emulator),
            controller_process("sorter", folder / "run.db", overrides) as controller,
        ):
            while len(times) < scans:
                await controller.check()
                await asyncio.sleep(0.5)
    return times[:scans]


def compare(protocol: str, interval_ms: float, scans: int) -> bool:
    with loopback_url(protocol) as url:
        overrides = [f"links.plc.url={url}", f"links.plc.interval_seconds={interval_ms / 1000}"]
        run = Run(load_plant("sorter", overrides))
        link, gap_seconds = run.plant.links["plc"], run.plant.cells["sorter"].loop.gap_seconds / SPEED
        bare = round_trip_seconds(link, SETTLING_SCANS + scans, gap_seconds)
        ours = asyncio.run(scan_to_command_seconds(run, overrides, SETTLING_SCANS + scans))
    name, met = protocol if protocol in PUSHED else f"{protocol} at {interval_ms:g} ms", True
    for percentile, target in ((50, P50_TARGETS.get(protocol, 3)), (99, 3)):
        ours_ms, bare_ms = (
            1000 * quantiles(times[SETTLING_SCANS:], n=100, method="inclusive")[percentile - 1]
            for times in (ours, bare)
        )
        figure = f"{name}, p{percentile}: {ours_ms:.2f} ms, bare {bare_ms:.2f} ms"
        met &= at_most(figure, ours_ms / bare_ms, target, " times")
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--protocols", nargs="+", choices=PROTOCOLS, default=PROTOCOLS)
    parser.add_argument("--intervals-ms", nargs="+", type=float, default=[20, 1], help="of polled links")
    parser.add_argument("--scans", type=int, default=400)
    options = parser.parse_args()
    met = [
        compare(protocol, interval_ms, options.scans)
        for protocol in options.protocols
        for interval_ms in options.intervals_ms[: 1 if protocol in PUSHED else None]
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
