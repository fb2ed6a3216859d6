"""Shadow mode on a site's log: each row is a scan and its answer, taken as fast as they can be."""

import math
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from twin.cells.shadowing import LogRow, Shadowing
from twin.core.control import Gap
from twin.core.errors import InputError, suggest
from twin.core.orders import Line, Order
from twin.core.tags import TEXT_BYTES
from twin.files.site_log import SiteLog, read_site_log
from twin.files.tables import Conventions
from twin.links.values import wildcards
from twin.runtime.controller import Controller
from twin.runtime.plant import Plant, Run
from twin.runtime.shadow.assumed import AssumedConfirmations
from twin.runtime.shadow.caveats import caveats
from twin.runtime.shadow.coverage import check_places, coverage_of
from twin.runtime.shadow.decisions import Comparer
from twin.runtime.shadow.ended_labels import EndedLabels
from twin.runtime.shadow.estimate import Observed
from twin.runtime.shadow.tally import Tally
from twin.runtime.shadow.telegram_log import read_telegram_log

_AHEAD_SECONDS = 2 * 3600.0  # an order's totes are looked for this far ahead
_DOUBLE_READ_SECONDS = 1.0
_START_SECONDS = 900.0
_ROWS_PER_FLUSH = 2000


def cell_of_log(plant: Plant, chosen: str | None) -> str:
    able = [
        name for name, config in plant.cells.items() if plant.kind(name).shadowing(config).scan_and_answer
    ]
    if chosen is not None and chosen not in able:
        raise InputError(f"there is no conveyor or sorter {chosen!r}; {suggest(chosen, able)}", "--cell")
    if not able:
        raise InputError("is for a conveyor or a sorter, and the plant has neither", "--log")
    if chosen is None and len(able) > 1:
        raise InputError(f"concerns one cell; add --cell with one of {', '.join(able)}", "--log")
    return chosen or able[0]


def alone(plant: Plant, cell: str) -> Plant:
    """The log says nothing of the other cells."""
    config = plant.cells[cell].model_copy(update={"holds": ()})
    return plant.model_copy(update={"cells": {cell: config}, "flows": (), "faults": (), "intake": None})


def read_log(plant: Plant, cell: str, path: Path) -> SiteLog:
    check_places(plant)
    config, keys = plant.cells[cell], plant.shadow
    channels = plant.kind(cell).shadowing(config).scan_and_answer
    assert channels is not None
    columns = {str(name): heading for name, heading in keys.columns.items()}
    conventions = Conventions("shadow", columns, keys.encoding, keys.decimal_mark, keys.date_order)
    return read_telegram_log(plant, cell, channels, path) or read_site_log(
        path, conventions, config.attribute_names
    )


