"""Runs every benchmark, or those named: python -m benchmarks [NAME...]

Use a quiet machine. Those that go by the wall's time run alone; the others then share the cores.
The exit code is 1 if a target was missed.
"""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

_BY_CPU_TIME = (  # the longest first
    *("mutation", "sorter_policies", "conveyor", "random_plants"),
    *("miniload", "batching", "files", "workstation"),
)


def scripts() -> list[str]:
    """The modules that can be run. The others are their shared parts."""
    paths = sorted(Path(__file__).parent.glob("[!_]*.py"))
    return [path.stem for path in paths if '__name__ == "__main__"' in path.read_text(encoding="utf-8")]


def run(name: str, alone: bool) -> bool:
    """Beside others, its output is held back until it has ended."""
    began, heading = time.perf_counter(), f"== python -m benchmarks.{name}\n"
    print(heading * alone, end="", flush=True)
    command, output = [sys.executable, "-m", f"benchmarks.{name}"], None if alone else subprocess.PIPE
    done = subprocess.run(command, stdout=output, stderr=subprocess.STDOUT, text=True, check=False)
    held_back = "" if alone else heading + done.stdout
    print(f"{held_back}== {name} took {time.perf_counter() - began:.0f} s\n", flush=True)
    return not done.returncode


def main() -> int:
    known = scripts()
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no benchmark {unknown[0]!r}; choose from {', '.join(known)}")
    together = [name for name in _BY_CPU_TIME if name in names and len(names) > 1]
    met = {name: run(name, alone=True) for name in names if name not in together}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        met.update(zip(together, pool.map(partial(run, alone=False), together), strict=True))
    if failed := [name for name in names if not met[name]]:
        print(f"Missed a target, or failed: {', '.join(failed)}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
