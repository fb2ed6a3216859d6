"""The keys of a sorter cell. The defaults are the paper's."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.cells.plugins import policy_name
from twin.cells.setup import CellConfig
from twin.cells.sorter.policies import POLICIES
from twin.core.settings import Settings

Seconds = Annotated[float, Field(gt=0, le=86_400)]
Totes = Annotated[int, Field(ge=1, le=10_000)]


class Demand(Settings):
    """Made-up orders, for runs without an order file."""

    profile: Literal["A", "B", "C", "D"] = "A"
    """Which of the paper's four mixes of order sizes to use. B has fewest orders in a wave, D most."""
    waves: int = Field(100, ge=0)
    """How many waves of orders to make."""


class Loop(Settings):
    """The conveyor."""

    tote_seconds: Seconds = 2.0
    """Time for a tote to move its own length in sections 1, 2 and 4, where totes can queue."""
    section1_totes: Totes = 50
    """Length, in totes, of the section after the merge."""
    section2_totes: Totes = 30
    """Length, in totes, of the section that ends at scanner 2."""
    section3_seconds: Seconds = 105.0
    """Travel time through the section with the diverters, where totes cannot queue."""
    section4_totes: Totes = 18
    """Length, in totes, of the section that leads back to the merge."""
    induction_seconds: Seconds = 6.0
    """Time from a wave's release until its first tote reaches scanner 1."""
    merge_seconds: Seconds = 2.0
    """Least time between two totes at the merge."""
    gap_seconds: Seconds = 3.0
    """Least time between two totes at scanner 2."""
    first_lane_seconds: Seconds = 10.5
    """Time from scanner 2 to the first diverter."""
    lane_pitch_seconds: Seconds = 4.2
    """Time from one diverter to the next. The reject lane comes last."""
    actuation_seconds: Seconds = 0.5
    """How long before a tote arrives its diverter must have the command."""
    travel_noise_percent: float = Field(0, ge=0, le=50)
    """In the twin: the standard deviation of a tote's time through each of sections 1 and 2."""

    @model_validator(mode="after")
    def _cannot_back_up_into_section3(self) -> Self:
        if self.actuation_seconds >= self.first_lane_seconds:
            raise ValueError("actuation_seconds must be less than first_lane_seconds")
        if not self.tote_seconds <= self.merge_seconds <= self.gap_seconds:
            raise ValueError("merge_seconds must lie between tote_seconds and gap_seconds")
        travel = self.section4_totes * self.tote_seconds
        shut_out = self.merge_seconds + self.greatest_slip * self.between_scanners_seconds
        needed = max(
            math.ceil(travel / self.gap_seconds) + 2, int((travel + shut_out) / self.gap_seconds) + 1
        )
        if self.section4_totes < needed:
            raise ValueError(
                f"section 4 could back up into section 3, which cannot accumulate: it holds "
                f"{self.section4_totes} totes and needs room for {needed}; lengthen it or the gap"
                + (", or lower travel_noise_percent" if self.travel_noise_percent else "")
            )
        return self

    @property
    def totes(self) -> int:
        """How many totes the accumulating sections hold."""
        return self.section1_totes + self.section2_totes + self.section4_totes

    @property
    def greatest_slip(self) -> float:
        """As a share of a travel time. The noise is uniform, so that section 4's queue has a bound."""
        return math.sqrt(3) * self.travel_noise_percent / 100

    @property
    def between_scanners_seconds(self) -> float:
        return (self.section1_totes + self.section2_totes) * self.tote_seconds

    @property
    def lap_seconds(self) -> float:
        return self.totes * self.tote_seconds + self.section3_seconds


class SorterConfig(CellConfig):
    """A closed loop that sorts totes into packing lanes, one order to a lane."""

    lanes: int = Field(12, ge=1, le=900)
    """The number of packing lanes, not counting the reject lane."""
    policy: Annotated[str, policy_name(POLICIES, "admit")] = "incidental"
    """Which order gets a free lane."""
    completion: Literal["enforced", "relaxed"] = "relaxed"
    """With `enforced`, all totes of an order must be on the loop before it gets a lane."""
    release: Literal["sequential", "overlap", "count"] = "overlap"
    """When the next wave enters."""
    overlap_percent: float = Field(90, gt=0, le=100)
    """With `overlap`: the share of the latest wave's orders that must have had a lane."""
    count_totes_per_lane: float = Field(5, ge=0)
    """With `count`: release the next wave when the unsorted totes number at most this times `lanes`."""
    handover: Literal["scan", "confirm"] = "scan"
    """Free a lane when its last tote is scanned, or confirmed. `scan` needs a PLC that obeys `guard`."""
    wave_totes: Totes = 120
    """A wave is closed once it has this many totes."""
    wave_max_totes: Totes = 132
    """An order that would make a wave larger than this goes into the next wave."""
    units_per_tote: int | None = Field(None, ge=1)
    """If set, a tote holds this many units, so a line may need several. Otherwise one line is one tote."""
    bypass_singles: bool = True
    """Orders of one tote go straight to packing."""
    lane_totes: Totes = 12
    """How many totes a lane holds."""
    pack_seconds: float = Field(2.0, ge=0, le=86_400)
    """Time for a packer to take one tote off a lane."""
    rework_seconds: Seconds = 60.0
    """Time for a rejected or re-picked tote to reach the induction."""
    stall_seconds: Seconds = 400.0
    """A loop that neither takes in nor sorts a tote for this long has stalled."""
    missing_seconds: Seconds = 900.0
    """A tote that should be on the loop, and is not seen for this long, is missing."""
    repicks: int = Field(3, ge=0)
    """How often a missing tote is picked again before its order is held."""
    give_up_seconds: Seconds = 7200.0
    """An order is held once its lane has refused every tote, or answers have come late, for this long."""
    loop: Loop = Loop()
    demand: Demand = Demand()

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        loop = self.loop
        if self.wave_max_totes < self.wave_totes:
            raise ValueError(f"wave_max_totes must be at least wave_totes, which is {self.wave_totes}")
        if self.diverter_seconds(self.lanes + 1) > loop.section3_seconds:
            raise ValueError(
                f"{self.lanes} lanes and the reject lane need loop.section3_seconds of at least "
                f"{self.diverter_seconds(self.lanes + 1):g}, not {loop.section3_seconds:g}"
            )
        slowest_lap = loop.totes * loop.gap_seconds + loop.section3_seconds
        if self.missing_seconds <= slowest_lap:
            raise ValueError(f"missing_seconds must exceed {slowest_lap:g}, the lap of a full loop")
        return self

    @property
    def deadline_seconds(self) -> float:
        return self.loop.first_lane_seconds - self.loop.actuation_seconds

    def needs_whole(self, totes: int) -> bool:
        """Whether an order of this size must be all on the loop before it gets a lane."""
        return self.completion == "enforced" and totes <= self.loop.totes

    def diverter_seconds(self, place: int) -> float:
        """Time from scanner 2 to the diverter in ``place``, counted from 1."""
        return self.loop.first_lane_seconds + (place - 1) * self.loop.lane_pitch_seconds
