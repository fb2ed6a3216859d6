"""Hong (2010), chapter VII: blocking and hand-off delay in a bucket brigade, and their control.

The simulated figures come from the brigade cell. "Cont" is the paper's name for indexed batching together
with the no-handshake policy at a threshold of zero; "Hcont" judges by distance instead.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from twin.planning.brigade import Brigade, Survival, hand_off_seconds, items_per_second
from twin.runtime.simulation import simulate
from twin.studies.rows import Row, within, within_percent
from twin.studies.runs import checked_figures, example_run

_Keys = Mapping[str, object]

_CONTROLS: dict[str, _Keys] = {
    "FCFS": {"batching": "fcfs"},
    "Cont": {"batching": "indexed", "hand_off": "threshold"},
    "Hcont": {"batching": "indexed", "hand_off": "distance"},
}
_FAST: _Keys = {"forward_seconds": 0.5, "back_seconds": 0.25}
_SCENARIOS: dict[str, _Keys] = {
    "standard": {},
    "capability": {"paces": [1.5, 1.25, 1.0, 0.75, 0.5]},
    "fast walk": _FAST,
    "small line": {**_FAST, "faces": 50},
}
_SHARED_TOTES = (
    "Our totes hold 18 to 20 lines, and the more alike they are, the less they block. "
    "The paper does not say how full its totes are, so this may be the cause."
)


@dataclass(frozen=True, slots=True)
class _Case:
    """Published percentages of the pickers' time. In Tables 15 and 16, orders of two lines share totes."""

    table: int
    scenario: str
    lines: int
    control: str
    utilisation: float
    blocked: float
    hand_off: float

    def __str__(self) -> str:
        return f"Table {self.table}, {self.scenario}, {self.lines} lines, {self.control}"


_QUICK = (
    _Case(14, "standard", 20, "FCFS", 50.82, 8.09, 2.92),
    _Case(14, "standard", 20, "Cont", 55.21, 3.38, 0.53),
)
_FULL = (
    _Case(14, "standard", 4, "FCFS", 19.95, 2.66, 2.26),
    _Case(14, "standard", 4, "Cont", 20.70, 1.46, 0.34),
    _Case(14, "standard", 10, "FCFS", 36.51, 5.61, 3.01),
    _Case(14, "standard", 10, "Cont", 38.95, 2.56, 0.48),
    *_QUICK,
    _Case(14, "standard", 50, "FCFS", 67.16, 10.56, 2.14),
    _Case(14, "standard", 50, "Cont", 73.82, 3.90, 0.47),
    _Case(14, "capability", 20, "FCFS", 50.84, 3.55, 3.90),
    _Case(14, "capability", 20, "Cont", 53.90, 1.74, 0.46),
    _Case(14, "fast walk", 20, "FCFS", 61.32, 11.48, 4.18),
    _Case(14, "fast walk", 20, "Cont", 67.94, 6.18, 0.89),
    _Case(14, "small line", 20, "FCFS", 67.98, 13.79, 5.53),
    _Case(14, "small line", 20, "Cont", 76.10, 8.61, 1.57),
    _Case(15, "standard", 20, "FCFS", 52.34, 2.60, 3.37),
    _Case(15, "standard", 20, "Cont", 56.02, 1.68, 0.45),
    _Case(16, "standard", 20, "Hcont", 55.30, 1.81, 1.42),
)


def rows(quick: bool) -> Iterator[Row]:
    yield from _renewal()
    if not quick:
        yield from _hand_off_delays(totes=2000)
    for case in _QUICK if quick else _FULL:
        yield from _simulated(case, totes=800 if quick else 2000)


def _triangular(time: float) -> float:
    return 1 - 2 * max(0.0, time - 0.5) ** 2 if time < 1 else 2 * (1.5 - time) ** 2


