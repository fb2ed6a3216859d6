"""What goes wrong where people pick."""

from twin.cells.kind import NO_STOCK, OUT_OF_STOCK, FaultKind

FAULTS = {
    "short-pick": FaultKind("The next stop has fewer units than are wanted", per_hour=1),
    "empty-slot": FaultKind(
        "The SKU of the next stop is out of stock for a while", per_hour=0.1, seconds=1200
    ),
    "picker-absent": FaultKind("One picker signs off for a while", per_hour=0.3, seconds=600),
    OUT_OF_STOCK: NO_STOCK,
}
