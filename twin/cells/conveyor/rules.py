"""Which rule a tote falls under, and the label that an order line's tote carries."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import translate

from twin.core.orders import Order
from twin.core.tags import fit

LABEL = "label"
SERIAL = re.compile(r"TW(\d{6,})")
"""Marks the label of a made-up tote."""
WILDCARD = re.compile(r"\*+|\?|\[!?\]?[^\]]*\]")

_ORDER_BYTES = 24  # leaves room in a label for the line's number


@dataclass(frozen=True, slots=True, eq=False)
class Goal:
    """The stations to visit, in order, and then any one of the exits. ``name`` is for reasons."""

    name: str
    via: tuple[int, ...]
    exits: tuple[int, ...]


class Rules:
    def __init__(self, rules: Sequence[tuple[Mapping[str, Sequence[str]], Goal]]) -> None:
        self.goals = [goal for _, goal in rules]
        self.attribute_names = tuple(dict.fromkeys(key for when, _ in rules for key in when if key != LABEL))
        self._tests = [
            (tuple((key, _any_of(patterns)) for key, patterns in when.items()), goal) for when, goal in rules
        ]

    def match(self, label: str, attributes: Mapping[str, str] | None) -> Goal | None:
        """``attributes`` is None for a label that no order has.

        Such a tote falls under a rule without ``when`` only at a site whose rules read nothing but labels.
        """
        facts = {**(attributes or {}), LABEL: label}
        for tests, goal in self._tests:
            for key, test in tests:
                if key not in facts or not test(facts[key]):
                    break
            else:
                return goal if tests or attributes is not None or not self.attribute_names else None
        return None


def _any_of(patterns: Sequence[str]) -> Callable[[str], object]:
    return re.compile("|".join(map(translate, patterns))).match


def label_of(order: Order, line: int) -> str:
    """The line's barcode, or its column ``label``; with neither, the order's id and the line's number."""
    barcode = order.lines[line].barcode or dict(order.lines[line].attributes).get(LABEL)
    return fit(barcode) if barcode else f"{fit(order.id, _ORDER_BYTES)}/{line + 1}"


def attributes_of(order: Order, line: int) -> dict[str, str]:
    """What a rule can read of ``order.lines[line]``."""
    return {"order": order.id, "sku": order.lines[line].sku, **dict(order.lines[line].attributes)}
