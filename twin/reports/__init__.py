"""Self-contained HTML reports. Those on a study, a comparison and a soak take what ``--json`` prints."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from twin.core.errors import InputError
from twin.reports.compare import compare_html
from twin.reports.soak import soak_html
from twin.reports.study import study_html

__all__ = ["compare_html", "report_of", "soak_html", "study_html"]


def report_of(path: Path, progress: Callable[[float, float], object] | None = None) -> str:
    """``path`` is a journal, or a file of JSON."""
    if (result := _json_in(path)) is None:
        from twin.dashboard.journal_board import JournalBoard
        from twin.reports.journal import journal_html
        from twin.runtime.journal.file import reading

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
