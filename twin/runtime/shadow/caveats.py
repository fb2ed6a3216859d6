"""What a reader must know before trusting a shadow's counts, each with its remedy."""

from collections.abc import Iterator

from twin.core.words import counted
from twin.runtime.controller import Controller
from twin.runtime.controller.cell import Cell
from twin.runtime.shadow.tally import Cause, Tally

_SAME_ORDERS = "Give the shadow the incumbent's orders: --orders, --intake, or the same --seed."
_NEW_JOURNAL = "If the line has begun again from its first order, as an emulator does, name a new --journal."


def caveats(controller: Controller, tally: Tally, from_log: bool = False, resumed: bool = False) -> list[str]:
    found = mixed_settings(tally)
    remedy = _SAME_ORDERS + f" {_NEW_JOURNAL}" * resumed
    for name, cell in controller.cells.items():
        shadowing = cell.kind.shadowing(cell.config)
        if (cause := tally.mostly_unmatched(name)) is not None:
            advice = (
                _for_a_log(cell) if from_log and controller.run.orders is None else remedy * (not from_log)
            )
            found.append(f"{_unmatched(controller, cell, tally, cause)} {advice}".strip())
        if order := shadowing.foreign_order(cell.control):
            found.append(
                f"{name}: the incumbent works on orders that we do not expect, such as {order}. "
                f"Nothing is compared while that lasts. {remedy}"
            )
        elif resumed and not cell.control.synchronised:
            found.append(f"{name} has carried on from the journal, and is not in step. {_NEW_JOURNAL}")
        found += (f"{name}: {each}" for each in shadowing.advice(name, tally.passed_over(name)))
    return found


def mixed_settings(tally: Tally) -> list[str]:
    if not (changes := [each for each in tally.changes if each.compared]):
        return []
    last = changes[-1]
    compared, differing = tally.compared.total() - last.compared, tally.differing.total() - last.differing
    return [
        f"These counts mix different settings: {'; then '.join(each.what for each in changes)}. "
        f"Before the {'last ' * (len(changes) > 1)}change: {last.compared:,} compared, "
        f"{last.differing:,} differ. Since: {compared:,} compared, {differing:,} differ. "
        "To count one setting alone, name a new --journal."
    ]


def _unmatched(controller: Controller, cell: Cell, tally: Tally, cause: Cause) -> str:
    site, label = tally.site[cell.name], cause.label
    seen = f"Line {cause.lines[0]} of the log has" if cause.lines else "The scanner read"
    text = (
        f"{cell.name}: most labels match no order ({cause.count:,} of "
        f"{counted(site.scans - site.unread, 'scan')} with a label), so the counts say little. "
        f"{seen} {label!r}"
    )
    first = ""
    for ours in _our_labels(controller, cell):
        first = first or ours
        if ours != label and ours.lstrip("0") == label.lstrip("0"):
            return (
                f"{text}, where the orders have {ours!r}. A spreadsheet may have dropped the leading zeros: "
                "export that file again, with the labels as text."
            )
    if not first:
        return f"{text}."
    return f"{text}; the orders have labels such as {first!r}. They must be the same, and of the same day."


def _our_labels(controller: Controller, cell: Cell) -> Iterator[str]:
    file, shadowing = controller.run.orders, cell.kind.shadowing(cell.config)
    waiting = (part for ticket in controller.desk.state.tickets.values() for part in ticket.parts.values())
    for order in file.orders if file is not None else waiting:
        yield from shadowing.labels_of(order)


def _for_a_log(cell: Cell) -> str:
    read = sorted({*cell.config.attribute_names} - {"label"}) if cell.config.code_names else []
    columns = f"the columns that the rules read ({', '.join(read)})" if read else "an order column"
    return f"Give the orders with --orders FILE, or add {columns} to the log."