class LogShadow:
    """``controller`` has one cell. Without an order file, the log's labels and columns give the orders."""

    def __init__(self, controller: Controller, log: SiteLog) -> None:
        self.controller, self.tally, self.observed = controller, Tally(), Observed(controller, True)
        (self._cell,) = controller.cells.values()
        self._log, self._keys = log, controller.run.plant.shadow
        self._comparer = Comparer(self._cell, self.tally)
        shadowing = self._shadowing = self._comparer.shadowing
        unseen = set(self._cell.kind.signals.by_path) - set(shadowing.scan_and_answer or ())
        self.coverage = coverage_of(self._cell.kind, shadowing, unseen)
        self._numbers = self._places()
        self._rows = self._usable()
        if not self._rows:
            line, cause = log.problems[0] if log.problems else (0, "")
            raise InputError(f"has no usable row{f'; line {line}: {cause}' * bool(line)}", log.path)
        self._start = log.times[self._rows[0]]
        self._comparer.clock = lambda now: log.clock(self._start + now)
        self._comparer.why_no_order = EndedLabels(controller, shadowing).cause
        self._orders = _LogOrders(controller, log, shadowing, self._rows)
        lacking = sorted({*self._cell.config.attribute_names} - log.attributes - {"order", "label"})
        if lacking and controller.run.orders is None:
            cause = f"the rules read {', '.join(lacking)}, and the log has no such column"
            log.remarks.append(f"{cause}; add it, or give --orders")
        controller.decide = lambda cell: False

    def run(self, progress: Callable[[float, float], object] = lambda done, total: None) -> None:
        controller, cell, comparer, log = self.controller, self._cell, self._comparer, self._log
        advance, assumed = partial(controller.advance, cell), AssumedConfirmations(cell, self._shadowing)
        cell.online, points, places = True, *self._numbers
        cell.observe(Gap(watching=not self._orders.began_empty(), unseen=self.coverage.unseen))
        controller.settle(cell)
        back_in, until = self._returns(), controller.run.duration_seconds
        for number, row in enumerate(self._rows, 1):
            if (now := log.times[row] - self._start) > until:
                break
            assumed.deliver(now, advance)
            advance(now)
            label, answer_seconds = log.labels[row], log.answers[row]
            if order := self._orders.open_for(label, row):
                self.observed.see(order, now)
            scan, answer = self._shadowing.messages(
                LogRow(number, label, points[log.points[row]], places[log.places[row]])
            )
            comparer.situation, comparer.line = scan, log.lines[row]
            cell.observe(scan)
            comparer.follow(
                answer, "the incumbent's", True, None if math.isnan(answer_seconds) else answer_seconds
            )
            assumed.expect(answer, back_in[row])
            if not number % _ROWS_PER_FLUSH:
                controller.flush()
                progress(number, len(self._rows))
        assumed.deliver(math.inf, advance)
        controller.flush()

    def summary(self) -> dict[str, Any]:
        name = self._cell.name
        return {
            "warnings": caveats(self.controller, self.tally, from_log=True),
            "coverage": {name: self.coverage.as_json(name)},
            "log": self.about(),
            "orders_passed_by": self.observed.passed_by,
            **self.tally.summary(),
        }

    def about(self) -> dict[str, Any]:
        log = self._log
        return {
            "file": log.path.name,
            "began": log.began,
            "rows": log.rows,
            "used": len(self._rows),
            "unusable": log.unusable.total(),
            "unusable_by_cause": dict(log.unusable.most_common(20)),
            "problems": [{"line": line, "cause": cause} for line, cause in sorted(log.problems)],
            "remarks": log.remarks,
        }

    def _places(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Our number for each point and destination of the log, or why it has none."""
        log, ours, shadowing = self._log, self._keys.places, self._shadowing
        if unread := wildcards(tuple(each.upper() for each in self._keys.no_read)):
            for row, label in enumerate(log.labels):
                if label[:1] and unread.fullmatch(label.upper()):
                    log.labels[row] = ""
        points: dict[str, Any] = {}
        for text in set(log.points):
            try:
                points[text] = shadowing.point_named(ours.get(text, text))
            except ValueError as error:
                points[text] = error
        counts, of_unread = Counter[str](), Counter[str]()
        for text, count in Counter(log.places).items():
            counts[ours.get(text, text)] += count
        of_unread.update(
            ours.get(to, to) for label, to in zip(log.labels, log.places, strict=True) if to and not label
        )
        del counts[""]
        numbers = shadowing.places_named(counts, of_unread)
        places = {text: numbers.get(ours.get(text, text), ValueError("")) for text in set(log.places)}
        lanes = {to: text for text, to in places.items() if isinstance(to, int) and to not in (0, 999)}
        if not self._cell.config.code_names and any(text != str(to) for to, text in lanes.items()):
            self._comparer.lane_names = {
                to: text.lower().removeprefix("lane ").upper() for to, text in lanes.items()
            }
        log.remarks += [
            f"took {text!r} for the reject lane" for text, to in places.items() if to == 999 and text != "999"
        ]
        return points, places

    def _usable(self) -> Sequence[int]:
        log, (points, places) = self._log, self._numbers
        rows, last = array("l"), dict[str, int]()
        for row in log.in_order():
            label, point, to, cause = log.labels[row], log.points[row], log.places[row], ""
            before = last.get(point)
            if not to:
                cause = "the scan has no answer"
            elif isinstance(points[point], ValueError):
                cause = f"point: {f'{point!r} ' * bool(point)}{points[point]}"
            elif isinstance(places[to], ValueError):
                cause = f"to: {to!r} {places[to]}"
            elif len(label) > TEXT_BYTES / 4 and len(label.encode()) > TEXT_BYTES:
                cause = f"label: {label[:60]!r} has more than {TEXT_BYTES} bytes"
            elif label and before is not None and log.labels[before] == label and log.places[before] == to:
                cause = "it repeats the row before" * (
                    log.times[row] - log.times[before] < _DOUBLE_READ_SECONDS
                )
            if cause:
                log.refuse(log.lines[row], cause, counted=True)
            else:
                rows.append(row)
                last[point] = row
        return rows

    def _returns(self) -> Sequence[float]:
        """For each row, the time until the next with its label."""
        log = self._log
        back_in = array("f", [math.inf]) * len(log.times)
        later, latest, turn_at = dict[str, float](), dict[str, float](), math.inf
        for row in reversed(self._rows):
            if (time := log.times[row]) < turn_at:  # two generations keep it small
                later, latest, turn_at = {}, later, time - _AHEAD_SECONDS
            if label := log.labels[row]:
                back_in[row] = later.get(label, latest.get(label, math.inf)) - time
                later[label] = time
        return back_in


class _LogOrders:
    """Knows each label's order. Those that no order file gives are made of the rows ahead."""

    def __init__(
        self, controller: Controller, log: SiteLog, shadowing: Shadowing, rows: Sequence[int]
    ) -> None:
        self._controller, self._log, self._shadowing, self._rows = controller, log, shadowing, rows
        (self._cell,) = controller.cells.values()
        self._tickets = controller.desk.state.tickets
        self._given = controller.run.orders is not None
        read = {*self._cell.config.attribute_names} - {"order", "label"}
        self._described = not read or bool(read & log.attributes)  # a column of labels describes no tote
        self._orders_of: dict[str, list[str]] = {}
        for order in controller.run.orders.orders if controller.run.orders is not None else ():
            for label in shadowing.labels_of(order):
                self._orders_of.setdefault(label, []).append(order.id)
        self._ahead: dict[str, dict[str, int]] = {}
        self._unread: Iterator[int] = iter(rows)
        self._next = next(self._unread, None)

    def began_empty(self) -> bool:
        """Whether each order of the first minutes is whole in the log, so that none was under way."""
        log, start = self._log, self._log.times[self._rows[0]]
        early, all_labels = set[str](), set[str]()
        for row in self._rows:
            if log.times[row] - start > _AHEAD_SECONDS:
                break
            all_labels.add(log.labels[row])
            if log.labels[row] and log.times[row] - start < _START_SECONDS:
                early.add(log.labels[row])
        if self._cell.config.code_names:
            return False
        if not self._given:
            pairs = [label.rpartition("/") for label in early]
            return all(
                n.isdigit() and (n == "1" or f"{order}/{int(n) - 1}" in all_labels) for order, _, n in pairs
            )
        begun = {order for label in early for order in self._orders_of.get(label, ())[:1]}
        lacking = (
            label
            for label, orders in self._orders_of.items()
            if orders[0] in begun and label not in all_labels
        )
        return bool(begun) and next(lacking, None) is None

    def open_for(self, label: str, row: int) -> str:
        """The open order that the label belongs to, if any."""
        if self._given:
            return next((order for order in self._orders_of.get(label, ()) if order in self._tickets), "")
        self._read_ahead(self._log.times[row] + _AHEAD_SECONDS)
        name = self._name(label, row) if label else ""
        if name and name not in self._tickets and (labels := self._ahead.pop(name, {label: row})):
            self._controller.accept([self._order(name, labels)])
            self._controller.settle(self._cell)
        elif name in self._ahead:
            self._ahead[name].pop(label, None)
            if not self._ahead[name]:
                del self._ahead[name]
        return name

    def _name(self, label: str, row: int) -> str:
        facts = self._log.facts[row]
        if not self._cell.config.code_names:
            return (facts and facts[0]) or self._shadowing.order_of(label)
        known = (
            (facts and facts[1] and self._described)
            or not self._cell.config.attribute_names
            or self._made_up(label)
        )
        return ((facts and facts[0]) or label) if known else ""

    def _made_up(self, label: str) -> Order | None:
        return self._shadowing.made_up(label, self._controller.run.seed, self._cell.name)

    def _read_ahead(self, until: float) -> None:
        log = self._log
        while (row := self._next) is not None and log.times[row] <= until:
            name = self._name(label, row) if (label := log.labels[row]) else ""
            if name and name != label and name not in self._tickets:
                self._ahead.setdefault(name, {}).setdefault(label, row)
            self._next = next(self._unread, None)

    def _order(self, name: str, labels: dict[str, int]) -> Order:
        lines = []
        for label, row in labels.items():
            order, attributes = self._log.facts[row] or ("", ())
            if not attributes and self._cell.config.attribute_names and (made_up := self._made_up(label)):
                attributes = made_up.lines[0].attributes
            named = (("order", order),) if order and order != name else ()
            lines.append(Line("tote", barcode=label, attributes=(*attributes, *named)))
        return Order(name, tuple(lines))


def for_log(run: Run, cell: str) -> Run:
    """A log's clock is not that of the order file's release times, so all its orders are open."""
    orders = run.orders and replace(
        run.orders, orders=tuple(replace(each, released=0.0) for each in run.orders.orders)
    )
    return replace(run, plant=alone(run.plant, cell), orders=orders)
