"""The keys of a miniload cell. The defaults are the paper's, where it has any."""

from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.cells.miniload.policies import PICKING, STORAGE
from twin.cells.plugins import policy_name
from twin.cells.setup import CellConfig
from twin.core.settings import Encoding, FilePath, Settings
from twin.planning.slotting.rack import Axis, Rack

Positive = Annotated[float, Field(ge=0.001, le=100_000)]
ClassName = Annotated[str, Field(pattern=r"^[A-Z][A-Z0-9]*$")]

_MOST_SLOTS = 1_000_000

_same_rack = lru_cache(maxsize=8)(Rack)  # a rack takes a while to sort its slots


class Demand(Settings):
    """Made-up work. Without an order file or a stock table, it asks for the paper's 14,971 spare parts."""

    lines: int = Field(3000, ge=0)
    """How many order lines to make."""
    lines_per_order: float = Field(3, ge=1, le=1000)
    """The mean size of an order. The paper gives none."""
    items: Literal["A", "all"] = "A"
    """Whether orders ask only for the paper's class A items, or for all. Only `A` matches its tables."""
    putaways_per_hour: float = Field(0, ge=0, le=3600)
    """Trays of incoming goods that arrive at each aisle's infeed."""


class TrayKind(Settings):
    """One way of dividing a tray."""

    bins: int = Field(ge=1, le=1000)
    """How many SKUs it holds."""
    height: int = Field(1, ge=1, le=2)
    """How many slots it fills."""
    share: Positive = 1
    """Its share, relative to the other kinds. Order files give no sizes, so SKUs are divided by these."""


class MiniloadConfig(CellConfig):
    """Aisles of trays, each with a crane and a pick station of two positions."""

    aisles: int = Field(1, ge=1, le=200)
    """The number of aisles. Each has a crane, a picker and a rack of its own."""
    faces: int = Field(2, ge=1, le=2)
    """Whether the aisle has a rack on one side or on both."""
    columns: int = Field(47, ge=1, le=2000)
    """Slots along the length of the rack."""
    levels: int = Field(24, ge=1, le=500)
    """Slots above each other."""
    length_m: Positive = 43.71
    """Length of the rack."""
    height_m: Positive = 3.36
    """Height of the rack."""
    speed_m_per_s: Positive = 3.0
    """The crane's top speed along the aisle."""
    lift_speed_m_per_s: Positive = 40 / 60
    """Its top speed up and down."""
    acceleration: bool = True
    """If false, the crane reaches top speed at once, as in Bozer and White's travel-time formulas."""
    acceleration_m_per_s2: Positive = 0.4
    """Along the aisle. The default is fitted to the paper's tables; it is not crane data."""
    lift_acceleration_m_per_s2: Positive = 1.5
    """Up and down. The default is fitted too."""
    handling_seconds: Positive = 9.0
    """Time to take up or set down a tray."""
    pick_seconds: float = Field(0, ge=0, le=3600)
    """The picker's time for one line. The paper gives none."""
    storage: Annotated[str, policy_name(STORAGE, "slots")] = "turnover"
    """Where a tray goes back to."""
    picking: Annotated[str, policy_name(PICKING, "choose")] = "batch"
    """Which tray is fetched next."""
    batch_lines: int | None = Field(None, ge=1, le=10_000)
    """Orders join a batch until it has this many lines. Unset: strict 1, nearest-neighbor 10, else 375."""
    compact_zones: bool = False
    """Give all spare slots to the last class, so that the busy classes stand closer to the station."""
    slotting: Literal["random", "turnover", "co-occurrence"] = "turnover"
    """Which SKUs share a tray: any of one class, those picked equally often, or those ordered together."""
    class_shares: dict[ClassName, Positive] = Field(
        {"A1": 54.02, "A2": 13.83, "A3": 9.56, "B": 17.41, "C": 5.18}, min_length=1
    )
    """Each ABC class's share of all picks. Classes rank by name."""
    trays: tuple[TrayKind, ...] = Field(
        (TrayKind(bins=12, share=78), TrayKind(bins=8, share=17), TrayKind(bins=9, height=2, share=5)),
        min_length=1,
    )
    """The kinds of tray. The default is made up to give the paper's 10.9 SKUs a tray and 6% tall trays."""
    stock: FilePath | None = None
    """A stock table, such as `twin plan slots` writes. It replaces `slotting`, `class_shares` and `trays`."""
    encoding: Encoding | None = None
    """The code page, such as `cp1250`, of a table that is neither Unicode nor Windows-1252."""
    missing_seconds: Positive = 1800.0
    """How long orders wait for a tray that is missing or cannot be stored, before they are held."""
    demand: Demand = Demand()

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if (slots := self.aisles * self.rack().size) > _MOST_SLOTS:
            raise ValueError(f"a cell has at most {_MOST_SLOTS:,} slots, not {slots:,}; split it in two")
        if self.stock is None and any(kind.height > self.levels for kind in self.trays):
            raise ValueError("a tray of height 2 needs at least 2 levels; set trays")
        return self

    def rack(self) -> Rack:
        along = Axis(self.speed_m_per_s, self.acceleration_m_per_s2 if self.acceleration else None)
        up = Axis(self.lift_speed_m_per_s, self.lift_acceleration_m_per_s2 if self.acceleration else None)
        return _same_rack(self.columns, self.levels, self.length_m, self.height_m, along, up, self.faces)
