"""How soon the demo's page shows movement, and whether a crowd of browsers makes decisions late.

python -m benchmarks.dashboard [--seconds 20]
"""

import argparse
import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any
from urllib.request import ProxyHandler, build_opener

from benchmarks.figures import at_most

MOVEMENT_TARGET_SECONDS = 10
BROWSERS = 20


@contextmanager
def demo(*arguments: str) -> Iterator[str]:
    command = [sys.executable, "-m", "twin", "demo", *arguments, "--listen=0"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield next(found[0] for line in process.stderr or () if (found := re.search(r"http://\S+", line)))
        finally:
            process.terminate()


def get(url: str) -> Any:
    with build_opener(ProxyHandler({})).open(url, timeout=120) as response:
        return json.load(response)


def wait_for_movement(url: str) -> None:
    """Until a tote, crane, robot or picker is drawn in a second place."""
    query = "&".join(f"draw={cell}" for cell in get(f"{url}page/about")["cells"])
    places: dict[tuple[str, str], list[float]] = {}
    while True:
        for cell, drawing in get(f"{url}page/frame?{query}")["drawings"].items():
            for box in (shape for shape in drawing["shapes"] if shape[0] == "box" and shape[7]):
                if places.setdefault((cell, box[7]), box[1:3]) != box[1:3]:
                    return
        time.sleep(0.2)


def poll(url: str, until: float) -> int:
    frames = 0
    while time.perf_counter() < until:
        get(f"{url}page/frame?draw=sorter")
        frames += 1
    return frames


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seconds", type=float, default=20)
    seconds = parser.parse_args().seconds

    began = time.perf_counter()
    with demo("plant") as url:
        wait_for_movement(url)
        waited = time.perf_counter() - began
    soon = at_most("movement after starting the demo", waited, MOVEMENT_TARGET_SECONDS, " s")

    with (
        demo("sorter", "--speed=20", "--no-lockstep", "--duration=7d") as url,
        ThreadPoolExecutor(BROWSERS) as pool,
    ):
        wait_for_movement(url)
        frames = sum(pool.map(poll, [url] * BROWSERS, [time.perf_counter() + seconds] * BROWSERS))
        frame = get(f"{url}page/frame")
    print(f"{BROWSERS} browsers polling without a pause got {frames / seconds:.0f} frames a second in all")
    in_time = at_most(f"late among {frame['decisions']} decisions at speed 20", frame["links"][0]["late"], 0)
    return 0 if soon and in_time else 1


if __name__ == "__main__":
    sys.exit(main())
