"""A place for a SKU that no file gives one."""

from hashlib import sha256


def location_of(sku: str, aisles: int, positions: int) -> tuple[int, int]:
    """An aisle and a position, both from 1.

    They follow from the name alone, so a controller and its model agree on them, and neither remembers them.
    """
    position, aisle = divmod(int.from_bytes(sha256(sku.encode()).digest()[:8]), aisles)
    return aisle + 1, position % positions + 1
