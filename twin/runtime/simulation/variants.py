"""Runs variants of a plant on the same seeds, and says which differences are more than chance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from statistics import fmean, stdev
from typing import Any

from twin.core.errors import InputError, suggest
from twin.runtime.controller.summary import Summary
from twin.runtime.plant import Run
from twin.runtime.simulation.direct import Simulation, simulate
from twin.runtime.simulation.jobs import Progress, run_jobs

CONFIDENCE = 0.95

_MOST_RUNS = 100_000


@dataclass(frozen=True, slots=True)
class Variant:
    """``settings`` holds the value of each varied key, as it was typed."""

    settings: Mapping[str, str]
    run: Run


def combinations(varied: Sequence[str]) -> list[dict[str, str]]:
    """Every combination of the values in ``KEY=A,B,...`` options."""
    values: dict[str, list[str]] = {}
    for option in varied:
        key, _, listed = (part.strip() for part in option.partition("="))
        if not key or not all(found := _split(listed)):
            raise InputError("expected KEY=A,B,... such as cells.sorter.lanes=8,12", "--vary", option)
        if key in values:
            raise InputError("is given twice; list all its values at once", "--vary", key)
        values[key] = found
    if math.prod(map(len, values.values())) > _MOST_RUNS:
        raise InputError(f"makes more than {_MOST_RUNS:,} combinations", "--vary")
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]


def _split(listed: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    values, depth, quote = [""], 0, ""
    for character in listed:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        elif character == "," and not depth:
            values.append("")
            continue
        else:
            depth += (character in "[{") - (character in "]}")
        values[-1] += character
    return [value.strip() for value in values]


def figures(summary: Summary) -> dict[str, float]:
    """The numbers of a summary by name: ``plant_seconds``, ``orders.held``, ``sorter.throughput_ratio``."""
    tables = [("orders", summary["orders"]), *summary["cells"].items()]
    found = {"plant_seconds": summary["plant_seconds"]}
    for table, values in tables:
        for name, value in values.items():
            if isinstance(value, dict):
                found |= {f"{table}.{name}.{part}": each for part, each in value.items()}
            else:
                found[f"{table}.{name}"] = value
    return found


def figure_names(run: Run) -> list[str]:
    return list(figures(Simulation(run).finish()))


def figures_called(name: str, known: Sequence[str]) -> list[str]:
    """A name without a cell means that figure of every cell. Raises ValueError if there is none."""
    if found := [each for each in known if name in (each, f"cells.{each}", each.partition(".")[2])]:
        return found
    raise ValueError(f"there is no figure {name!r}; {suggest(name, known)}")


def compare(
    variants: Sequence[Variant],
    seeds: Sequence[int],
    metrics: Sequence[str] = (),
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Differences are to the first variant, seed by seed. With one seed there are no intervals."""
    if len(variants) * len(seeds) > _MOST_RUNS:
        raise InputError(f"that makes more than {_MOST_RUNS:,} runs", "--seeds")
    names = _metrics(variants, metrics)
    runs = [replace(variant.run, seed=seed) for variant in variants for seed in seeds]
    summaries = run_jobs(simulate, runs, scheduler, progress)
    by_variant = [summaries[start : start + len(seeds)] for start in range(0, len(runs), len(seeds))]
    violations = [
        {"settings": dict(variant.settings), "seed": seed, **violation}
        for variant, results in zip(variants, by_variant, strict=True)
        for seed, summary in zip(seeds, results, strict=True)
        for violation in summary["violations"][:1]
    ]
    rows = []
    for name in names:
        values = [[figures(summary).get(name, math.nan) for summary in results] for results in by_variant]
        for place, (variant, own) in enumerate(zip(variants, values, strict=True)):
            differences = [value - first for value, first in zip(own, values[0], strict=True)]
            rows.append(
                {
                    "metric": name,
                    "settings": dict(variant.settings),
                    "values": own,
                    "mean": fmean(own),
                    "interval": interval(own),
                    "difference": fmean(differences) if place else None,
                    "difference_interval": interval(differences) if place else None,
                }
            )
    return {
        "ok": not violations,
        "runs": len(runs),
        "seeds": list(seeds),
        "confidence": CONFIDENCE,
        "rows": rows,
        "violations": violations,
    }


def _metrics(variants: Sequence[Variant], asked: Sequence[str]) -> list[str]:
    run = variants[0].run
    known = figure_names(run)
    try:
        names = [name for metric in asked for name in figures_called(metric, known)]
    except ValueError as error:
        raise InputError(str(error), "--metric") from None
    return list(dict.fromkeys(names)) or [
        f"{cell}.{run.plant.kind(cell).headline}" for cell in run.plant.cells
    ]


def interval(values: Sequence[float]) -> list[float] | None:
    """Student's confidence interval for the mean."""
    if len(values) < 2 or not all(map(math.isfinite, values)):
        return None
    half = _student_quantile(len(values) - 1) * stdev(values) / math.sqrt(len(values))
    return [fmean(values) - half, fmean(values) + half]


def _student_quantile(freedom: int) -> float:
    """With t = sqrt(freedom) tan(angle), the chance of a smaller |t| is a finite series in the angle."""

    def chance(angle: float) -> float:
        odd = freedom % 2
        total, term = 0.0, math.cos(angle) ** odd
        for power in range(odd, freedom - 1, 2):
            total += term
            term *= math.cos(angle) ** 2 * (power + 1) / (power + 2)
        return (angle + math.sin(angle) * total) * 2 / math.pi if odd else math.sin(angle) * total

    low, high = 0.0, math.pi / 2
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if chance(middle) < CONFIDENCE else (low, middle)
    return math.sqrt(freedom) * math.tan(low)
