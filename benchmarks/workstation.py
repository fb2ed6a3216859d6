"""The workstation's decision times, its speed in virtual time, and what the look-ahead gains over the DP.

python -m benchmarks.workstation
"""

import sys
import time
from random import Random
from statistics import fmean, quantiles

from benchmarks.figures import decision_clock, percent
from twin.cells.workstation.policies import POLICIES
from twin.planning.picking_trips import Station
from twin.runtime.plant import Run, load_plant
from twin.runtime.simulation import simulate
from twin.runtime.simulation.variants import Variant, compare
from twin.studies.workstation import CASES

DECISION_TARGET_MS = 2
GAIN_TARGET_PERCENT = 2
SEEDS = range(1001, 1006)  # the look-ahead's horizon and discount were not chosen on these
PICKS = 800


def decision_ms(policy_name: str) -> float:
    """The 99th percentile with ten pickable pallets, every other time with one target: the most subsets."""
    policy, random, times = POLICIES[policy_name](), Random(1), []
    for number in range(3000):
        orders = random.sample(range(1, 11), 10) if number % 2 else [1, *random.sample(range(2, 11), 9)]
        station = Station(random.randint(1, 10), 10, tuple(orders), (), (1,) * 30)
        began = decision_clock()
        policy.plan(station)
        times.append(decision_clock() - began)
    return 1000 * quantiles(times, n=100)[98]


def times_real_time() -> float:
    run = Run(load_plant("workstation", ["cells.workstation.demand.orders=10000"]))
    began = time.process_time()
    return float(simulate(run)["plant_seconds"]) / (time.process_time() - began)


def gain_holds() -> bool:
    """Over the nine single-line cases, on paired seeds."""
    gains = []
    for case in (case for case in CASES if case.lines == 1):
        variants = [Variant({"policy": name}, case.run(name, PICKS)) for name in ("dp", "lookahead")]
        dp, ahead = (row["values"] for row in compare(variants, SEEDS)["rows"])
        gains.append([100 * (ours / theirs - 1) for ours, theirs in zip(ahead, dp, strict=True)])
        print(f"{case}: DP {fmean(dp):.0f}/h, look-ahead {fmean(ahead):.0f}/h, {percent(gains[-1])}")
    by_seed = [fmean(seed) for seed in zip(*gains, strict=True)]
    least = min(map(fmean, gains))
    print(f"mean gain: {percent(by_seed)} (target: at least {GAIN_TARGET_PERCENT}%)")
    print(f"least gain: {least:+.2f}% (target: at least 0%)")
    return fmean(by_seed) >= GAIN_TARGET_PERCENT and least >= 0


def main() -> int:
    dp_ms = decision_ms("dp")
    print(
        f"DP decision, 10 pickable pallets: {dp_ms:.3f} ms at p99 (target: at most {DECISION_TARGET_MS} ms)"
    )
    print(f"look-ahead decision: {decision_ms('lookahead'):.3f} ms at p99")
    print(f"the example in virtual time: {times_real_time():,.0f} times real time")
    return 0 if gain_holds() and dp_ms <= DECISION_TARGET_MS else 1


if __name__ == "__main__":
    sys.exit(main())
