"""Soaks a policy of your own from pytest, or from any other test runner."""

import tempfile
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from twin.core.durations import parse_duration
from twin.runtime.plant import Run, load_plant
from twin.runtime.soak.campaign import Campaign, explain, report, soak_seed
from twin.runtime.soak.verdicts import check_thresholds_exist

__all__ = ["soak_policy"]


def soak_policy(
    policy: type | str,
    plant: str | Path,
    key: str,
    *,
    duration: str = "8h",
    seeds: int = 1,
    overrides: Sequence[str] = (),
) -> dict[str, Any]:
    """Soak ``plant`` with ``key`` set to ``policy``, and return what ``twin soak --json`` would print.

    Raises AssertionError, with a command that shows the failure again. It all runs in this process, so
    breakpoints and coverage work. A class must stand at the top level of its module.
    """
    __tracebackhide__ = True
    name = policy if isinstance(policy, str) else f"{policy.__module__}:{policy.__qualname__}"
    overrides = [*overrides, f"{key}={name}"]
    if seeds < 1 or (seconds := parse_duration(duration)) <= 0:
        raise ValueError("a soak needs at least one seed, and a duration above 0")
    run = Run(load_plant(plant, overrides), duration_seconds=seconds, endless=True)
    check_thresholds_exist(run, plant)
    folder = Path(tempfile.gettempdir(), f"twin-soak-{uuid.uuid4().hex[:8]}")  # made only for a failure
    campaign = Campaign(run, range(seeds), str(plant), overrides, folder=folder)
    results = []
    for seed in campaign.seeds:
        results.append(result := soak_seed(run, seed))
        if result.shrunk is not None:
            failure = explain(campaign, result, with_journal=True)
            raise AssertionError(
                "{check} at {time:.1f} s: {detail}\n{reproduce}\njournal: {journal}".format(**failure)
            )
    return report("virtual", results, [])
