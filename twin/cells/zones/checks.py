"""Judges the zones' pace from where the pickers and the batches really are."""

from collections.abc import Sequence

from twin.cells.machine import Violate
from twin.cells.zones.config import ZonesConfig


def check_start(
    config: ZonesConfig, zone: int, unloaded: Sequence[int], consolidated: int, violate: Violate
) -> None:
    """A zone sets out with its next batch. ``unloaded`` holds each zone's last, from zone 1."""
    batch = unloaded[zone - 1] + 1
    if (waiting := batch - consolidated - 1) > config.buffer_batches:
        violate("capacity", f"zone {zone} started batch {batch}; {waiting} batches now need a buffer lane")
    if config.pacing == "synchronised" and min(unloaded) < batch - 1:
        violate("out-of-step", f"zone {zone} started batch {batch} before all had unloaded the one before")
