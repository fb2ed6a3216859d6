"""The report on a journal: a run, or a shadow's watch."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.state import ConveyorState
from twin.core.alarms import alarm_family
from twin.core.durations import format_duration
from twin.dashboard import trends
from twin.dashboard.journal_board import JournalBoard
from twin.dashboard.views import Json
from twin.reports import plots
from twin.reports.conveyor import belts_html
from twin.reports.markup import Html, flagged, grid, page, section, table, tag, tiles, verdict
from twin.reports.shadow import shadow_html
from twin.runtime.controller.activity import STATES
from twin.runtime.controller.bottleneck import bottleneck
from twin.runtime.controller.cell import Cell
from twin.runtime.journal.entries import decode
from twin.runtime.live.queries import time_of_day

_LISTED = 50
_MODES = {
    "simulate": "Simulation",
    "demo": "Run against emulators",
    "run": "Armed run",
    "shadow": "Shadow",
    "soak": "Soak run",
}


def journal_html(board: JournalBoard) -> str:
    board.seek(None)
    meta, controller = board.journal.meta, board.controller
    summary, shadow = meta.get("summary", {}), meta["mode"] == "shadow"
    if summary and summary["plant_seconds"] < board.last:
        summary = {}  # the run has been carried on since
    covered = f"{format_duration(board.last - board.first)} of plant time"
    trimmed = f" from {format_duration(board.first)} on, since the journal has dropped what is older"
    return page(
        f"{_MODES.get(meta['mode'], meta['mode'])}: {board.journal.path.name}",
        f"{covered}{trimmed if board.first else ''}. Seed {meta['seed']}, warehouse-twin {meta['release']}.",
        *(shadow_html(board, summary) if shadow else _checks(summary)),
        *_standing_still(board),
        _orders(board),
        _times(board),
        _alarms(board),
        _actions(board),
        *(
            part
            for cell in controller.cells.values()
            for part in (_cell(board, cell, summary), _belts(board, cell))
        ),
    )


def _checks(summary: Json) -> list[Html]:
    if not summary:
        return [verdict(True, "The journal holds no verdict: the run had not ended, or was killed.")]
    if not summary["checked"]:
        return [verdict(True, "The goods were not checked: only an emulator knows where they really went.")]
    rows = [(format_duration(each["time"]), each["check"], each["detail"]) for each in summary["violations"]]
    text = f"Violations: {len(rows):,}" if rows else "No violation."
    return [verdict(not rows, text), table(("time", "check", "detail"), rows)]


def _standing_still(board: JournalBoard) -> Iterator[Html]:
    """A cell that does nothing breaks no checker's rule, and must not pass for sound."""
    for name, cell in board.controller.cells.items():
        reading = cell.activity(board.last)
        if reading.state == "faulted" and reading.recent.lost:
            why = "".join(f" Alarm: {each.text}." for each in board.alarms()[:_LISTED] if each.cell == name)
            yield verdict(False, f"At the end, {name} is faulted and has work waiting.{why}")


def _orders(board: JournalBoard) -> Html:
    desk = board.controller.desk
    state, trend = desk.state, trends.plant_trends(board.samples)
    figures: dict[str, object] = {"Accepted": state.accepted, "Open": len(state.tickets)}
    figures |= {status.capitalize(): count for status, count in state.ended.items()}
    if slowest := bottleneck(board.controller, board.last):
        figures["Bottleneck"] = slowest
    rows = board.journal.orders()
    lead_seconds = sorted((row.ended or 0) - row.accepted for row in rows if row.status == "completed")
    return section(
        "Orders",
        tiles(figures),
        grid(
            plots.over_time("Completed per hour", {"": trend["completed_per_hour"]}),
            plots.over_time("Open", {"": trend["open"]}),
            _lead_times(lead_seconds),
        ),
        table(("held order", "reason"), state.held.items()),
    )


