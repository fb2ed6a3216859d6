"""Soaks many seeds, and turns each failure into a command that shows it again."""

import json
import re
import shlex
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from twin.cells.kind import OUT_OF_STOCK
from twin.core.errors import InputError
from twin.files.writing import write_file
from twin.runtime.plant import Run
from twin.runtime.plant.faults import WMS_FAULTS
from twin.runtime.simulation.incidents import Incident, kinds_expected, schedule
from twin.runtime.simulation.jobs import Progress, job_progress, run_jobs
from twin.runtime.soak.shrinking import Case, cut_at_failure, shrink
from twin.runtime.soak.verdicts import Outcome
from twin.runtime.soak.virtual import soak_virtually

Report = dict[str, Any]
"""What ``twin soak --json`` prints."""

_FAULTS_ON_ONE_LINE = 8
_JOURNALS = 3  # each costs another run, and a bug that fails every seed needs no more


@dataclass(frozen=True, slots=True)
class Campaign:
    """``plant``, ``overrides`` and ``orders`` are as typed. Files about failures go to ``folder``."""

    run: Run
    seeds: Sequence[int]
    plant: str
    overrides: Sequence[str] = ()
    orders: Path | None = None
    folder: Path = Path()

    @property
    def arguments(self) -> list[str]:
        options = [word for override in self.overrides for word in ("--set", override)]
        return [self.plant, *options, *(("--orders", str(self.orders)) if self.orders else ())]

    def new_file(self, seed: int, suffix: str) -> Path:
        """Never one that exists."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot be made: {error.strerror}", self.folder) from None
        stem = f"soak-{Path(self.plant).stem}-seed{seed}"
        paths = (self.folder / f"{stem}{f'-{n}' * (n > 1)}{suffix}" for n in count(1))
        return next(path for path in paths if not path.exists())

    def command(self, seed: int, seconds: float, *more: str) -> str:
        words = ["twin", "soak", *self.arguments, "--seed", str(seed), "--seeds", "1"]
        return " ".join(map(_quoted, [*words, "--duration", _spell_duration(seconds), *more]))


@dataclass(frozen=True, slots=True)
class Result:
    """One seed. If it failed, ``incidents`` over ``seconds`` end in ``shrunk``."""

    seed: int
    outcome: Outcome
    wall_seconds: float
    shrunk: Outcome | None = None
    incidents: tuple[Incident, ...] = ()
    seconds: float = 0.0


def incidents_of(run: Run) -> Iterator[Incident]:
    return schedule(run.plant, run.seed, run.duration_seconds, run.plant.soak.mix, _not_in_the_mix(run))


def kinds_of(run: Run) -> frozenset[str]:
    return frozenset(kinds_expected(run.plant, run.plant.soak.mix, _not_in_the_mix(run)))


def _not_in_the_mix(run: Run) -> set[str]:
    """An order file is to be done whole, and with nothing added."""
    return set() if run.orders is None else {OUT_OF_STOCK, *WMS_FAULTS}


def soak_seed(run: Run, seed: int) -> Result:
    run, started_at = replace(run, seed=seed), time.perf_counter()
    outcome = soak_virtually(run, incidents_of(run), progress=job_progress)
    outcome.kinds = kinds_of(run)
    if outcome.violation is None:
        return Result(seed, outcome, time.perf_counter() - started_at)
    case = shrink(cut_at_failure(run, incidents_of(run), outcome), job_progress)
    return shrunk_result(outcome, case, time.perf_counter() - started_at)


def shrunk_result(outcome: Outcome, case: Case, wall_seconds: float) -> Result:
    return Result(
        case.run.seed, outcome, wall_seconds, case.outcome, case.incidents, case.run.duration_seconds
    )


def soak_in_virtual_time(
    campaign: Campaign, scheduler: str | None = None, progress: Progress | None = None
) -> Report:
    results = run_jobs(partial(soak_seed, campaign.run), campaign.seeds, scheduler, progress)
    failed = [result for result in results if result.shrunk is not None]
    failures = [explain(campaign, result, with_journal=n < _JOURNALS) for n, result in enumerate(failed)]
    return report("virtual", results, failures)


def explain(campaign: Campaign, result: Result, with_journal: bool) -> dict[str, Any]:
    """The report's entry for a failure that has been shrunk."""
    assert result.shrunk is not None and result.shrunk.violation is not None
    run = replace(campaign.run, seed=result.seed, duration_seconds=result.seconds)
    journal = campaign.new_file(result.seed, ".journal") if with_journal else None
    if journal is not None:
        soak_virtually(run, result.incidents, journal)
        Path(f"{journal}-lock").unlink(missing_ok=True)
    options: list[str] = []
    if result.incidents != tuple(incidents_of(run)):
        faults = spell_faults(result.incidents)
        if len(result.incidents) > _FAULTS_ON_ONE_LINE:
            path = campaign.new_file(result.seed, ".toml")
            write_file(path, faults_file(result.incidents))
            faults = f"@{path}"
        options = ["--set", "soak.mix=0", "--set", faults]
    return {
        "seed": result.seed,
        **asdict(result.shrunk.violation),
        "faults": [incident.scripted() for incident in result.incidents],
        "reproduce": campaign.command(result.seed, result.seconds, *options),
        "journal": str(journal) if journal else None,
    }