def _renewal() -> Iterator[Row]:
    spreads: tuple[tuple[str, Survival, float, float, str], ...] = (
        ("uniform", lambda time: min(1.0, 1.5 - time), 1.5, 0.5417, "13/24; misprinted as 0.5466."),
        ("triangular", _triangular, 1.5, 0.5208, ""),
        ("exponential", lambda time: math.exp(-time), 40.0, 1.0, ""),
    )
    for name, survival, longest, published, note in spreads:
        wait = hand_off_seconds(survival, longest)
        yield within(f"Table 12, {name} picks: mean hand-off delay", published, wait, 0.0001, note)


def _figures(keys: _Keys) -> dict[str, float]:
    return checked_figures(simulate(example_run("brigade", keys)), "brigade")


def _hand_off_delays(totes: int) -> Iterator[Row]:
    """Five pickers and 20 triangular picks an order. The paper's unit of time is our pick of 10 s."""
    walks: tuple[tuple[str, _Keys, float], ...] = (
        ("instant", {"forward_seconds": 0, "back_seconds": 0}, 0.4628),
        ("standard", {}, 0.3223),
    )
    for name, keys, published in walks:
        figures = _figures({**keys, **_CONTROLS["FCFS"], "demand.orders": totes})
        claim = f"Table 12, simulated, {name} walking: mean hand-off delay"
        row = within_percent(claim, published, figures["mean_hand_off_seconds"] / 10, 10)
        yield _explained(row, "The cause is not known.")


def _simulated(case: _Case, totes: int) -> Iterator[Row]:
    keys = {**_SCENARIOS[case.scenario], **_CONTROLS[case.control]}
    if case.table == 14:
        keys |= {"demand.lines_per_order": case.lines, "demand.orders": totes}
    else:
        keys |= {"demand.lines_per_order": 2, "demand.orders": totes * case.lines // 2}
        keys["capacity"] = case.lines
    figures = _figures(keys)
    shares = (100 * figures[key] for key in ("utilisation", "blocked_share", "hand_off_share"))
    judge = _the_same if case.control == "FCFS" else _indexed_rows
    for figure, row in judge(case, *shares).items():
        on_curve = replace(
            row, curve=f"{figure} against lines in an order", series=case.control, x=case.lines
        )
        yield on_curve if (case.table, case.scenario) == (14, "standard") else row
    if case is _QUICK[0]:
        line = Brigade(100, 5, 10, 1, 0.5, figures["mean_hand_off_seconds"])
        formula = 3600 * items_per_second(line, case.lines / 100, figures["blocked_share"])
        note = "Set against equation 7.1, given the measured delays and the walk back."
        yield within_percent(f"{case}: lines an hour", round(formula, 1), figures["lines_per_hour"], 2, note)


def _the_same(case: _Case, utilisation: float, blocked: float, hand_off: float) -> dict[str, Row]:
    """Each row under the name of its figure."""
    why = (
        f"Together the two delays are {blocked + hand_off:.2f}, against {case.blocked + case.hand_off:.2f}. "
        + _SHARED_TOTES * (case.table == 15)
    )
    return {
        "Utilisation, %": within(f"{case}: utilisation, %", case.utilisation, utilisation, 1.0),
        "Blocked, %": _explained(within(f"{case}: blocked, %", case.blocked, blocked, 1.0), why),
        "Hand-off, %": _explained(within(f"{case}: hand-off, %", case.hand_off, hand_off, 0.5), why),
    }


def _indexed_rows(case: _Case, utilisation: float, blocked: float, hand_off: float) -> dict[str, Row]:
    """Our planner also looks beyond its window, so it may do better than published."""
    published, lost = round(case.blocked + case.hand_off, 2), blocked + hand_off
    return {
        "Utilisation, %": within(
            f"{case}: utilisation, %",
            case.utilisation,
            utilisation,
            1,
            "Alpha is 0.156, as in section 5.4; Table 13 prints 0.016.",
        ).good_if("higher"),
        "Blocked and hand-off, %": within(
            f"{case}: blocked and hand-off, %",
            published,
            lost,
            1,
            f"Hand-off alone is {hand_off:.2f}; published {case.hand_off:.2f}.",
        ).good_if("lower"),
    }


def _explained(row: Row, why: str) -> Row:
    return row if row.holds else replace(row, note=f"Not reproduced; {row.note} {why}".strip())
