"""The report on what ``twin soak --json`` prints."""

from collections import Counter
from collections.abc import Sequence

from twin.core.durations import format_duration, per_hour
from twin.reports import plots
from twin.reports.markup import Html, Result, flagged, grid, page, section, table, tag, tiles, verdict

_SEEDS_PLOTTED, _SEEDS_RANKED = 8, 20
_RUNS_LISTED = 200


def soak_html(result: Result) -> str:
    runs, failures = result.get("results", []), result["failures"]
    faults: Counter[str] = Counter()
    for run in runs:
        faults.update(run["faults"])
    figures = {
        "Runs": result["runs"],
        "Failed": len(failures),
        "Plant time": format_duration(result["plant_seconds"]),
        "Faults injected": result["faults_injected"],
        "Orders completed": sum(run["orders"].get("completed", 0) for run in runs),
        "Orders held": sum(run["orders"].get("held", 0) for run in runs),
    }
    failed = [
        (each["seed"], each["check"], each.get("detail"), tag("code", each["reproduce"])) for each in failures
    ]
    worst_first = sorted(runs, key=lambda run: run["ok"])
    lines = [
        (
            run["seed"],
            "passed" if run["ok"] else flagged("failed"),
            format_duration(run["plant_seconds"]),
            sum(run["faults"].values()),
            *map(run["orders"].get, ("accepted", "completed", "held")),
        )
        for run in worst_first[:_RUNS_LISTED]
    ]
    return page(
        "Soak test",
        f"Mode: {result.get('mode', 'virtual')}",
        verdict(result["ok"], "Passed." if result["ok"] else f"Failed on {len(failures):,} of the runs."),
        tiles(figures),
        section("Failures", table(("seed", "check", "detail", "to see it again"), failed)),
        section("Over time", grid(*_soak_trends(worst_first[:_SEEDS_PLOTTED]))),
        section(
            "Faults and orders",
            grid(plots.bars("Faults injected, by kind", dict(faults.most_common())), _pace(runs)),
        ),
        section(
            "Faults that never occurred",
            table(("fault",), [(kind,) for kind in result.get("never_struck", ())]),
        ),
        section(
            "Runs", table(("seed", "verdict", "plant time", "faults", "accepted", "completed", "held"), lines)
        ),
    )


def _pace(runs: Sequence[Result]) -> Html:
    """A seed that stands out is worth a look, even if it passed."""
    rates = {
        f"seed {run['seed']}": per_hour(run["orders"].get("completed", 0), run["plant_seconds"])
        for run in runs
        if run["plant_seconds"]
    }
    slowest = sorted(rates.items(), key=lambda each: each[1])[:_SEEDS_RANKED]
    return plots.bars("Orders completed per hour, slowest seeds first", dict(slowest))


def _soak_trends(runs: Sequence[Result]) -> list[Html]:
    sampled = {f"seed {run['seed']}": run["samples"] for run in runs if run.get("samples")}
    names = dict.fromkeys(name for samples in sampled.values() for each in samples for name in each)
    return [
        plots.over_time(
            name.replace("_", " ").capitalize(),
            {
                seed: [(each["plant_seconds"], each.get(name)) for each in samples]
                for seed, samples in sampled.items()
            },
        )
        for name in names
        if not name.endswith(("_seconds", "_life"))
    ]
