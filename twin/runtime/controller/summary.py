"""The result of a run, as ``--json`` prints it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import islice
from typing import Any

from twin.cells.machine import Violation
from twin.runtime.controller.bottleneck import bottleneck
from twin.runtime.controller.controller import Controller

Summary = dict[str, Any]

_BUSIEST = 3


def summarise(
    controller: Controller,
    wall_seconds: float,
    violations: Sequence[Violation] | None,
    truth: Mapping[str, Mapping[str, float]] | None = None,
) -> Summary:
    """``violations`` is None if no checker could see the equipment; ``truth`` holds the models' figures."""
    desk, cells = controller.desk.state, controller.cells
    stuck = [{"cell": name, "reason": cell.stuck} for name, cell in cells.items() if cell.stuck]
    return {
        "ok": not (violations or stuck),
        "stuck": stuck,
        "set_aside": sum(cell.record.set_aside for cell in cells.values()),
        "checked": violations is not None,
        "plant_seconds": controller.now,
        "wall_seconds": wall_seconds,
        "violations": [asdict(violation) for violation in violations or ()],
        "orders": {
            "lines_read": desk.lines_read,
            "lines_skipped": desk.lines_skipped,
            "accepted": desk.accepted,
            **desk.ended,
            "open": len(desk.tickets),
        },
        "held": [{"order": order, "reason": reason} for order, reason in desk.held.items()],
        "cells": {
            name: {**_nested(cell.kpis()), **(truth or {}).get(name, {})} for name, cell in cells.items()
        },
        "alarms": [
            {"cell": name, "code": code, "raised": count}
            for name, cell in cells.items()
            for code, count in cell.record.alarms_raised.items()
        ],
        "busiest": {
            name: dict(islice(loads.items(), _BUSIEST))
            for name, cell in cells.items()
            if (loads := cell.control.loads(cell.record.now))
        },
        "bottleneck": bottleneck(controller),
        "time_shares": {name: cell.activity().times.shares() for name, cell in cells.items()},
    }


def _nested(kpis: Mapping[str, float]) -> dict[str, Any]:
    """``exits.dock1`` becomes an entry of the table ``exits``."""
    figures: dict[str, Any] = {}
    for key, value in kpis.items():
        table, dot, name = key.partition(".")
        if dot:
            figures.setdefault(table, {})[name] = value
        else:
            figures[key] = value
    return figures