def _times(board: JournalBoard) -> Html:
    readings = {name: cell.activity(board.last) for name, cell in board.controller.cells.items()}
    rows = [
        (name, *(round(100 * share) for share in reading.times.shares().values()), reading.state)
        for name, reading in readings.items()
    ]
    return section(
        "How the cells spent their time",
        table(("cell", *(f"{each} %" for each in STATES), "at the end"), rows),
    )


def _lead_times(seconds: Sequence[float]) -> Html:
    if not seconds:
        return Html()
    unit, size = plots.time_unit(seconds[-1])
    points = [(seconds[(len(seconds) - 1) * percent // 100] / size, percent) for percent in range(101)]
    title = "Per cent of orders completed, by time since acceptance"
    return plots.curves(title, [plots.Series("", points)], unit, from_zero=True)


def _alarms(board: JournalBoard) -> Html:
    raised = Counter(
        {
            f"{name}: {code}": count
            for name, cell in board.controller.cells.items()
            for code, count in cell.record.alarms_raised.items()
        }
    )
    standing: dict[str, float] = defaultdict(float)
    latest = []
    for each in board.alarm_log.history:
        seconds = (each.cleared.time if each.cleared else board.last) - each.raised.time
        standing[f"{each.cell}: {alarm_family(each.code)}"] += max(0.0, seconds) / 60
        latest.append(
            (
                _when(board, *each.raised),
                each.cell,
                flagged(each.kind.priority) if each.kind.priority == "critical" else each.kind.priority,
                each.code,
                each.text,
                format_duration(seconds) if each.cleared else "never cleared",
                each.acknowledged_by,
            )
        )
    commonest = dict(raised.most_common(15))
    return section(
        "Alarms",
        grid(
            plots.bars("Times raised", commonest),
            plots.bars("Time active", {name: standing[name] for name in commonest}, "minutes"),
        ),
        table(
            ("latest", "cell", "priority", "alarm", "text", "active for", "acknowledged by"),
            latest[-_LISTED:],
        ),
    )


def _actions(board: JournalBoard) -> Html:
    with board.journal.lookup() as lookup:
        latest = lookup.history("action", _LISTED)
    rows = [
        (_when(board, each.time, each.wall), each.cell, str(decode(each, None))) for each in reversed(latest)
    ]
    return section("Who did what", table(("latest", "cell", "action"), rows))


def _when(board: JournalBoard, time: float, wall: float | None) -> str:
    meta = board.journal.meta
    # A log's entries bear the time at which it was read.
    dated = meta["mode"] in ("run", "shadow") and "log" not in meta.get("summary", {})
    return (dated and time_of_day(wall)) or format_duration(time)


def _cell(board: JournalBoard, cell: Cell, summary: Json) -> Html:
    ended = summary.get("cells", {}).get(
        cell.name, {}
    )  # has the twin's own figures, and the PLC's late count
    kpis = {key: each for key, each in ended.items() if not isinstance(each, dict)} | cell.kpis(board.last)
    kpis["late_decisions"] = ended.get("late_decisions", kpis["late_decisions"])
    trend, unit = trends.cell_trends(board.samples, cell.name), cell.control.output.unit
    figures = (tag("div", tag("dt", _spelt(key)), tag("dd", each)) for key, each in kpis.items())
    return section(
        cell.name if cell.name == cell.config.kind else f"{cell.name} ({cell.config.kind})",
        grid(
            plots.over_time(f"{unit.capitalize()} per hour", {"": trend["output_per_hour"]}),
            plots.over_time("Decisions per hour", {"": trend["decisions_per_hour"]}),
        ),
        tag("dl", *figures),
    )


def _belts(board: JournalBoard, cell: Cell) -> Html:
    config, state = cell.config, cell.control.state
    if isinstance(config, ConveyorConfig) and isinstance(state, ConveyorState):
        return belts_html(cell.name, config, state, board.last)
    return Html()


def _spelt(figure: str) -> str:
    """What follows the dot is the user's own name, and stays as it is."""
    name, dot, place = figure.partition(".")
    return name.replace("_", " ") + ": " * bool(dot) + place
