"""How soon `twin --help` and `twin check` answer, beside an interpreter that imports typer and pydantic.

python -m benchmarks.startup [--repeats 9]
"""

import argparse
import subprocess
import sys
import time
from statistics import median

from benchmarks.figures import at_most, cache_bytecode

TARGET_SECONDS = 0.5
BASELINE = "import typer; from pydantic import BaseModel"


def seconds(arguments: list[str], repeats: int) -> float:
    """The median, after one run that fills the caches."""
    times = []
    for _ in range(1 + repeats):
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], stdout=subprocess.DEVNULL, check=True)
        times.append(time.perf_counter() - began)
    return median(times[1:])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=9)
    repeats = parser.parse_args().repeats
    cache_bytecode()
    print(f'python -c "{BASELINE}": {seconds(["-c", BASELINE], repeats):.3f} s')
    met = [
        at_most(f"twin {words}", seconds(["-m", "twin", *words.split()], repeats), TARGET_SECONDS, " s")
        for words in ("--help", "check sorter", "check plant")
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
