"""How long a search, a trace and a page of orders take in a large journal, and whether they delay decisions.

python -m benchmarks.lookups [--orders 100000] [--seconds 30]
"""

import argparse
import asyncio
import sys
import time
from collections import defaultdict
from itertools import count
from pathlib import Path
from random import Random
from statistics import median
from urllib.parse import quote

from benchmarks.figures import at_least, at_most
from benchmarks.rig import loopback_url, scanning, scratch_folder
from plc_emulators.scan import Emulator
from tests.dashboard.rig import ask, orders, started
from tests.live import sets
from twin.core.orders import Line, Order
from twin.runtime.plant import Run, load_plant
from twin.runtime.soak.bench import Bench

TARGET_MS = 200
ENTRIES, ORDERS = 1_000_000, 100_000
SPEED = 20
_AT_ONCE = 100
_LINES = (Line("a"), Line("b"))


def name(number: int) -> str:
    return f"SO-{number:07}"


def record(run: Run, total: int, path: Path) -> tuple[Bench, int]:
    """A sorter works through orders of two totes, in virtual time. Returns the number of entries too."""
    bench = Bench(run, (), path.parent, path)
    controller, now = bench.controller, 1.0
    controller.desk.stop_making_up_orders()
    bench.run_until(now)
    for first in range(0, total, _AT_ONCE):
        controller.accept([Order(name(n), _LINES, now) for n in range(first, first + _AT_ONCE)])
        while len(controller.desk.state.tickets) > 2 * _AT_ONCE:
            bench.run_until(now := now + 60)
    entries = controller.journal.number
    controller.journal.set_meta(mode="run")
    bench.close()
    print(f"{total:,} orders in {now / 86_400:.1f} days: a journal of {path.stat().st_size / 1e6:.0f} MB")
    return bench, entries


def question(url: str, total: int, seconds: float) -> dict[str, list[float]]:
    """One question after another without a pause, while new orders keep the line full."""
    random, fresh, times = Random(0), count(total), defaultdict(list)
    ask(url, "GET", "/healthz")  # waits until the server is up
    until = time.perf_counter() + seconds
    while time.perf_counter() < until:
        order = name(random.randrange(total - 3 * _AT_ONCE))
        for kind, path in {
            "search by the last digits": f"/api/search?text={order[-5:]}",
            "search that finds nothing": "/api/search?text=nowhere",
            "trace of an order": f"/api/trace/{order}",
            "trace of a tote": f"/api/trace/{quote(order + '/1', safe='')}",
            "page of 100 orders": f"/api/orders?after={order}",
            "page of the open orders": "/api/orders?status=open",
            "page of held orders, of which there is none": "/api/orders?status=held",
        }.items():
            began = time.perf_counter()
            if (answer := ask(url, "GET", path)).status != 200:
                sys.exit(f"{path}: {answer.body}")
            times[kind].append(1000 * (time.perf_counter() - began))
        ask(url, "POST", "/api/orders", orders(*(name(next(fresh)) for _ in range(5))))
    return times


async def measure(bench: Bench, run: Run, arguments: list[object], total: int, seconds: float) -> bool:
    emulator, figures = Emulator(run, SPEED), bench.controller.cells["sorter"].kpis()
    emulator.plc = bench.plc
    async with scanning(emulator):
        with started("run", "sorter", "--arm", "--intake", "--json", "--listen=0", *arguments) as controller:
            times = await asyncio.to_thread(lambda: question(controller.url, total, seconds))
            after = (await asyncio.to_thread(controller.finish))["cells"]["sorter"]
    met = [
        at_most(f"{kind}: median of {len(each)} {median(each):.0f} ms, worst", max(each), TARGET_MS, " ms")
        for kind, each in times.items()
    ]
    decisions, late = (after[key] - figures[key] for key in ("decisions", "late_decisions"))
    return all([*met, at_most(f"late among {decisions:,} decisions at speed {SPEED}", late, 0), decisions])


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("--orders", type=int, default=ORDERS)
    parser.add_argument("--seconds", type=float, default=30)
    options = parser.parse_args()
    with loopback_url("modbus") as url, scratch_folder() as folder:
        overrides, path = [f"links.plc.url={url}"], folder / "months.journal"
        run = Run(load_plant("sorter", overrides))
        bench, entries = record(run, options.orders, path)
        large = at_least("journal entries", entries, ENTRIES)
        arguments = [f"--journal={path}", *sets(overrides)]
        quick = asyncio.run(measure(bench, run, arguments, options.orders, options.seconds))
    return 0 if large and quick else 1


if __name__ == "__main__":
    sys.exit(main())
