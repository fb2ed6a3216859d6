"""Plants small bugs in the controller, one at a time, and counts how many the soak catches.

python -m benchmarks.mutation [--draw 0] [--bugs 60] [--seconds 120] [--keep FILE]

Bugs are drawn until --bugs of them have changed a command to the equipment, or how an order is reported.
Each meets one-hour soaks of the examples and of random plants, the quickest first, until one fails or
--seconds of CPU are spent. Soaks that never reach its line are skipped. Time that is left goes to longer
soaks, on new seeds, of the plants that it changed. With --keep, results are saved, and a second run tries
only the bugs that were missed.
"""

import argparse
import json
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from hashlib import blake2b
from importlib import import_module
from itertools import cycle, islice
from pathlib import Path

from benchmarks import mutants
from benchmarks.apart import apart
from benchmarks.figures import at_least
from benchmarks.random_plants import warm_up
from tests.runtime.soak.random_plants import KINDS, run_of_seed
from twin.cells.machine import Machine
from twin.runtime.plant import Run, load_plant
from twin.runtime.simulation.judge import Judge
from twin.runtime.soak.campaign import incidents_of
from twin.runtime.soak.virtual import soak_virtually

TARGET_PERCENT = 95
_DRAWN_FOR_EACH_BUG = 4
_SOAKS_TO_SEE_A_CHANGE = 5
_RANDOM_PLANTS = 21
_LONGER_TIMES, _NEW_SEEDS_FROM = 4, 1000
_SLOWER_TIMES, _LEAST_SECONDS = 8, 30  # beyond both, the soak itself is taken to hang
UNREACHED, UNCHANGED, MISSED, HANGS = "never reached", "no change seen", "MISSED", "no verdict"


@dataclass(slots=True)
class Soak:
    """A run, and what the sound controller does in it."""

    name: str
    run: Run
    conduct: str = ""
    seconds: float = 0.0
    reaches: frozenset[int] = frozenset()


def soaks() -> list[Soak]:
    examples = [
        Soak(f"{name}/{seed}", Run(load_plant(name), seed, duration_seconds=3600, endless=True))
        for name in KINDS
        for seed in range(1 if name == "miniload" else 2)
    ]
    return examples + [Soak(f"random/{seed}", run_of_seed(seed)) for seed in range(_RANDOM_PLANTS)]


def observe(run: Run, prepare: Callable[[], object]) -> tuple[str, str]:
    """The check that failed, if any; and a digest of all commands carried out and all orders reported."""
    digest, command, hear = blake2b(), Machine.command, Judge.hear

    def commanded(machine, message):
        digest.update(repr(message).encode())
        command(machine, message)

    def heard(judge, claim):
        digest.update(repr((claim.order, claim.status, claim.lines)).encode())
        hear(judge, claim)

    Machine.command, Judge.hear = commanded, heard
    prepare()
    try:
        violation = soak_virtually(run, incidents_of(run)).violation
    except Exception:  # before the plant has started, or in reading its own journal
        return "crash", ""
    return violation.check if violation else "", digest.hexdigest()


def learn(soak: Soak, drawn: Sequence[mutants.Mutant]) -> bool:
    def job() -> tuple[str, str, frozenset[int]]:
        reached: set[int] = set()
        return *observe(soak.run, partial(mutants.watch, drawn, reached.add)), frozenset(reached)

    result, soak.seconds = apart(job, 120)
    failed, soak.conduct, soak.reaches = result or (HANGS, "", frozenset())
    if failed:
        print(f"{soak.name} fails without a bug ({failed}), and is left out", flush=True)
    return not failed


def try_one(number: int, mutant: mutants.Mutant, all_soaks: Sequence[Soak], budget_seconds: float) -> str:
    verdict, spent, changed = UNREACHED, 0.0, []
    for tried, soak in enumerate(each for each in all_soaks if number in each.reaches):
        if spent + soak.seconds > budget_seconds or (
            verdict == UNCHANGED and tried >= _SOAKS_TO_SEE_A_CHANGE
        ):
            break
        result, seconds = run_with(partial(mutants.plant, mutant), soak.run, soak.seconds)
        spent += seconds
        if result is None:
            verdict = HANGS
        elif result[0]:
            return f"caught by {result[0]}"
        elif result[1] != soak.conduct:
            verdict = HANGS if verdict == HANGS else MISSED
            changed.append(soak)
        elif verdict == UNREACHED:
            verdict = UNCHANGED
    return try_longer(mutant, changed, budget_seconds - spent) or verdict


def try_longer(mutant: mutants.Mutant, changed: Sequence[Soak], left_seconds: float) -> str:
    """A failure counts only if the sound controller passes the same soak."""
    for seed, soak in enumerate(cycle(changed), _NEW_SEEDS_FROM):
        if (expected := _LONGER_TIMES * soak.seconds) > left_seconds:
            break
        run = replace(soak.run, seed=seed, duration_seconds=_LONGER_TIMES * soak.run.duration_seconds)
        result, seconds = run_with(partial(mutants.plant, mutant), run, expected)
        left_seconds -= seconds
        if result is not None and result[0] and left_seconds >= 0:
            sound, _ = run_with(lambda: None, run, expected)
            if sound is not None and not sound[0]:
                return f"caught by {result[0]}"
            print(f"{soak.name} on seed {seed} fails without a bug, and is left out", flush=True)
    return ""


def run_with(prepare: Callable[[], object], run: Run, seconds: float) -> tuple[tuple[str, str] | None, float]:
    return apart(partial(observe, run, prepare), round(max(_LEAST_SECONDS, _SLOWER_TIMES * seconds)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draw", type=int, default=0, help="the seed of the draw")
    parser.add_argument("--bugs", type=int, default=60)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--keep", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    kept = json.loads(arguments.keep.read_text()) if arguments.keep and arguments.keep.exists() else {}
    drawn = list(islice(mutants.draw(arguments.draw), _DRAWN_FOR_EACH_BUG * arguments.bugs))
    for path in {mutant.path for mutant in drawn}:
        import_module(
            ".".join(path.relative_to(mutants.ROOT.parent).with_suffix("").parts).removesuffix(".__init__")
        )
    warm_up()
    all_soaks = sorted((soak for soak in soaks() if learn(soak, drawn)), key=lambda soak: soak.seconds)
    tally: Counter[tuple[str, str]] = Counter()
    for number, mutant in enumerate(drawn):
        if sum(n for (_, how), n in tally.items() if how not in (UNREACHED, UNCHANGED)) >= arguments.bugs:
            break
        if kept.get(mutant.name, MISSED) in (MISSED, HANGS):
            kept[mutant.name] = try_one(number, mutant, all_soaks, arguments.seconds)
            if arguments.keep:
                arguments.keep.write_text(json.dumps(kept, indent=1))
        tally[mutant.group, kept[mutant.name].partition(" by ")[0]] += 1
        print(f"{kept[mutant.name]:26} line {mutant.line} of {mutant.name}"[:220], flush=True)
    totals = Counter[str]()
    for group in mutants.GROUPS:
        counts = {how: tally[group, how] for how in ("caught", MISSED, HANGS, UNCHANGED, UNREACHED)}
        totals.update(counts)
        print(f"{group}: " + ", ".join(f"{n} {how}" for how, n in counts.items()))
    bugs = totals["caught"] + totals[MISSED] + totals[HANGS]
    name = f"caught {totals['caught']} of the {bugs} bugs that changed something, of {totals.total()} drawn"
    return 0 if at_least(name, 100 * totals["caught"] / max(1, bugs), TARGET_PERCENT, "%") else 1


if __name__ == "__main__":
    sys.exit(main())
