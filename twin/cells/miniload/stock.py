"""What stands in the rack when a run begins. The controller and the model each work it out for themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from random import Random
from typing import cast, get_args

from twin.cells.miniload.config import MiniloadConfig
from twin.core.orders import Order
from twin.files.slotting import StockedTray, read_stock
from twin.planning.slotting import case_study
from twin.planning.slotting.classes import abc_classes, count_picks
from twin.planning.slotting.placement import StorageRule, place
from twin.planning.slotting.trays import Item, TrayType, fill_by_cooccurrence, fill_in_order


@dataclass(frozen=True, slots=True)
class Stock:
    """``unplaced`` are the SKUs for which the rack has no room."""

    trays: Sequence[StockedTray]
    unplaced: Sequence[str] = ()


def opening_stock(config: MiniloadConfig, orders: Sequence[Order] | None) -> Stock:
    """The stock table; without one, the SKUs of the orders; without those, the paper's spare parts."""
    if config.stock is None and orders is None:
        return _spare_parts(config.model_dump_json())
    if config.stock is None:
        return plan_stock(config, expected_picks(orders), orders or ())
    size = {key: getattr(config, key) for key in ("aisles", "faces", "columns", "levels")}
    return Stock(read_stock(config.stock, **size, encoding=config.encoding))


@lru_cache(maxsize=4)
def _spare_parts(config_json: str) -> Stock:
    """The controller, the model and the made-up demand of every seed all ask for the same one."""
    return plan_stock(MiniloadConfig.model_validate_json(config_json), expected_picks(None), ())


def expected_picks(orders: Sequence[Order] | None) -> Mapping[str, float]:
    return _spare_part_picks() if orders is None else count_picks(orders)


@cache
def _spare_part_picks() -> Mapping[str, float]:
    return {
        f"{abc}-{rank:04}": picks
        for abc in case_study.ITEMS
        for rank, picks in enumerate(case_study.yearly_picks(abc), start=1)
    }


def plan_stock(
    config: MiniloadConfig,
    picks: Mapping[str, float],
    history: Sequence[Order],
    present: Sequence[StockedTray] = (),
) -> Stock:
    """Classes, trays and slots for the SKUs of ``picks``, and those ``present``, which keep their size."""
    picks = {**{sku: 0 for tray in present for sku in tray.skus}, **picks}
    sizes = {sku: TrayType(tray.bins or len(tray.skus), tray.height) for tray in present for sku in tray.skus}
    # Not the run's seed: a controller and an emulator must agree on the rack, whatever theirs are.
    random = Random(0)
    classes = abc_classes(picks, config.class_shares)
    types = [TrayType(kind.bins, kind.height) for kind in config.trays]
    drawn = random.choices(types, [kind.share for kind in config.trays], k=len(classes))
    items = [
        Item(sku, picks[sku], abc, sizes.get(sku, tray_type))
        for (sku, abc), tray_type in zip(classes.items(), drawn, strict=True)
    ]
    if config.slotting == "random":
        random.shuffle(items)
    together = config.slotting == "co-occurrence"
    loads = fill_by_cooccurrence(items, history) if together else fill_in_order(items)
    layout = cast(StorageRule, config.storage) if config.storage in get_args(StorageRule) else "class-based"
    placed, left = place(loads, config.rack(), config.aisles, layout, random, compact=config.compact_zones)
    trays = [
        StockedTray(
            number,
            each.aisle,
            *each.slot,
            height=each.load.height,
            bins=each.load.items[0].tray_type.bins,
            abc=each.load.abc,
            skus=tuple(item.sku for item in each.load.items),
        )
        for number, each in enumerate(placed, start=1)
    ]
    return Stock(trays, [item.sku for load in left for item in load.items])
