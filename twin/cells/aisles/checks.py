"""Judges what the pickers are told and what they really take off the shelves."""

from collections import Counter, deque
from collections.abc import Sequence
from itertools import groupby, pairwise

from twin.cells.aisles.config import AislesConfig
from twin.cells.aisles.signals import Load, Stop
from twin.cells.checking import Finished
from twin.cells.machine import Violate

_FINISHED_KEPT = 20_000

_Key = tuple[str, int]


class AislesChecks:
    def __init__(self, config: AislesConfig, violate: Violate) -> None:
        self._config, self._violate = config, violate
        self._lacking: dict[_Key, int] = {}
        self._on_carts: set[_Key] = set()
        self._finished = Finished(_FINISHED_KEPT)
        self._inside: dict[int, deque[tuple[int, bool]]] = {}

    def trip_begins(self, loads: Sequence[Load], stops: Sequence[Stop]) -> bool:
        """Whether the trip can be walked at all."""
        config, name = self._config, f"trip {loads[0].trip}"
        load = len(loads) if config.sorting == "sort-while-pick" else sum(stop.quantity for stop in stops)
        if load > config.capacity:
            self._violate("capacity", f"{name} puts {load} on a cart that holds {config.capacity}")
        if flaw := self._flaw_in_route(stops, len(loads)):
            self._violate("route", f"{name} {flaw}")
            return False
        asked: Counter[int] = Counter()
        for stop in stops:
            asked[stop.slot] += stop.quantity
        for each in loads:
            key = each.order, each.job
            if key in self._on_carts or key in self._finished:
                self._violate("done-twice", f"{name} takes order {each.order}, which another trip took")
            elif asked[each.slot] != (lacking := self._lacking.setdefault(key, each.pieces)):
                detail = (
                    f"{name} asks for {asked[each.slot]} pieces of order {each.order}, which lacks {lacking}"
                )
                self._violate("wrong-pick", detail)
            self._on_carts.add(key)
        return True

    def picked(self, load: Load, quantity: int) -> None:
        if (key := (load.order, load.job)) in self._lacking:
            self._lacking[key] -= quantity

    def unloaded(self, loads: Sequence[Load]) -> None:
        for load in loads:
            key = load.order, load.job
            self._on_carts.discard(key)
            if self._lacking.get(key, 0) <= 0:
                self._finish(key)

    def closed(self, order: str) -> None:
        for key in [key for key in self._lacking if key[0] == order]:
            self._finish(key)

    def entered(self, picker: int, aisle: int, up: bool) -> None:
        inside = self._inside.setdefault(aisle, deque())
        if inside and inside[-1][1] != up:
            self._violate("no-passing", f"pickers {picker} and {inside[-1][0]} meet head on in aisle {aisle}")
        inside.append((picker, up))

    def left(self, picker: int, aisle: int, up: bool) -> None:
        inside = self._inside[aisle]
        if inside[0][0] != picker:
            self._violate("no-passing", f"picker {picker} overtook picker {inside[0][0]} in aisle {aisle}")
        inside.remove((picker, up))

    def drained(self) -> None:
        if self._lacking:
            order, _ = next(iter(self._lacking))
            self._violate(
                "incomplete-order", f"{len(self._lacking)} orders were left unfinished, {order} first"
            )

    def _finish(self, key: _Key) -> None:
        self._lacking.pop(key, None)
        self._finished.add(key)

    def _flaw_in_route(self, stops: Sequence[Stop], slots: int) -> str | None:
        config, at_front = self._config, True
        for (aisle, up), leg in groupby(stops, key=lambda stop: (stop.aisle, stop.up)):
            picks = [stop for stop in leg if stop.slot]
            if not 1 <= aisle <= config.aisles or not all(1 <= s.position <= config.positions for s in picks):
                return f"has a stop outside the layout, in aisle {aisle}"
            if any(stop.slot > slots for stop in picks):
                return "has a stop for an order that is not on the cart"
            if up != at_front:
                return f"enters aisle {aisle} from the end at which the picker is not"
            if config.routing == "one-way" and up != (aisle % 2 == 1):
                return f"walks aisle {aisle} against its direction"
            if any(a.position > b.position if up else a.position < b.position for a, b in pairwise(picks)):
                return f"turns back in aisle {aisle}"
            at_front = not at_front
        return None if at_front else "ends at the back cross aisle"
