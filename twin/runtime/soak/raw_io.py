"""Serves a conveyor's raw I/O, and judges the PLC program that drives it."""

import asyncio
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from random import Random
from typing import Any

from twin.cells.machine import Violation
from twin.core.errors import LinkError, TwinError
from twin.core.words import counted
from twin.files.writing import write_table
from twin.runtime.live.emulator_process import EmulatorProcess, emulator_process
from twin.runtime.live.running import on_interrupt
from twin.runtime.plant import Run
from twin.runtime.plant.raw_io import RawIo, can_strike
from twin.runtime.simulation.incidents import Incident, ending_by, schedule
from twin.runtime.soak.campaign import Campaign, Report, Result, faults_file, report
from twin.runtime.soak.verdicts import Outcome

BEHIND = "emulator-behind"
"""Replaces a check that failed after the emulator had fallen behind. It is no verdict on the PLC."""

_MIX_SECONDS = {"stuck-eye": 3.0, "flickering-eye": 3.0, "slow-diverter": 20.0, "no-read": 0.0, "jam": 4.0}
_FAULT_EVERY_SECONDS = 10.0
_CONNECT_SECONDS = 300.0
_FROZEN_SECONDS = 30.0
_LOOK_SECONDS = 0.1


class Interrupted(TwinError):
    exit_code = 130


def incidents_of(run: Run, io: RawIo) -> list[Incident]:
    """The plant file's faults of these cells, and the mix: each kind in turn, since a soak here is short."""
    own = [each for each in schedule(run.plant, run.seed, run.duration_seconds) if each.target in io.cells]
    rated = {fault.kind for fault in run.plant.faults if fault.at is None}
    mixed = (
        incident
        for cell in io.cells
        for incident in ending_by(run.duration_seconds, _mix(cell, run.seed, run.plant.soak.mix))
        if incident.kind not in rated
    )
    return sorted([*(each for each in own if can_strike(each.kind)), *mixed])


def _mix(cell: str, seed: int, mix: float) -> Iterator[Incident]:
    random, turns = Random(f"{seed}/{cell}/raw-io"), count(1)
    while mix:
        for kind in random.sample(list(_MIX_SECONDS), len(_MIX_SECONDS)):
            at = (next(turns) + random.uniform(-0.5, 0.5)) * _FAULT_EVERY_SECONDS / mix
            yield Incident(round(at, 1), kind, cell, _MIX_SECONDS[kind])


def soak_raw_io(
    campaign: Campaign,
    io: RawIo,
    options: list[str],
    serving: Callable[[], object],
    progress: Callable[[float, float, str], object],
) -> Report:
    """``options`` are the emulator's. ``serving`` is called once a PLC can connect."""
    run, started_at = replace(campaign.run, seed=campaign.seeds[0]), time.perf_counter()
    incidents = incidents_of(run, io)

    async def soak(faults: Path) -> dict[str, Any]:
        own = [f"--set=@{faults}", f"--seed={run.seed}", f"--duration={run.duration_seconds:f}s"]
        async with emulator_process([*campaign.arguments, *own, *options]) as process:
            interrupted = asyncio.Event()
            with on_interrupt(interrupted.set):
                serving()
                return await _verdict(process, run, "--lockstep" in options, progress, interrupted)

    with tempfile.TemporaryDirectory(prefix="twin-soak-") as folder:
        (faults := Path(folder, "faults.toml")).write_bytes(faults_file(incidents))
        verdict = asyncio.run(soak(faults))
    failure = verdict["failure"]
    outcome = Outcome(
        failure and Violation(**failure), verdict["plant_seconds"], not failure, verdict["faults"]
    )
    outcome.summary = {"cells": verdict["cells"]}
    if failure:
        trace = campaign.new_file(run.seed, ".csv")
        write_table(trace, ("time", "tag", "value"), [tuple(each.values()) for each in verdict["io"]])
        failure |= {
            "seed": run.seed,
            "inconclusive": failure["check"] == BEHIND,
            "faults": [each.scripted() for each in incidents if each.time <= failure["time"]],
            "reproduce": campaign.command(run.seed, run.duration_seconds, *options),
            "journal": None,
            "io": verdict["io"],
            "io_near": _near(verdict["io"], failure, io),
            "io_file": str(trace),
        }
    results = [Result(run.seed, outcome, time.perf_counter() - started_at)]
    return report("io", results, [failure] if failure else []) | {
        key: verdict[key] for key in ("behind", "slipped_seconds")
    }


async def _verdict(
    process: EmulatorProcess,
    run: Run,
    lockstep: bool,
    progress: Callable[[float, float, str], object],
    interrupted: asyncio.Event,
) -> dict[str, Any]:
    plant_seconds, moved_at = 0.0, time.monotonic()
    while (seen := await process.ask("observe"))["verdict"] is None:
        if interrupted.is_set():
            so_far = f"{counted(seen['left'], 'tote')} had left, through {counted(seen['faults'], 'fault')}"
            so_far += ", and no check had failed"
            raise Interrupted(f"interrupted after {seen['time']:.0f} s, so there is no verdict; {so_far}")
        progress(min(1.0, seen["time"] / run.duration_seconds), 1, _situation(seen, run))
        if seen["time"] > plant_seconds:
            plant_seconds, moved_at = seen["time"], time.monotonic()
        elif not seen["started"] and time.monotonic() - moved_at > _CONNECT_SECONDS:
            raise LinkError(f"no PLC has been heard in {_CONNECT_SECONDS:g} s")
        elif lockstep and plant_seconds and time.monotonic() - moved_at > _FROZEN_SECONDS:
            await process.ask("give-up", seconds=_FROZEN_SECONDS)
        await asyncio.sleep(_LOOK_SECONDS)
    verdict: dict[str, Any] = seen["verdict"]
    return verdict


def _situation(seen: dict[str, Any], run: Run) -> str:
    if not seen["started"]:
        return "waiting for the PLC"
    parts = [f"{counted(seen['left'], 'tote')} out", *["the PLC is silent"] * seen["silent"]]
    if seen["time"] >= run.duration_seconds:
        parts.append(f"running empty, {seen['totes']:,} to go")
    return "; ".join(parts)


def _near(changes: list[dict[str, Any]], failure: dict[str, Any], io: RawIo) -> list[dict[str, Any]]:
    """Those of the tote and the points that a failure names, and of faults. With none named, all."""
    words, devices = set(re.split(r"[\s,:()]+", failure["detail"])), set[str]()
    places = set(re.findall(r"\b(?:at|entered|or) ([\w-]+)", failure["detail"]))
    for cell, config in io.cells.items():
        for point in (config.network.named[name] for name in places & config.network.named.keys()):
            if point.outs:
                devices |= {f"{cell}.{belt.tag}." for belt in (*point.ins, *point.outs)}
            else:  # what sent a tote to this exit, or did not
                devices |= {
                    f"{cell}.{belt.tag}.{field}" for belt in point.ins for field in ("divert", "entry")
                }
    return [
        each
        for each in changes
        if not devices
        or each["tag"].startswith((*devices, "fault ", "the "))
        or each["value"] in words - {""}
        or each["tag"].removeprefix("tote ") in words
    ]
