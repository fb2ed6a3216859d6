"""Translates between a zones cell's keys and files, and the terms of the zone planner."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from twin.cells.zones.config import ZonesConfig
from twin.core.orders import Order
from twin.files.items import Item, read_items
from twin.files.writing import write_table
from twin.planning.zones.design import Design, Site
from twin.planning.zones.storage import Storage


def site(config: ZonesConfig) -> Site:
    design = config.design
    storages = (
        Storage(name, **{"grab_seconds": config.grab_seconds, **kind.model_dump(exclude_none=True)})
        for name, kind in design.storage.items()
    )
    return Site(
        storages=tuple(storages),
        shift_seconds=design.shift_seconds,
        speed_m_per_s=config.speed_m_per_s,
        stop_seconds=config.stop_seconds,
        unload_seconds=config.unload_seconds,
        lane_width_m=design.lane_width_m,
        picker_cost_per_day=design.picker_cost_per_day,
        lane_cost_per_day=design.lane_cost_per_day,
        max_zones=design.max_zones,
        max_batch_orders=design.max_batch_orders,
    )


def catalogue(config: ZonesConfig, table: Path | None, history: Sequence[Order]) -> tuple[list[Item], int]:
    """Every SKU that is listed or ordered, and how many of them had to be given the default size."""
    table = table or config.design.items
    items = {item.sku: item for item in read_items(table, config.encoding)} if table else {}
    listed = len(items)
    for sku in dict.fromkeys(line.sku for order in history for line in order.lines):
        items.setdefault(sku, Item(sku, *config.design.unit_m))
    return list(items.values()), len(items) - listed


def keys(design: Design) -> dict[str, float]:
    """What a cell must be set to, beside its stock table, to run a design."""
    return {
        "zones": design.zones,
        "batch_orders": design.batch,
        "grab_seconds": round(design.grab_seconds, 3),
    }


def write_layout(path: Path, design: Design) -> None:
    """Writes a stock table. A SKU's position is the middle of its facings."""
    write_table(path, ("sku", "zone", "position_m", "storage", "facings"), _layout(design))


def _layout(design: Design) -> Iterator[tuple[str, int, float, str, int]]:
    for zone, aisle in enumerate(design.aisles, 1):
        start_m = 0.0
        for placed in aisle:
            yield (
                placed.item.sku,
                zone,
                round(start_m + placed.length_m / 2, 2),
                placed.storage.name,
                placed.facings,
            )
            start_m += placed.length_m
