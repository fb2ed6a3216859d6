"""Carries the stock record over to new keys. A tray stays where the crane last put it."""

from collections.abc import Callable
from dataclasses import replace

from twin.cells.miniload.config import MiniloadConfig
from twin.cells.miniload.signals import windows
from twin.cells.miniload.state import Aisle, MiniloadState, Place, Tray, class_zones
from twin.core.settings import KeyFault

_RACK_KEYS = ("aisles", "faces", "columns", "levels", "stock")
_ZONE_KEYS = ("storage", "compact_zones")


def carry_over(
    state: MiniloadState, old: MiniloadConfig, new: MiniloadConfig, fresh: Callable[[], MiniloadState]
) -> None:
    changed = [key for key in (*_RACK_KEYS, *_ZONE_KEYS) if getattr(old, key) != getattr(new, key)]
    if changed and changed[0] in _RACK_KEYS:
        if new.stock is not None or old.stock is None:
            _take_in(state, new, fresh())
        for number, tray in state.trays.items():
            if not _fits(tray, new):
                cause = f"tray {number} of aisle {tray.aisle} would stand outside the rack"
                raise KeyFault((changed[0],), f"{cause}; give a stock table that has a place for it")
        added = range(len(state.aisles) + 1, new.aisles + 1)
        state.aisles = state.aisles[: new.aisles] + [Aisle(number, {}) for number in added]
        for aisle in state.aisles:  # the PLC's slot table has the last word
            aisle.unread, aisle.wants_survey = windows(new.rack()), True
            aisle.blocked = list(filter(new.rack().holds, aisle.blocked))
    if changed:
        for aisle, zones in zip(state.aisles, class_zones(new, state.trays.values()), strict=True):
            aisle.zones = zones


def _take_in(state: MiniloadState, config: MiniloadConfig, listed: MiniloadState) -> None:
    """The table says which trays there are, and what is on them. A new one is missing until surveyed."""
    state.unplaced = listed.unplaced
    for number in state.trays.keys() - listed.trays.keys():
        tray = state.trays[number]
        if tray.place is Place.MISSING or (tray.place is Place.RACK and not tray.received):
            del state.trays[number]
    for number, tray in listed.trays.items():
        if (known := state.trays.get(number)) is not None and _fits(known, config):
            known.skus, known.abc = tray.skus, tray.abc
        else:
            state.trays[number] = replace(tray, slot=None, place=Place.MISSING)


def _fits(tray: Tray, config: MiniloadConfig) -> bool:
    parts = tray.slot.span(tray.height) if tray.slot else ()
    return tray.aisle <= config.aisles and all(map(config.rack().holds, parts))
