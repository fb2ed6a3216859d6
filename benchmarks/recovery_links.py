"""How soon the sorter is driven again after each of 20 cuts and stalls, and two server restarts.

python -m benchmarks.recovery_links

The links have their default timing. On MQTT the restart is the broker's.
"""

import asyncio
import logging
import random
import statistics
import sys

from tests.links.outages import run_with_outages
from tests.links.rig import EVERY_SCHEME

TARGET_SECONDS = 2.0
LONGEST_OUTAGE_SECONDS = 5.0  # past the watchdog, so that both ends give each other up
SPEED = 30


async def measure() -> bool:
    draw = random.Random(1)
    kinds = ["cut", "stall"] * 5 + ["restart"]
    outages = [(kind, draw.uniform(0.1, LONGEST_OUTAGE_SECONDS)) for kind in 2 * kinds]
    runs = [
        run_with_outages(scheme, outages, ["cells.sorter.demand.waves=2"], [f"--speed={SPEED}"])
        for scheme in EVERY_SCHEME
    ]
    met = True
    for scheme, outcome in zip(EVERY_SCHEME, await asyncio.gather(*runs), strict=True):
        seconds = outcome.resume_seconds
        print(
            f"{scheme:8} resumed after {statistics.median(seconds):.2f} s in the median, "
            f"{max(seconds):.2f} s at worst (target {TARGET_SECONDS:g} s); "
            f"{outcome.reconnections} reconnections, "
            f"{outcome.completed} of {outcome.accepted} orders, {len(outcome.violations)} violations"
        )
        met &= (
            max(seconds) <= TARGET_SECONDS
            and outcome.completed == outcome.accepted
            and not outcome.violations
        )
    return met


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    sys.exit(0 if asyncio.run(measure()) else 1)
