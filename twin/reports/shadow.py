"""The first part of the report on a shadow: what an engineer can take to a manager."""

from collections.abc import Iterator

from twin.core.durations import format_duration
from twin.core.words import counted
from twin.dashboard.journal_board import JournalBoard
from twin.dashboard.views import Json
from twin.reports import plots
from twin.reports.markup import Html, grid, section, table, tag, tiles, verdict
from twin.runtime.shadow.caveats import mixed_settings
from twin.runtime.shadow.estimate import TOO_LITTLE, in_words
from twin.runtime.shadow.tally import Tally, percent
from twin.runtime.shadow.wording import decision_in_words, lines_of, passed_by, time_of

_LISTED = 50


def shadow_html(board: JournalBoard, summary: Json) -> list[Html]:
    """A shadow that is still running, or was killed, has its counts but no estimate."""
    ended = bool(summary)
    if not ended and "tally" in board.journal.meta:
        (tally := Tally()).restore(board.journal.meta["tally"])
        summary = tally.summary() | {"warnings": mixed_settings(tally)}
    causes = summary.get("causes", [])
    return [
        *(verdict(False, each) for each in summary.get("warnings", ())),
        verdict(True, _headline(board, summary)),
        _estimate(summary["estimate"], passed_by(summary)) if ended and "estimate" in summary else Html(),
        section("What was watched", *_watched(board, summary)),
        section("The differences, by cause", _causes(causes, "differs")),
        section("Other choices that are as good as ours", _causes(causes, "equal")),
        section("What could not be compared", _passed_over(causes)),
        *(_site(cell, figures) for cell, figures in summary.get("site", {}).items()),
        _agreement(board, summary),
        _latest(board),
    ]


def _headline(board: JournalBoard, summary: Json) -> str:
    missed = sum(cell.record.missed_reports for cell in board.controller.cells.values())
    if "compared" not in summary:
        text = f"{board.differing.total():,} decisions differ; the watch had not ended."
    else:
        text = "{differing:,} of {compared:,} decisions differ; {not_compared:,} were not compared.".format(
            **summary
        )
    equal = (
        f" {count:,} were other choices that are as good as ours."
        if (count := summary.get("equivalent"))
        else ""
    )
    return f"{text}{equal} {missed:,} reports were missed."


def _watched(board: JournalBoard, summary: Json) -> Iterator[Html]:
    span, log = format_duration(board.last - board.first), summary.get("log")
    if log:
        began = f", from {log['began']} on" * bool(log["began"])
        rows = f"{counted(log['rows'], 'row')}, of which {log['unusable']:,} could not be used"
        yield tag(
            "p", f"The site's log {log['file']}: {span}{began}. It has {rows}. No equipment was touched."
        )
    else:
        yield tag("p", f"The running line, for {span}. Nothing was written to the equipment.")
    yield table(
        ("cell", "kind", "decisions that were compared", "that could not be", "to compare more"),
        [
            (
                cell,
                board.plant.cells[cell].kind,
                "; ".join(map(decision_in_words, each["compared"])) or "none",
                "; ".join(map(decision_in_words, each["not_compared"])),
                _to_compare_more(each, from_log=bool(log)),
            )
            for cell, each in summary.get("coverage", {}).items()
        ],
    )
    if log:
        yield table(
            ("line", "why it could not be used"),
            [(each["line"], each["cause"]) for each in log["problems"][:10]],
        )


def _to_compare_more(coverage: Json, from_log: bool) -> str:
    if not coverage["add"]:
        return ""
    if from_log:
        return "watch the running line: a log holds only the scans and their answers"
    return f"bind the tags of {coverage['add']} ({coverage['adds']})"


def _causes(causes: list[Json], kind: str) -> Html:
    rows = [
        (each["cell"], each["cause"], each["count"], _story(each["example"]))
        for each in causes
        if each["kind"] == kind
    ]
    return table(("cell", "cause", "how often", "an example"), rows)


def _passed_over(causes: list[Json]) -> Html:
    columns = 3 + any(each.get("lines") for each in causes)
    rows = [
        (each["cell"], each["cause"], each["count"], lines_of(each))[:columns]
        for each in causes
        if each["kind"] == "unknown"
    ]
    return table(("cell", "why", "decisions", "lines of the log")[:columns], rows)


def _when(each: Json) -> str:
    return time_of(each) + (f" (line {each['line']:,})" if each.get("line") else "")


def _story(example: Json) -> str:
    return (
        f"At {_when(example)}, the site's controller said: {example['theirs_text']}. "
        f"We would have said: {example['ours_text']} ({example['reason']})."
    )


def _site(cell: str, site: Json) -> Html:
    figures: dict[str, object] = {
        "Scans": site["scans"],
        "Read rate": f"{site['read_rate']:.1%}",
        "Recirculation": f"{site['recirculation']:.1%}",
    }
    for name, key in (("Time to answer, median", "median"), ("95% are answered within", "p95")):
        figures[name] = (
            f"{1000 * site['answer_seconds'][key]:,.0f} ms" if site["answer_seconds"] else "not recorded"
        )
    return section(
        f"The site's own figures: {cell}",
        tiles(figures),
        grid(plots.bars("Lane use", site["destinations"], "totes")),
    )


def _estimate(estimate: Json | None, remarks: list[str]) -> Html:
    if estimate is not None and "verdict" not in estimate:
        said = ["This release gave no interval, so the estimate cannot be told from chance."]
    else:
        said = in_words(estimate)
    figures: dict[str, object] = {}
    if estimate is not None and estimate.get("verdict") != TOO_LITTLE:
        figures = {
            "Observed": estimate["observed_orders_per_hour"],
            "The twin, as the incumbent": estimate["twin_incumbent_orders_per_hour"],
            "The twin's error": f"{estimate['twin_error']:+.1%}",
        }
    if estimate is not None and figures and estimate.get("twin_fits", True):
        figures["The twin, with our settings"] = estimate["estimated_orders_per_hour"]
        figures["Estimated gain"] = f"{estimate['estimated_gain']:+.1%}"
        if estimate.get("pairs"):
            figures["95% interval"] = "{gain_low:+.1%} to {gain_high:+.1%}".format(**estimate)
    return section(
        "What the change is worth, in orders an hour",
        *(tag("p", line) for line in (*said, *remarks)),
        tiles(figures) if figures else Html(),
    )


def _agreement(board: JournalBoard, summary: Json) -> Html:
    rows = [
        (
            row["cell"],
            decision_in_words(row["decision"]),
            row["compared"],
            row["differing"],
            row.get("percent", percent(row["compared"] or 0, row["differing"])),
        )
        for row in summary.get("agreement") or board.agreement()
    ]
    so_far = sorted(each["time"] for each in board.differed)
    earlier, stride = board.differing.total() - len(so_far), 1 + len(so_far) // 500
    counts = [(time, earlier + place + 1) for place, time in enumerate(so_far)]
    return section(
        "Agreement with the incumbent",
        grid(
            table(("cell", "decision", "compared", "differing", "agreement %"), rows),
            plots.over_time("Differences so far", {"": counts[::stride] + counts[-1:]}),
        ),
    )


def _latest(board: JournalBoard) -> Html:
    rows = [
        (
            _when(each),
            each["cell"],
            *(each.get(f"{key}_text") or each[key] for key in ("situation", "theirs", "ours")),
            each["reason"],
        )
        for each in list(board.differed)[-_LISTED:]
    ]
    return section(
        "The latest differences",
        table(("time", "cell", "after", "the incumbent", "ours", "our reason"), rows),
    )
