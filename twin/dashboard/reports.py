"""Self-contained HTML reports. Those on a study, a comparison and a soak take what ``--json`` prints."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from twin.core.durations import format_duration
from twin.core.errors import InputError
from twin.dashboard import plots
from twin.dashboard.markup import Html, flagged, grid, page, section, shown, table, tag, tiles, verdict

_Row = Mapping[str, Any]

_SEEDS_PLOTTED, _SEEDS_RANKED = 8, 20
_RUNS_LISTED = 200


def report_of(path: Path, progress: Callable[[float, float], object] | None = None) -> str:
    """``path`` is a journal, or a file of JSON."""
    if (result := _json_in(path)) is None:
        from twin.dashboard.journal_board import JournalBoard
        from twin.dashboard.journal_report import journal_html
        from twin.runtime.journal import reading

        with reading(path) as journal:
            return journal_html(JournalBoard(journal, progress))
    try:
        if "faults_injected" in result:
            return soak_html(result)
        return compare_html(result) if "confidence" in result else study_html(result["rows"])
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        cause = "is not what twin soak, compare or study prints with --json; for a run, give its journal"
        raise InputError(cause, path) from None


def _json_in(path: Path) -> Any:
    """PowerShell's ``>`` writes UTF-16, which ``json`` recognises."""
    try:
        with path.open("rb") as file:
            start = file.read(64)
            if not start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
                return None
            return json.loads(start + file.read())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"is damaged JSON: {error}", path) from None


def _grouped(rows: Iterable[_Row], key: Callable[[_Row], str]) -> dict[str, list[_Row]]:
    groups: dict[str, list[_Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def study_html(rows: Sequence[_Row]) -> str:
    """Rows with the same ``curve`` share a plot, at their ``x``; each ``series`` is one line in it."""
    failing = sum(not row["holds"] for row in rows)
    studies = _grouped(rows, lambda row: row.get("study", "Claims"))
    return page(
        "Published beside measured",
        ", ".join(studies),
        verdict(not failing, f"{len(rows) - failing:,} of {len(rows):,} claims hold."),
        *(_study(name, own) for name, own in studies.items()),
    )


def _study(name: str, rows: Sequence[_Row]) -> Html:
    plotted = (row for row in rows if row.get("curve") and row.get("x") is not None)
    curves = []
    for title, on_curve in _grouped(plotted, lambda row: row["curve"]).items():
        series = [
            plots.Series(
                label,
                [(row["x"], row["measured"]) for row in own],
                reference=[(row["x"], row["published"]) for row in own],
            )
            for label, own in _grouped(on_curve, lambda row: row.get("series") or "").items()
        ]
        curves.append(plots.curves(title, series, title.partition(" against ")[2]))
    lines = [
        (
            row["claim"],
            row["published"],
            row["measured"],
            "yes" if row["holds"] else flagged("no"),
            row["note"],
        )
        for row in rows
    ]
    return section(name, grid(*curves), table(("claim", "published", "measured", "holds", "note"), lines))


def compare_html(result: _Row) -> str:
    violations = [
        (_label(each), each["seed"], each["check"], each["detail"]) for each in result["violations"]
    ]
    metrics = _grouped(result["rows"], lambda row: row["metric"])
    return page(
        f"Comparison of {', '.join(result['rows'][0]['settings'])}",
        f"{result['runs']:,} runs on {len(result['seeds']):,} seeds. Bars are {result['confidence']:.0%} "
        "confidence intervals. Differences are to the first variant, seed by seed.",
        verdict(
            not violations, f"Runs with a violation: {len(violations):,}" if violations else "No violation."
        ),
        table(("variant", "seed", "check", "detail"), violations),
        *(_metric(name, rows) for name, rows in metrics.items()),
    )


def _label(row: _Row, without: str = "") -> str:
    return ", ".join(value for key, value in row["settings"].items() if key != without)


def _metric(name: str, rows: Sequence[_Row]) -> Html:
    def bounded(value: str, interval: str) -> dict[str, tuple[float, float, float]]:
        known = (row for row in rows if row[value] is not None and math.isfinite(row[value]))
        return {_label(row): (row[value], *(row[interval] or [row[value]] * 2)) for row in known}

    def spelt(interval: Sequence[float] | None) -> str:
        return " to ".join(map(shown, interval or ()))

    header = (*rows[0]["settings"], "mean", "interval", "difference", "interval")
    lines = [
        (
            *row["settings"].values(),
            *(row["mean"], spelt(row["interval"])),
            *(row["difference"], spelt(row["difference_interval"])),
        )
        for row in rows
    ]
    means = _sweep(rows) or plots.intervals("Mean", bounded("mean", "interval"))
    paired = bounded("difference", "difference_interval")
    differences = plots.intervals(f"Difference to {_label(rows[0])}", paired, from_zero=True)
    return section(name, grid(means, differences), table(header, lines))


def _sweep(rows: Sequence[_Row]) -> Html:
    """A curve over the first varied key that is a number, if there is one."""
    for key in rows[0]["settings"]:
        try:
            xs = {row["settings"][key]: float(row["settings"][key]) for row in rows}
        except ValueError:
            continue
        if len(xs) > 1 and all(map(math.isfinite, xs.values())):
            series = [
                plots.Series(
                    label,
                    [(xs[row["settings"][key]], row["mean"]) for row in own],
                    [
                        (xs[row["settings"][key]], ends[0], ends[1])
                        for row in own
                        if (ends := row["interval"])
                    ],
                )
                for label, own in _grouped(rows, partial(_label, without=key)).items()
            ]
            return plots.curves("Mean", series, key)
    return Html()


def soak_html(result: _Row) -> str:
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
            "Runs", table(("seed", "verdict", "plant time", "faults", "accepted", "completed", "held"), lines)
        ),
    )


def _pace(runs: Sequence[_Row]) -> Html:
    """A seed that stands out is worth a look, even if it passed."""
    rates = {
        f"seed {run['seed']}": run["orders"].get("completed", 0) * 3600 / run["plant_seconds"]
        for run in runs
        if run["plant_seconds"]
    }
    slowest = sorted(rates.items(), key=lambda each: each[1])[:_SEEDS_RANKED]
    return plots.bars("Orders completed per hour, slowest seeds first", dict(slowest))


def _soak_trends(runs: Sequence[_Row]) -> list[Html]:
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
