"""Soaks random legal plants. Every one should pass.

python -m benchmarks.random_plants [--plants 500] [--first 0] [--minutes 15] [--show SEED]

Each gets the first hour of its seed's default mix, pressed into --minutes, and must then finish its orders.
"""

import argparse
import gc
import json
import sys
from collections import Counter
from functools import partial

from benchmarks.apart import apart
from benchmarks.figures import at_most
from tests.runtime.soak.random_plants import KINDS, hurried, legal_plant, run_of_seed
from twin.runtime.plant.faults import BENCH_FAULTS
from twin.runtime.simulation.incidents import Incident
from twin.runtime.soak.virtual import soak_virtually

HANG_SECONDS = 30


def soak(seed: int, minutes: float) -> tuple[str, int, int]:
    outcome = soak_virtually(*hurried(seed, minutes))
    found = outcome.violation
    verdict = f"{found.check} at {found.time:.0f} s: {found.detail}" if found else ""
    return verdict, sum(outcome.faults.values()), outcome.summary.get("orders", {}).get("completed", 0)


def warm_up() -> None:
    """Import, compile and build what each forked process otherwise would."""
    faults = [Incident(1.0, kind, "", 1.0) for kind in BENCH_FAULTS]
    for seed in range(len(KINDS)):
        soak_virtually(run_of_seed(seed, 5.0), faults[:: 1 if seed == 4 else len(faults)])
    gc.freeze()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--plants", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--show", type=int, metavar="SEED", help="print this plant, and soak none")
    arguments = parser.parse_args()
    if arguments.show is not None:
        print(json.dumps(legal_plant(arguments.show), indent=1))
        return 0
    warm_up()
    totals = Counter[str]()
    for seed in range(arguments.first, arguments.first + arguments.plants):
        result, seconds = apart(partial(soak, seed, arguments.minutes), HANG_SECONDS)
        verdict, faults, orders = result or (f"no verdict in {HANG_SECONDS} CPU s", 0, 0)
        cells = legal_plant(seed)["cells"]
        totals.update(failed=bool(verdict), joined=len(cells) > 1, faults=faults, orders=orders)
        totals["milliseconds"] += round(seconds * 1000)
        if seed % 50 == 49:
            print(f"up to seed {seed}: {totals['failed']} failed", flush=True)
        if verdict:
            print(f"seed {seed} ({', '.join(cells)}): {verdict}", flush=True)
    print(
        f"{arguments.plants} plants, {totals['joined']} of them joined: {totals['faults']:,} faults, "
        f"{totals['orders']:,} orders completed, {totals['milliseconds'] / 1000:.0f} CPU s"
    )
    return 0 if at_most("failures, crashes and hangs", totals["failed"], 0) else 1


if __name__ == "__main__":
    sys.exit(main())
