"""Ashayeri, Strijbosch, Jacobs and van Asten (1998): storage and picking policies of a miniload.

The paper does not say how demand is spread in Tables 7 to 12. The reading that fits: only A items are
asked for, and a class's demand falls evenly on all slots of its zone, the empty ones too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil

from twin.planning.slotting import travel
from twin.planning.slotting.case_study import (
    FITTED_RACK,
    HANDLING_SECONDS,
    ITEMS,
    ITEMS_PER_TRAY,
    PICKS,
    RACK,
    SLOTS_PER_TRAY,
    yearly_picks,
)
from twin.planning.slotting.classes import zone_sizes, zones
from twin.planning.slotting.rack import Slot
from twin.runtime.simulation import simulate
from twin.studies.rows import Row, within, within_percent
from twin.studies.runs import checked_figures, example_run

_ACCELERATION = "Fitted: accelerations of 0.4 and 1.5 m/s²."
_SKEW = "Fitted: the skew of A1 demand, 0.58."

_TRAYS = dict(zip(ITEMS, (105, 91, 94, 340, 745), strict=True))
_NEEDED = dict(zip(ITEMS, (111, 97, 100, 361, 790), strict=True))
_BATCHES = (125, 250, 375)
_BATCH_FIGURES = ("Seconds of a dual cycle", "Slots visited", "Lines per tray", "Lines an hour")


def rows(quick: bool) -> Iterator[Row]:
    yield from _random_storage()
    yield from _space()
    yield from _class_based()
    yield from _full_turnover()
    yield from _simulated(quick)


def _random_storage() -> Iterator[Row]:
    mean = travel.bozer_white(RACK)
    yield within("Bozer-White: out and back, s", 15.15, mean.out_and_back_seconds, 0.005)
    yield within("Bozer-White: travel-between, s", 5.13, mean.between_seconds, 0.005)
    yield within("Bozer-White: dual cycle, s", 56.28, mean.cycle_seconds(HANDLING_SECONDS), 0.005)
    table_1 = ((25, 1, 0.81, 51.96), (25, 10, 0.40, 51.55), (50, 1, 0.56, 51.71), (50, 10, 0.28, 51.43))
    for open_slots, retrievals, between, cycle in table_1:
        case = f"Table 1, m={open_slots}, n={retrievals}"
        seconds = travel.nearest_neighbor_between(RACK, open_slots, retrievals)
        note = "The formula draws all pairs afresh each cycle, which flatters." if retrievals > 1 else ""
        yield within(f"{case}: travel-between, s", between, seconds, 0.01, note)
        cycle_seconds = travel.Travel(mean.out_and_back_seconds, seconds).cycle_seconds(HANDLING_SECONDS)
        note = "Misprinted as 51.98." if cycle == 51.96 else ""
        yield within(f"{case}: dual cycle, s", cycle, cycle_seconds, 0.01, note)


def _space() -> Iterator[Row]:
    """The paper rounds now up and now down, so each column is computed from the printed one before it."""
    shared = zone_sizes(_NEEDED, RACK.size)
    dedicated = zone_sizes(_NEEDED, RACK.size, dedicated=True)
    last_slots = [RACK.slots.index(zone[-1]) + 1 for zone in zones(RACK, shared).values()]
    tables = (
        ("Table 4: trays", _TRAYS.values(), [ceil(items / ITEMS_PER_TRAY) for items in ITEMS.values()]),
        (
            "Table 4: slots needed",
            _NEEDED.values(),
            [round(trays * SLOTS_PER_TRAY) for trays in _TRAYS.values()],
        ),
        ("Table 4: free slots", (61, 53, 55, 197, 431), [shared[name] - _NEEDED[name] for name in ITEMS]),
        ("Table 5: last slot", (172, 322, 477, 1035, 2256), last_slots),
        ("Table 6: free slots", (3, 57, 59, 212, 466), [dedicated[name] - _NEEDED[name] for name in ITEMS]),
    )
    for claim, published, measured in tables:
        for name, printed, computed in zip(ITEMS, published, measured, strict=True):
            yield within(f"{claim} of {name}", printed, computed, 1, "From the printed column before.")


def _demand(*, dedicated: bool) -> list[dict[Slot, float]]:
    """Yearly picks of each slot, for A1, A2 and A3."""
    zone_of = zones(FITTED_RACK, zone_sizes(_NEEDED, RACK.size, dedicated=dedicated))
    classes = [dict.fromkeys(zone_of[name], PICKS[name] / len(zone_of[name])) for name in ("A1", "A2", "A3")]
    if dedicated:
        classes[0] = dict.fromkeys(zone_of["A1"][: _TRAYS["A1"]], 0.0)
        for rank, picks in enumerate(yearly_picks("A1")):
            classes[0][zone_of["A1"][int(rank / ITEMS_PER_TRAY)]] += picks
    return classes


def _merged(classes: list[dict[Slot, float]]) -> dict[Slot, float]:
    return {slot: picks for demand in classes for slot, picks in demand.items()}


def _order_picking(
    table: str, classes: list[dict[Slot, float]], published: tuple[float, ...], note: str
) -> Iterator[Row]:
    strict = travel.strict_travel(FITTED_RACK, _merged(classes))
    per_class = travel.per_class_travel(FITTED_RACK, classes)
    measured = (
        ("out and back", strict.out_and_back_seconds, 10),
        ("travel-between, strict", strict.between_seconds, 10),
        ("travel-between, per class", per_class.between_seconds, 10),
        ("dual cycle, strict", strict.cycle_seconds(HANDLING_SECONDS), 2.5),
        ("dual cycle, per class", per_class.cycle_seconds(HANDLING_SECONDS), 2.5),
    )
    for printed, (claim, seconds, percent) in zip(published, measured, strict=True):
        yield within_percent(f"{table}: {claim}, s", printed, seconds, percent, note)


def _batch(classes: list[dict[Slot, float]], lines: int) -> tuple[float, float, float]:
    """The dual cycle, the slots visited and the lines per hour."""
    mean, visits = travel.batch_travel(FITTED_RACK, _merged(classes), lines)
    cycle = mean.cycle_seconds(HANDLING_SECONDS)
    return cycle, visits, 3600 * lines / (cycle * visits)


def _on_curves(rows: Sequence[Row], storage: str, lines: int) -> Iterator[Row]:
    """``rows`` are in the order of ``_BATCH_FIGURES``."""
    for row, figure in zip(rows, _BATCH_FIGURES, strict=True):
        yield replace(row, curve=f"{figure} against lines in a batch", series=storage, x=lines)


def _class_based() -> Iterator[Row]:
    classes = _demand(dedicated=False)
    yield from _order_picking("Table 7", classes, (9.93, 4.48, 3.50, 50.40, 49.42), _ACCELERATION)
    published = ((51.01, 103.76, 1.20, 85.00), (51.64, 175.98, 1.42, 99.05), (52.24, 228.79, 1.64, 112.93))
    for lines, printed in zip(_BATCHES, published, strict=True):
        cycle, visits, rate = _batch(classes, lines)
        figures = (
            within_percent(f"Table 9, batch {lines}: dual cycle, s", printed[0], cycle, 2.5, _ACCELERATION),
            within_percent(f"Table 11, batch {lines}: slots visited", printed[1], visits, 0.5),
            within(f"Table 11, batch {lines}: lines per tray", printed[2], lines / visits, 0.01),
            within_percent(f"Table 11, batch {lines}: lines/h", printed[3], rate, 2, _ACCELERATION),
        )
        yield from _on_curves(figures, "class-based", lines)


def _full_turnover() -> Iterator[Row]:
    classes = _demand(dedicated=True)
    both = f"{_ACCELERATION} {_SKEW}"
    yield from _order_picking("Table 8", classes, (7.88, 4.28, 3.04, 48.17, 46.92), both)
    published = ((50.70, 84.20, 1.48, 105.43), (51.87, 139.26, 1.80, 124.61), (52.71, 183.70, 2.05, 140.23))
    for lines, printed in zip(_BATCHES, published, strict=True):
        cycle, visits, rate = _batch(classes, lines)
        figures = (
            within_percent(f"Table 10, batch {lines}: dual cycle, s", printed[0], cycle, 2.5, both),
            within_percent(f"Table 12, batch {lines}: slots visited", printed[1], visits, 3, _SKEW),
            within_percent(f"Table 12, batch {lines}: lines per tray", printed[2], lines / visits, 3, _SKEW),
            within_percent(f"Table 12, batch {lines}: lines/h", printed[3], rate, 5, both),
        )
        yield from _on_curves(figures, "full turnover", lines)


def _simulate(lines: int, **keys: str) -> dict[str, float]:
    """The controller against the twin of the example plant."""
    run = example_run("miniload", {"demand.lines": lines, **keys}, seed=1)
    return checked_figures(simulate(run), "miniload")


def _simulated(quick: bool) -> Iterator[Row]:
    lines = 1500 if quick else 7500
    current = _simulate(lines, storage="random", picking="strict", acceleration="false", slotting="random")
    yield within_percent("Simulated, random storage: dual cycle, s", 56.28, current["mean_cycle_seconds"], 1)
    class_based = _simulate(lines, storage="class-based", slotting="random")
    turnover = _simulate(lines)
    real_trays = (
        "The twin fetches real trays; the paper's demand falls on empty slots too, and so shares less."
    )
    for table, figures, cycle, rate in ((11, class_based, 52.25, 112.93), (12, turnover, 52.70, 140.23)):
        case, measured = f"Simulated, Table {table}, batch 375", figures["lines_per_hour"]
        yield within_percent(
            f"{case}: dual cycle, s", cycle, figures["mean_cycle_seconds"], 2.5, _ACCELERATION
        )
        note = f"{real_trays} {_ACCELERATION} {_SKEW}"
        yield within_percent(f"{case}: lines/h", rate, measured, 5, note).good_if("higher")
    ratio = turnover["lines_per_hour"] / class_based["lines_per_hour"]
    claim, note = "Simulated: full turnover over class-based", "With real trays the lead is smaller."
    yield within_percent(claim, round(140.23 / 112.93, 2), ratio, 5, note)
