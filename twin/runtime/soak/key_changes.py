"""An engineer changes a cell's keys while the plant runs, and changes them back a little later.

The equipment stays as it is, so only such keys change as it need not agree with. Changing them back keeps
the run a test of the user's own keys. ``plant.faults`` names the function at the top.
"""

from collections.abc import Callable
from dataclasses import replace
from random import Random
from typing import Any

from twin.cells.motion import Steps
from twin.cells.setup import CellConfig
from twin.runtime.controller import changes, operating
from twin.runtime.plant import Run
from twin.runtime.recovery import recorded_run
from twin.runtime.simulation.incidents import Incident
from twin.runtime.soak.bench import Bench
from twin.runtime.soak.deaths import death_of
from twin.runtime.soak.verdicts import Failed

_POLICIES: dict[str, dict[str, tuple[str, ...]]] = {
    "sorter": {"policy": ("incidental", "oldest", "largest", "ranked", "tracking")},
    "miniload": {"picking": ("strict", "nearest-neighbor", "batch", "interleaved")},
    "workstation": {"policy": ("nearest-head", "nearest-neighbor", "dp")},
    "aisles": {"batching": ("fcfs", "seed", "savings")},
    "brigade": {"batching": ("fcfs", "indexed")},
    "conveyor": {"routing": ("adaptive", "shortest")},
}
_TIMES = ("missing_seconds", "stall_seconds", "give_up_seconds", "stop_seconds", "handling_seconds")
_LONGEST_SECONDS = 86_400.0
_FEWER = {"sorter": "lanes"}  # takes a drain; going back to more does not
_DRAIN_SHARE = 0.3
_CHANGED_SECONDS = (60.0, 300.0)
_LOOK_SECONDS = 10.0


def change(bench: Bench, incident: Incident) -> None:
    if bench.changing_keys:
        bench.plc.world.injected[incident.kind] -= 1
    else:
        bench.changing_keys = True
        bench.plc.world.env.process(_there_and_back(bench, incident))


def _there_and_back(bench: Bench, incident: Incident) -> Steps:
    env, host = bench.plc.world.env, bench.host
    own, random = host.run, incident.random(host.run.seed)
    name = random.choice(list(own.plant.cells))
    config = own.plant.cells[name]
    keys = _other_keys(config, random)
    bench.wms_at_work += 1  # which keeps the journal, and the run from ending

    def restart_with(run: Run, ready: Callable[[], bool] = lambda: True) -> Steps:
        while not (host.sound and ready()):
            yield env.timeout(_LOOK_SECONDS)
        bench.kill(replace(death_of(bench, incident), next_run=lambda _: run))
        while host.run is not run:
            yield env.timeout(_LOOK_SECONDS)
        if host.journal is not None and changes.differences(recorded_run(host.journal).plant, run.plant):
            raise Failed("recovery", env.now, f"the journal has not taken up the changed keys of {name}")

    def drained() -> bool:
        """A power cut may have taken the request, so it is looked at each time."""
        host.keep_journal(True)
        cell = host.controller.cells[name]
        if not host.controller.desk.state.stations[name].draining:
            operating.drain(host.controller, cell)
            bench.stir()
        return operating.drained(host.controller, cell)

    key = _FEWER.get(config.kind, "")
    if key and getattr(config, key) > 1 and random.random() < _DRAIN_SHARE:
        yield from restart_with(_with(own, name, {**keys, key: getattr(config, key) - 1}), drained)
    else:
        yield from restart_with(_with(own, name, keys))
    yield env.timeout(random.uniform(*_CHANGED_SECONDS))
    yield from restart_with(own)
    bench.wms_at_work -= 1
    bench.changing_keys = False


def _other_keys(config: CellConfig, random: Random) -> dict[str, Any]:
    times = {key: getattr(config, key) for key in _TIMES if hasattr(config, key)}
    keys: dict[str, Any] = {
        key: min(round(1.01 * seconds, 3), _LONGEST_SECONDS) for key, seconds in times.items()
    }
    for key, choices in _POLICIES.get(config.kind, {}).items():
        keys[key] = random.choice([each for each in choices if each != getattr(config, key)])
    return keys


def _with(run: Run, cell: str, keys: dict[str, Any]) -> Run:
    """The copy shares its blocks of tags with the original, and so with the PLC."""
    cells = {**run.plant.cells, cell: run.plant.cells[cell].model_copy(update=keys)}
    return replace(run, plant=run.plant.model_copy(update={"cells": cells}))
