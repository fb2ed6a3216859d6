"""How long a search, a trace and a page of orders take in a large journal, and whether they delay decisions.

python -m benchmarks.lookups [--orders 100000] [--seconds 30]
"""

import argparse
import asyncio
import multiprocessing
import sys
import time
from collections import defaultdict
from collections.abc import Awaitable
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from math import nan
from pathlib import Path
from random import Random
from statistics import median
from typing import TypeVar
from urllib.parse import quote

from benchmarks.figures import at_least, at_most
from benchmarks.rig import loopback_url, scanning, scratch_folder, timed_answers
from plc_emulators.scan import Emulator
from tests.dashboard.rig import ask, orders, started
from tests.live import sets
from twin.core.orders import Line, Order
from twin.runtime.plant import Run, load_plant
from twin.runtime.soak.bench import Bench

T = TypeVar("T")

TARGET_MS = 200
ENTRIES, ORDERS = 1_000_000, 100_000
SPEED = 20
_AT_ONCE = 100
_SETTLING_SECONDS = 5
_SECONDS_FOR_FIVE_ORDERS = 0.5  # more than the line can sort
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
    """One question after another without a pause."""
    random, times = Random(0), defaultdict(list)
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
    return times


async def keep_full(url: str, first: int) -> None:
    for number in count(first, 5):
        await asyncio.to_thread(
            ask, url, "POST", "/api/orders", orders(*map(name, range(number, number + 5)))
        )
        await asyncio.sleep(_SECONDS_FOR_FIVE_ORDERS)


async def measure(bench: Bench, run: Run, arguments: list[object], total: int, seconds: float) -> bool:
    """The line is running when the controller starts, so the start has a count of its own."""
    emulator = Emulator(run, SPEED)
    emulator.plc = bench.plc
    answers, loop = timed_answers(emulator), asyncio.get_running_loop()

    async def phase(title: str, work: Awaitable[T]) -> tuple[T, int, int]:
        """What the work returns, the scans that were answered meanwhile, and how many of them late."""
        before = emulator.plc.observe()["cells"]["sorter"]["late"]
        answers.clear()
        result = await work
        late = emulator.plc.observe()["cells"]["sorter"]["late"] - before
        print(
            f"{title}: {len(answers)} scans answered, {late} late; "
            f"median {1000 * median(answers or [nan]):.0f} ms, worst {1000 * max(answers or [nan]):.0f} ms"
        )
        return result, len(answers), late

    async def start() -> str:
        url = await asyncio.to_thread(lambda: controller.url)
        await asyncio.to_thread(ask, url, "GET", "/healthz")  # waits until the server is up
        await asyncio.sleep(_SETTLING_SECONDS)
        return url

    # In a process of its own, or the client would hold up the emulator.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(name, 0).result()
        async with scanning(emulator):
            with started(
                "run", "sorter", "--arm", "--intake", "--json", "--listen=0", *arguments
            ) as controller:
                url, _, _ = await phase("the start", start())
                feeding = asyncio.create_task(keep_full(url, total))
                await phase("without look-ups", asyncio.sleep(seconds))
                asking = loop.run_in_executor(pool, question, url, total, seconds)
                times, scans, late = await phase("with look-ups", asking)
                feeding.cancel()
                await asyncio.to_thread(controller.finish)
    met = [
        at_most(f"{kind}: median of {len(each)} {median(each):.0f} ms, worst", max(each), TARGET_MS, " ms")
        for kind, each in times.items()
    ]
    deadline_ms = 1000 * run.plant.cells["sorter"].deadline_seconds / SPEED
    return all([*met, at_most(f"later than {deadline_ms:.0f} ms during look-ups", late, 0), scans])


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
