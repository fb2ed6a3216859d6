"""What the scripts share: peak memory, and a figure printed beside its target."""

import os
import sys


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


def _shown(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
