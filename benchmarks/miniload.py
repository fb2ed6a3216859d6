"""The miniload's decision time, its cost at ten times the rack, and what its policies gain.

python -m benchmarks.miniload [speed | gains | slotting ORDER_FILE]

Times are CPU times. ``slotting`` needs an order file with dates.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean, quantiles

from benchmarks.figures import at_least, at_most, decision_clock, percent
from twin.cells.miniload.policies import PICKING
from twin.cells.miniload.signals import Job
from twin.cells.miniload.stock import plan_stock
from twin.core.orders import Order
from twin.files.orders import OrderFile, read_orders
from twin.files.slotting import write_stock
from twin.planning.slotting.classes import count_picks
from twin.runtime.controller.cell import Cell
from twin.runtime.plant import Run, load_plant
from twin.runtime.simulation import Simulation, simulate

DECISION_TARGET_MS = 5
GROWTH_TARGET = 10
SEEDS = range(1000, 1008)  # None was used while the policies were written.
DAY_SECONDS = 86_400


def run_with(*settings: str, seed: int = 0, orders: OrderFile | None = None) -> Run:
    return Run(load_plant("miniload", [f"cells.miniload.{each}" for each in settings]), seed, orders)


def lines_per_hour(run: Run) -> float:
    summary = simulate(run)
    assert summary["ok"] and not summary["orders"]["held"], summary
    return summary["cells"]["miniload"]["lines_per_hour"]


def decision_ms(*settings: str) -> list[float]:
    """The time to propose each crane job. Batches of 750 lines are timed while 375 or more are open."""
    simulation = Simulation(run_with("batch_lines=750", "demand.lines=3000", *settings))
    times = []

    def decide(cell: Cell) -> bool:
        began = decision_clock()
        decision = next(cell.control.propose(cell.record.now), None)
        elapsed = decision_clock() - began
        if decision is None:
            return False
        cartons = cell.control.state.cartons.values()
        if isinstance(decision.command, Job) and sum(len(carton.needs) for carton in cartons) >= 375:
            times.append(elapsed * 1000)
        cell.commit(decision)
        return len(times) < 300

    simulation.controller.decide = decide
    simulation.complete(lambda _: len(times) >= 300)
    return times


def speed() -> Iterator[bool]:
    for storage in ("turnover", "random"):
        for picking in PICKING:
            p99 = quantiles(decision_ms(f"storage={storage}", f"picking={picking}"), n=100)[98]
            yield at_most(f"Crane decision at p99, {storage}, {picking}", p99, DECISION_TARGET_MS, " ms")
    for storage, picking in (("turnover", "batch"), ("random", "interleaved")):
        costs = []
        for size in (
            ("columns=47", "levels=24"),
            ("columns=235", "levels=48", "length_m=218.55", "height_m=6.72"),
        ):
            began = time.process_time()
            simulate(run_with(f"storage={storage}", f"picking={picking}", "demand.lines=750", *size))
            costs.append(time.process_time() - began)
        yield at_most(
            f"Cost of ten times the slots, {storage}, {picking}", costs[1] / costs[0], GROWTH_TARGET
        )


def gains() -> Iterator[bool]:
    baseline = [lines_per_hour(run_with(seed=seed)) for seed in SEEDS]
    print(f"The paper's best: {fmean(baseline):.1f} lines/h over {len(SEEDS)} paired seeds")
    for name, target, settings in (
        ("interleaved", 7, ["picking=interleaved"]),
        ("interleaved, compact zones", 9, ["picking=interleaved", "compact_zones=true"]),
    ):
        rates = [lines_per_hour(run_with(*settings, seed=seed)) for seed in SEEDS]
        percents = [100 * (rate / base - 1) for rate, base in zip(rates, baseline, strict=True)]
        figure = f"{name}: {fmean(rates):.1f} lines/h, {percent(percents)}; gain"
        yield at_least(figure, fmean(percents), target, "%")


def slotting(path: Path) -> None:
    """Slots from the first half of the days, and picks the second half."""
    orders = sorted(read_orders(path, with_times=True).orders, key=lambda order: order.released)
    days = sorted({order.released // DAY_SECONDS for order in orders})
    split = days[len(days) // 2] * DAY_SECONDS
    learnt: list[Order] = [order for order in orders if order.released < split]
    scored = tuple(replace(order, released=0.0) for order in orders if order.released >= split)
    # SKUs that are first ordered in the second half are stocked too, with no picks to their name.
    picks = dict.fromkeys(sorted(count_picks(orders)), 0) | count_picks(learnt)
    print(f"Learnt on {len(learnt):,} orders of {len(days) // 2} days, scored on {len(scored):,} orders")
    # Filling by co-occurrence also ignores class borders. With no history it does only that: the control.
    plans = (("turnover", learnt), ("co-occurrence", []), ("co-occurrence", learnt))
    print(f"  {'lines/h':35} turnover   no history   co-occurrence")
    with tempfile.TemporaryDirectory() as folder:
        tables = [Path(folder, f"{number}.csv") for number in range(len(plans))]
        for table, (name, history) in zip(tables, plans, strict=True):
            config = run_with(f"slotting={name}").plant.cells["miniload"]
            write_stock(table, plan_stock(config, picks, history).trays)
        for picking in ("strict", "interleaved batch_lines=25", "interleaved"):
            settings, later = f"picking={picking}".split(), OrderFile(scored, 0, 0, ())
            base, control, together = (
                lines_per_hour(run_with(f"stock={table.as_posix()}", *settings, orders=later))
                for table in tables
            )
            gains = (f"{rate:6.1f} ({rate / base - 1:+.1%})" for rate in (control, together))
            print(f"  {picking:35} {base:6.1f}", *gains, sep="   ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("speed", "gains", "slotting"))
    parser.add_argument("orders", nargs="?", type=Path)
    arguments = parser.parse_args()
    if arguments.part == "slotting" and arguments.orders is None:
        parser.error("slotting needs an order file")
    met = [each for part in (speed, gains) if arguments.part in (None, part.__name__) for each in part()]
    if arguments.part == "slotting":
        slotting(arguments.orders)
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
