"""The whole chain on loopback: `twin run` commands OpenPLC, which runs the exported program on raw I/O.

python -m benchmarks.openplc [--totes 500] [--client]

It follows docs/plc-in-the-loop.md, in real time. After a third of the totes the controller is killed,
and after two thirds the PLC. Without OpenPLC (see tests/openplc.py) it measures nothing.
"""

import argparse
import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import pytest

from benchmarks.figures import at_least, at_most, cache_bytecode
from benchmarks.rig import scratch_folder
from tests.dashboard.rig import Started, ask, started
from tests.live import sets, twin
from tests.openplc import OpenPlc, installation, slave_device
from twin.runtime.live.emulator_process import free_ports

PLANT = Path(__file__).parents[1] / "examples/openplc_chain.toml"
DOWN_SECONDS = 5
QUIET_SECONDS = 180


def summary_of(child: Started) -> dict[str, Any]:
    """Whatever its exit code."""
    child.process.terminate()
    child.process.wait(100)
    return json.loads(child.output)


def sort(totes: int, client: bool, folder: Path) -> bool:
    plc_port, field_port = free_ports(2)
    overrides = [
        f"links.plc.url=modbus://127.0.0.1:{plc_port}",
        f"links.field.url=modbus://127.0.0.1:{plc_port if client else field_port}",
        f"cells.conveyor.demand.totes={totes}",
    ]
    plant, role = [PLANT, *sets(overrides)], ["--client"] * client
    export = twin("tags", "export", *plant, "--io", *role, "--dialect", "openplc")
    plc = OpenPlc(export.stdout, folder, "" if client else slave_device(export.stderr))
    run = ["run", *plant, "--arm", "--json", "--no-dashboard", "--journal", folder / "chain.journal"]
    with contextlib.ExitStack() as stack:
        stack.callback(plc.kill)
        equipment = stack.enter_context(
            started(*plant, "--io", *role, *["--arm"] * client, "--json", program="plc_emulators")
        )
        url, began = equipment.url, time.monotonic()
        equipment.says("first heard")

        def wait_until(count: int) -> None:
            left, moved_at = 0, time.monotonic()
            while left < count and time.monotonic() - moved_at < QUIET_SECONDS:
                time.sleep(1)
                if (
                    now := sum(ask(url, "GET", "/api/io").body["cells"]["conveyor"]["exits"].values())
                ) > left:
                    left, moved_at = now, time.monotonic()
            print(f"{left} totes have left after {time.monotonic() - began:.0f} s", flush=True)

        plc.start(plc_port)
        with started(*run):
            wait_until(totes // 3)
        print("The controller was killed.", flush=True)
        time.sleep(DOWN_SECONDS)
        controller = stack.enter_context(started(*run))
        wait_until(2 * totes // 3)
        plc.kill()
        print("The PLC was killed.", flush=True)
        time.sleep(DOWN_SECONDS)
        plc.start(plc_port)
        wait_until(totes)
        with contextlib.suppress(subprocess.TimeoutExpired):
            controller.process.wait(QUIET_SECONDS)
        truth, belief = summary_of(equipment), summary_of(controller)
    exits, lapses = truth["cells"]["conveyor"]["exits"], truth["behind"]
    print(f"The equipment: {exits}")
    print(f"It fell behind {lapses['times']} times, by up to {lapses['longest_seconds']:.2f} s")
    print(f"The controller's orders: {belief['orders']}")
    for held in belief["held"]:
        print("  {order}: {reason}".format(**held))
    for violation in truth["violations"]:
        print("{check} at {time:.1f} s: {detail}; last lapse: {last_lapse}".format(**violation))
    sorted_by_carrier = sum(exits.values()) - exits["hospital"]
    return all(
        [
            at_most("violations", len(truth["violations"]), 0),
            at_least("totes at their dock", sorted_by_carrier, totes),
        ]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--totes", type=int, default=500)
    parser.add_argument("--client", action="store_true", help="the equipment connects to OpenPLC")
    options = parser.parse_args()
    cache_bytecode()
    try:
        installation()
        with scratch_folder() as folder:
            return 0 if sort(options.totes, options.client, folder) else 1
    except pytest.skip.Exception as skipped:
        print(f"Skipped: {skipped}")
        return 0


if __name__ == "__main__":
    sys.exit(main())
