"""The report on a study: published beside measured."""

from collections.abc import Sequence

from twin.reports import plots
from twin.reports.markup import Html, Result, flagged, grid, grouped, page, section, table, verdict


def study_html(rows: Sequence[Result]) -> str:
    """Rows with the same ``curve`` share a plot, at their ``x``; each ``series`` is one line in it."""
    failing = sum(not row["holds"] for row in rows)
    studies = grouped(rows, lambda row: row.get("study", "Claims"))
    return page(
        "Published beside measured",
        ", ".join(studies),
        verdict(not failing, f"{len(rows) - failing:,} of {len(rows):,} claims hold."),
        *(_study(name, own) for name, own in studies.items()),
    )


def _study(name: str, rows: Sequence[Result]) -> Html:
    plotted = (row for row in rows if row.get("curve") and row.get("x") is not None)
    curves = []
    for title, on_curve in grouped(plotted, lambda row: row["curve"]).items():
        series = [
            plots.Series(
                label,
                [(row["x"], row["measured"]) for row in own],
                reference=[(row["x"], row["published"]) for row in own],
            )
            for label, own in grouped(on_curve, lambda row: row.get("series") or "").items()
        ]
        curves.append(plots.curves(title, series, title.partition(" against ")[2]))
    lines = [
        (
            row["claim"],
            row["published"],
            row["measured"],
            "yes" if row["holds"] else flagged("no: better than published" if row.get("better") else "no"),
            row["note"],
        )
        for row in rows
    ]
    return section(name, grid(*curves), table(("claim", "published", "measured", "holds", "note"), lines))
