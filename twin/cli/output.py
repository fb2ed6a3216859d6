"""Results go to stdout; progress, remarks and errors go to stderr."""

import json
import logging
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from rich.console import Console

_log = logging.getLogger("twin.cli")


class Advance(Protocol):
    def __call__(self, done: float, total: float | None = None, detail: str = "") -> None: ...


@cache
def console(stderr: bool = False) -> "Console":
    """Takes no markup: order ids and file names may hold square brackets."""
    from rich.console import Console

    on_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, highlight=False, emoji=False, width=None if on_terminal else 160
    )


def say(text: str, style: str = "") -> None:
    console().print(text, style=style, soft_wrap=True)


def note(text: str, style: str = "") -> None:
    if _logs_are_structured():
        _log.log(logging.WARNING if style == "yellow" else logging.INFO, text)
    else:
        console(stderr=True).print(text, style=style, soft_wrap=True)


def print_json(value: Any) -> None:
    print(json.dumps(_finite(value), indent=2, default=str))


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def number(value: object) -> str:
    """About four significant digits, with no exponent."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) or (isinstance(value, float) and (abs(value) >= 1000 or value.is_integer())):
        return f"{value:,.0f}"
    if isinstance(value, float):
        return f"{value:.{3 if abs(value) < 10 else 2 if abs(value) < 100 else 1}f}"
    return "" if value is None else str(value)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Columns of numbers are rounded and set to the right."""
    from rich import box
    from rich.table import Table

    body = list(rows)
    table = Table(title=title or None, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD)
    for place, name in enumerate(header):
        numeric = all(isinstance(row[place], int | float | None) for row in body)
        table.add_column(name, justify="right" if numeric else "left", overflow="fold")
    for row in body:
        table.add_row(*map(number, row))
    console().print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Advance]:
    """A bar on a terminal. In a log, a plain line every few seconds."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    if _logs_are_structured() or not console(stderr=True).is_terminal:
        yield _progress_lines(label)
        return
    detail = TextColumn("{task.fields[detail]}", markup=False)
    columns = (
        TextColumn(label, markup=False),
        BarColumn(24),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        detail,
    )
    with Progress(*columns, console=console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None, detail="")
        yield lambda done, total=None, detail="": bar.update(task, completed=done, total=total, detail=detail)


def _progress_lines(label: str, every_seconds: float = 5.0) -> Advance:
    from time import monotonic

    due = monotonic() + every_seconds

    def advance(done: float, total: float | None = None, detail: str = "") -> None:
        nonlocal due
        if monotonic() >= due:
            due = monotonic() + every_seconds
            note("  ".join(filter(None, (label, f"{done / total:.0%}" if total else "", detail))))

    return advance


def show_logs(log_format: str = "text") -> None:
    """Warnings from a live run, with the time of day, above the progress bar; or everything, as JSON."""
    logger = logging.getLogger("twin")
    logger.setLevel(logging.INFO if log_format == "json" else logging.WARNING)
    if log_format == "json":
        from twin.cli.json_logs import JsonLines

        logger.handlers = [JsonLines(sys.stderr)]
        return

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            note(self.format(record), "yellow")

    handler = Handler(logging.WARNING)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    logger.handlers = [handler]


def _logs_are_structured() -> bool:
    return any(handler.name == "json" for handler in logging.getLogger("twin").handlers)


def run_command_line(app: Callable[[], object]) -> None:
    """Turns our errors into a message and an exit code."""
    from twin.core.errors import TwinError

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows pipe cannot encode every order id
    try:
        app()
    except TwinError as error:
        if _logs_are_structured():
            _log.error("%s", error)
        else:
            print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