def report(mode: str, results: Sequence[Result], failures: list[dict[str, Any]]) -> Report:
    struck = sum((Counter(result.outcome.faults) for result in results), Counter[str]())
    kinds = {kind for result in results for kind in result.outcome.kinds}
    return {
        "ok": not failures,
        "mode": mode,
        "runs": len(results),
        "plant_seconds": sum(result.outcome.seconds for result in results),
        "faults_injected": struck.total(),
        "faults": dict(sorted(struck.items())),
        "never_struck": sorted(kinds - set(struck)),
        "failures": failures,
        "results": [
            {
                "seed": result.seed,
                "ok": result.outcome.violation is None,
                "drained": result.outcome.drained,
                "plant_seconds": result.outcome.seconds,
                "wall_seconds": result.wall_seconds,
                "faults": dict(sorted(result.outcome.faults.items())),
                "never_struck": sorted(result.outcome.kinds - set(result.outcome.faults)),
                "rightly_held": result.outcome.rightly_held,
                "excused": [asdict(violation) for violation in result.outcome.excused],
                "orders": result.outcome.summary.get("orders", {}),
                "cells": result.outcome.summary.get("cells", {}),
                "alarms": result.outcome.summary.get("alarms", []),
                "samples": result.outcome.samples,
            }
            for result in results
        ],
    }


def spell_faults(incidents: Sequence[Incident]) -> str:
    """As a ``--set`` option."""
    return f"faults=[{','.join(map(_inline_table, incidents))}]"


def faults_file(incidents: Sequence[Incident]) -> bytes:
    """For ``--set @FILE``."""
    return "".join(["faults = [\n", *(f"  {_inline_table(each)},\n" for each in incidents), "]\n"]).encode()


def _inline_table(incident: Incident) -> str:
    table = incident.scripted().items()
    return "{" + ",".join(f"{key}={_toml(value)}" for key, value in table) + "}"


def _toml(value: object) -> str:
    """Single quotes, where they will do, leave the double ones to the shell."""
    if isinstance(value, str) and value.isprintable() and "'" not in value:
        return f"'{value}'"
    return json.dumps(value, ensure_ascii=False).removesuffix(".0")


def _quoted(word: str) -> str:
    """Double quotes read the same in sh, cmd and PowerShell, unless they hold something that one expands."""
    if re.fullmatch(r"[\w./:=+-]+", word):
        return word
    if not re.search(r'["$`\\!%]', word):
        return f'"{word}"'
    return subprocess.list2cmdline([word]) if sys.platform == "win32" else shlex.quote(word)


def _spell_duration(seconds: float) -> str:
    for unit, size in (("d", 86_400), ("h", 3600), ("m", 60), ("s", 1)):
        if seconds % size == 0:
            return f"{seconds // size:.0f}{unit}"
    return f"{seconds:f}s"
