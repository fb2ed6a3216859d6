"""Runs each benchmark in turn, or those named: python -m benchmarks [NAME...]

Use a quiet machine. The exit code is 1 if a target was missed.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path


def scripts() -> list[str]:
    """The modules that can be run. The others are their shared parts."""
    paths = sorted(Path(__file__).parent.glob("[!_]*.py"))
    return [path.stem for path in paths if '__name__ == "__main__"' in path.read_text(encoding="utf-8")]


def main() -> int:
    known = scripts()
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no benchmark {unknown[0]!r}; choose from {', '.join(known)}")
    failed = []
    for name in names:
        print(f"== python -m benchmarks.{name}", flush=True)
        began = time.perf_counter()
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            failed.append(name)
        print(f"== {name} took {time.perf_counter() - began:.0f} s\n", flush=True)
    if failed:
        print(f"Missed a target, or failed: {', '.join(failed)}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
