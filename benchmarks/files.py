"""Time and memory to read order files of 100,000 and 1,000,000 lines, and to refuse larger ones.

python -m benchmarks.files
"""

import csv
import multiprocessing
import random
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path

from benchmarks.figures import at_most, peak_megabytes
from twin.core.errors import InputError
from twin.files.orders import read_orders
from twin.files.rows import MAX_LINES
from twin.files.sheets import MAX_BYTES
from twin.files.writing import write_table

SIZES = (100_000, 1_000_000)
GROWTH_TARGET = 13  # Ten times the lines; the rest allows for caches and timing noise.
CSV_TARGET, XLSX_TARGET = 10, 3
REFUSAL_TARGET_SECONDS = 1
HEADER = ("Order No", "SKU", "Qty", "Order Date", "Aisle", "Position")


def order_lines(count: int) -> Iterator[tuple[object, ...]]:
    """Four lines to an order, each order with a time of its own, over 20,000 SKUs."""
    rng = random.Random(1)
    for line in range(count):
        order, sku = line // 4, rng.randrange(20_000)
        released = datetime(2025, 3, 13) + timedelta(seconds=3 * order)
        yield (
            f"{order:08}",
            f"S{sku:05}",
            rng.randint(1, 9),
            f"{released:%d/%m/%Y %H:%M:%S}",
            f"A{sku % 30 + 1:02}",
            sku % 50 + 1,
        )


def write_orders(path: Path, count: int) -> None:
    write_table(path, HEADER, order_lines(count))


def measure(path: Path) -> tuple[int, float, float]:
    """Lines read, CPU seconds, and growth of peak memory in MB."""
    before, start = peak_megabytes(), time.process_time()
    lines = read_orders(path, with_times=True).lines_read
    return lines, time.process_time() - start, peak_megabytes() - before


def bare_seconds(path: Path) -> float:
    start = time.process_time()
    with path.open(newline="", encoding="utf-8-sig") as file:
        for _ in csv.reader(file):
            pass
    return time.process_time() - start


def reading(folder: Path) -> list[bool]:
    met, largest = [], {}
    # A process for each job, as peak memory never falls.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for suffix in (".csv", ".xlsx"):
            figures = []
            for size in SIZES:
                path = folder / f"orders-{size}{suffix}"
                pool.submit(write_orders, path, size).result()
                lines, seconds, megabytes = pool.submit(measure, path).result()
                print(f"{suffix:5} {lines:9,} lines: {seconds:6.1f} CPU s, {megabytes:4.0f} MB", flush=True)
                figures.append((seconds, megabytes))
            largest[suffix] = seconds
            for what, small, big in zip(("time", "memory"), *figures, strict=True):
                met.append(at_most(f"{suffix} growth of {what}", big / small, GROWTH_TARGET, " times"))
    bare = bare_seconds(folder / f"orders-{SIZES[-1]}.csv")
    return [
        *met,
        at_most(f"CSV against csv.reader's {bare:.2f} s", largest[".csv"] / bare, CSV_TARGET, " times"),
        at_most("xlsx against CSV", largest[".xlsx"] / largest[".csv"], XLSX_TARGET, " times"),
    ]


def refusal(path: Path) -> bool:
    start = time.process_time()
    try:
        read_orders(path)
    except InputError as error:
        seconds = time.process_time() - start
        print(f"refused in {seconds:.2f} CPU s (target: under {REFUSAL_TARGET_SECONDS}): {error.cause}")
        return seconds < REFUSAL_TARGET_SECONDS
    print(f"{path.name} was not refused")
    return False


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        met = reading(folder)
        (folder / "long.csv").write_bytes(b"order,sku\n" + b"00000001,S00001\n" * MAX_LINES)
        with (folder / "large.csv").open("wb") as file:
            file.truncate(MAX_BYTES + 1)
        met += [refusal(folder / "long.csv"), refusal(folder / "large.csv")]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
