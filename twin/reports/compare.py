"""The report on what ``twin compare --json`` prints."""

import math
from collections.abc import Sequence
from functools import partial

from twin.reports import plots
from twin.reports.markup import Html, Result, grid, grouped, page, section, shown, table, verdict


def compare_html(result: Result) -> str:
    violations = [
        (_label(each), each["seed"], each["check"], each["detail"]) for each in result["violations"]
    ]
    metrics = grouped(result["rows"], lambda row: row["metric"])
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


def _label(row: Result, without: str = "") -> str:
    return ", ".join(value for key, value in row["settings"].items() if key != without)


def _metric(name: str, rows: Sequence[Result]) -> Html:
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


def _sweep(rows: Sequence[Result]) -> Html:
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
                for label, own in grouped(rows, partial(_label, without=key)).items()
            ]
            return plots.curves("Mean", series, key)
    return Html()
