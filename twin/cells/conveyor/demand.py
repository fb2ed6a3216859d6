"""Made-up totes, each an order of one line that falls under one of the rules."""

import re
from bisect import bisect
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from hashlib import blake2b
from itertools import accumulate, count, islice

from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.rules import LABEL, SERIAL, WILDCARD
from twin.cells.limits import Limits
from twin.cells.setup import Setup
from twin.core.orders import Line, Order
from twin.core.tags import fit

_BATCH = 25
_LETTERS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz-_ "


class MadeUp:
    """Tote number n depends on the seed and n alone, so the twin can tell an order from its label."""

    def __init__(self, setup: Setup[ConveyorConfig]) -> None:
        self._rules = setup.config.rules
        self._shares = list(accumulate(rule.share for rule in self._rules))
        self._salt = setup.random("demand").getrandbits(32)

    def order(self, number: int) -> Order:
        serial, mixed = f"TW{number:06}", _mixed(number + (self._salt << 32))
        facts: dict[str, str] = {}
        if self._shares and self._shares[-1]:
            rule = self._rules[bisect(self._shares, mixed % 2**32 / 2**32 * self._shares[-1])]
            for key, patterns in rule.when.items():
                pattern = patterns[(mixed >> 32) % len(patterns)]
                facts[key] = _filled(pattern, serial if key in (LABEL, "order") else "", number) or pattern
        label, sku = facts.pop(LABEL, serial), facts.pop("sku", f"SKU-{mixed >> 56:03}")
        name = facts.pop("order", serial)
        line = Line(sku, 1 + (mixed >> 48) % 4, barcode=label, attributes=tuple(facts.items()))
        return Order(name if serial in name else serial, (line,))

    def order_of(self, label: str) -> Order | None:
        if (found := SERIAL.search(label)) is not None:
            for digits in range(6, len(found[1]) + 1):  # a pattern may go on with digits of its own
                if fit((order := self.order(int(found[1][:digits]))).lines[0].barcode or "") == label:
                    return order
        return None


def orders(setup: Setup[ConveyorConfig], endless: bool) -> Iterator[list[Order]]:
    made_up = MadeUp(setup)
    numbers = islice(count(1), None if endless else setup.config.demand.totes)
    while batch := list(map(made_up.order, islice(numbers, _BATCH))):
        yield batch


def limits(setup: Setup[ConveyorConfig]) -> Limits:
    """An order that another cell has made up must fall under one of the rules too."""
    made_up, by_label = MadeUp(setup), any(LABEL in rule.when for rule in setup.config.rules)

    def addressed(line: Line, number: int) -> Line:
        (like,) = made_up.order(number).lines
        attributes = tuple(dict((*like.attributes, *line.attributes)).items())
        return replace(
            line, barcode=line.barcode or (like.barcode if by_label else None), attributes=attributes
        )

    return Limits(addressed=addressed)


def _mixed(number: int) -> int:
    """64 bits that look random."""
    return int.from_bytes(blake2b(number.to_bytes(12), digest_size=8).digest())


def _filled(pattern: str, run: str, number: int) -> str:
    """A text that matches. The first ``*`` becomes ``run``, and the single letters spell ``number``."""

    def fill(found: re.Match[str]) -> str:
        nonlocal run, number
        if found[0][0] == "*":
            text, run = run, ""
            return text
        letters = [letter for letter in _LETTERS if fnmatchcase(letter, found[0])][:10] or [found[0][1]]
        number, place = divmod(number, len(letters))
        return letters[place]

    return WILDCARD.sub(fill, pattern)
