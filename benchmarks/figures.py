"""What the scripts share: clocks and gauges, and a figure printed beside its target."""

import argparse
import os
import sys
import time
from collections.abc import Collection, Sequence
from statistics import fmean

from twin.runtime.simulation.variants import interval

# CPU time leaves out other programs' load, but on Windows it is too coarse for one decision.
decision_clock = time.perf_counter if sys.platform == "win32" else time.thread_time


def parser_of(
    description: str | None, parts: Collection[str], usual: Sequence[str] = ()
) -> argparse.ArgumentParser:
    """For a script whose parts can be run singly. Without ``usual``, it runs them all by default."""

    def part(name: str) -> str:
        if name not in parts:
            raise argparse.ArgumentTypeError(f"no part {name!r}; choose from {', '.join(parts)}")
        return name

    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", type=part, default=list(usual or parts))
    return parser


def cache_bytecode() -> None:
    """Child processes then start as an installed program does, without compiling every module again."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def peak_megabytes(of_children: bool = False) -> float:
    """Of this process, or of the largest child that has ended. NaN on Windows."""
    if sys.platform == "win32":
        return float("nan")
    import resource

    usage = resource.getrusage(resource.RUSAGE_CHILDREN if of_children else resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def judged(figure: str, target: str, met: bool) -> bool:
    print(f"{figure} (target: {target}){'' if met else ' MISSED'}", flush=True)
    return met


def at_most(name: str, value: float, limit: float, unit: str = "") -> bool:
    return judged(f"{name}: {_shown(value)}{unit}", f"at most {_shown(limit)}{unit}", not value > limit)


def at_least(name: str, value: float, limit: float, unit: str = "") -> bool:
    return judged(f"{name}: {_shown(value)}{unit}", f"at least {_shown(limit)}{unit}", not value < limit)


def percent(values: Sequence[float]) -> str:
    """Their mean, with half the width of its 95% interval."""
    bounds = interval(values)
    return f"{fmean(values):+.1f}%" + (f" +/- {bounds[1] - fmean(values):.1f}" if bounds else "")


def _shown(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
