"""The keys of a conveyor cell, and the network and rules that they describe."""

from functools import cached_property
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from twin.cells.conveyor.network import Belt, Network, Point, Span
from twin.cells.conveyor.rules import LABEL, Goal, Rules
from twin.cells.conveyor.ways import Ways
from twin.cells.plugins import policy_name
from twin.cells.setup import CellConfig
from twin.core.settings import Settings

MOST_BELTS = MOST_RULES = 2000

_DIVERT_SECONDS = 0.2


def _few(most: int, things: str, needed: bool = False) -> BeforeValidator:
    def check(value: Any) -> Any:
        if needed and value in ([], ()):
            raise ValueError(f"is empty; it needs some {things}")
        if isinstance(value, list | tuple) and len(value) > most:
            raise ValueError(f"has {len(value):,} {things}; the limit for one cell is {most:,}")
        return value

    return BeforeValidator(check)


def _listed(value: Any) -> Any:
    """One value stands for a list of one, and a whole number for its digits."""
    values = value if isinstance(value, list | tuple) else [value]
    return [str(each) if type(each) is int else each for each in values]


def _a_name(name: str) -> str:
    if not (0 < len(name) <= 65 and name.isascii() and name.replace("-", "").replace("_", "").isalnum()):
        raise ValueError(f"{name!r:.70} is not a name: use up to 65 of A to Z, a to z, 0 to 9, - and _")
    return name


Name = Annotated[str, AfterValidator(_a_name)]
Texts = Annotated[
    tuple[str, ...], BeforeValidator(_listed, json_schema_input_type=str | int | list[str | int])
]
Speed = Annotated[float, Field(ge=0.01, le=20)]
Metres = Annotated[float, Field(ge=-1e6, le=1e6)]


class BeltSettings(Settings):
    """A belt between two points."""

    start: Name = Field(alias="from")
    """The point where it begins. The first belt listed out of a point runs straight on."""
    end: Name = Field(alias="to")
    """The point where it ends."""
    length_m: float = Field(gt=0, le=10_000)
    """Its length."""
    speed_m_per_s: Speed | None = None
    """Its own speed, if that is not the cell's."""
    name: Name | None = None
    """By default `FROM-TO`."""


class Station(Settings):
    """A point where each tote stops to be handled."""

    seconds: float = Field(ge=0, le=3600)
    """The time for one tote."""


class Rule(Settings):
    """Where some totes go."""

    when: dict[str, Annotated[Texts, _few(MOST_RULES, "patterns", needed=True)]] = Field(default_factory=dict)
    """Patterns, such as `carrier = "North*"`, for `label` or an order's attributes. All must match."""
    to: Annotated[Texts, _few(MOST_BELTS, "exits", needed=True)]
    """The exits, any one of which will do."""
    via: Texts = ()
    """Stations to visit on the way, in this order."""
    share: float = Field(1.0, ge=0, le=1e9)
    """Its weight among the rules, for made-up totes."""


class Demand(Settings):
    """The totes that come to the sources."""

    totes: int = Field(1000, ge=0)
    """How many to make up, for runs without an order file. Each is an order of one line."""
    totes_per_hour: float | None = Field(None, ge=1, le=1e7)
    """In the twin: how fast totes come, to all sources together. By default as fast as they are taken."""


class ConveyorKeys(CellConfig):
    """As written. ``ConveyorConfig`` checks that they make a conveyor that can work."""

    belts: Annotated[tuple[BeltSettings, ...], _few(MOST_BELTS, "belts", needed=True)]
    """The layout. A point with no belt in is a source, and one with no belt out is an exit."""
    scanners: Texts = ()
    """The points at which labels are read."""
    stations: dict[str, Station] = Field(default_factory=dict)
    """The points, exits or midway, that take time over each tote."""
    rules: Annotated[tuple[Rule, ...], _few(MOST_RULES, "rules")] = ()
    """A tote follows the first that matches. With none, it goes to the reject exit."""
    reject: str | None = None
    """The exit for totes that have nowhere else to go. By default where straight on from a source ends."""
    routing: Annotated[str, policy_name(("adaptive", "shortest"), "route")] = "adaptive"
    """Which way a tote takes, and to which of its exits."""
    admission: bool | None = None
    """Whether totes wait before a loop that is nearly full. By default yes, unless routing is `shortest`."""
    tote_m: float = Field(0.6, ge=0.01, le=20)
    """A tote's length."""
    gap_m: float = Field(0.3, ge=0, le=20)
    """The least gap between two totes."""
    speed_m_per_s: Speed = 1.0
    """The speed of every belt that has none of its own."""
    divert_seconds: float | None = Field(None, ge=0, le=60)
    """Time for a diverter to move. By default 0.2, or the time of a gap on the fastest belt if less."""
    max_laps: int = Field(10, ge=1)
    """A tote is rejected after this many laps. A lap does not count while its exit is taking other totes."""
    missing_seconds: float = Field(900.0, ge=1, le=30 * 86_400)
    """A tote that is overdue by this long is missing."""
    repicks: int | None = Field(None, ge=0, le=100)
    """How often a rejected or missing tote is put on again. By default 0, but 3 for a flow's load."""
    wait_for_totes: bool = False
    """True for a site that ignores `induct`: a tote cannot be missing before it has been seen."""
    points: dict[str, tuple[Metres, Metres]] = Field(default_factory=dict)
    """Where to draw points, as `[x, y]` with y upwards. The rest find their own places."""
    io_link: str | None = None
    """The link on which `--io` exchanges its raw inputs and outputs. By default its own."""
    demand: Demand = Demand()

    @cached_property
    def spans(self) -> list[Span]:
        return [
            Span(
                belt.name or f"{belt.start}-{belt.end}",
                belt.start,
                belt.end,
                belt.length_m,
                belt.speed_m_per_s or self.speed_m_per_s,
            )
            for belt in self.belts
        ]

    @cached_property
    def network(self) -> Network:
        stations = {name: 0.0 for rule in self.rules for name in rule.via}
        stations |= {name: station.seconds for name, station in self.stations.items()}
        return Network(self.spans, self.tote_m + self.gap_m, set(self.scanners), stations)

    @cached_property
    def ways(self) -> Ways:
        return Ways(self.network, {station for goal in self.matcher.goals for station in goal.via})

    @cached_property
    def matcher(self) -> Rules:
        def numbers(names: tuple[str, ...]) -> tuple[int, ...]:
            return tuple(self.network.named[name].number for name in names)

        rules = [
            (rule.when, Goal(f"rule {number}", numbers(rule.via), numbers(tuple(dict.fromkeys(rule.to)))))
            for number, rule in enumerate(self.rules, 1)
        ]
        return Rules(rules or [({}, Goal("there are no rules", (), (self.reject_exit.number,)))])

    @cached_property
    def load_goals(self) -> dict[str, Goal]:
        """For the loads of flows, by the name of the exit at which they leave."""
        return {point.name: Goal("its flow", (), (point.number,)) for point in self.network.exits}

    @cached_property
    def lead_ins(self) -> dict[int, dict[int, list[Belt]]]:
        """For each point at which totes are first seen: the belts that lead there from each source."""
        network = self.network
        found: dict[int, dict[int, list[Belt]]] = {}
        for source in network.sources:
            found.setdefault(network.first_stop(source).number, {})[source.number] = network.lead_in(source)
        return found

    @cached_property
    def reject_exit(self) -> Point:
        network = self.network
        if self.reject is not None:
            return network.named[self.reject]
        point = network.exits[0] if len(network.exits) == 1 else network.sources[0]
        for _ in network.belts:
            point = network.points[point.outs[0].end] if point.outs else point
        return point

    @cached_property
    def diverter_seconds(self) -> float:
        if self.divert_seconds is not None:
            return self.divert_seconds
        return min(_DIVERT_SECONDS, self.gap_m / max(span.speed_m_per_s for span in self.spans))

    @cached_property
    def code_names(self) -> dict[str, dict[int, str]]:
        """For each field of the signals that holds a point or a belt: the name of each number."""
        points = {number: point.name for number, point in self.network.points.items()}
        belts = {number: belt.name for number, belt in self.network.belts.items()}
        return dict.fromkeys(("point", "to", "leaves"), points) | dict.fromkeys(
            ("via", "belt", "loop"), belts
        )

    @property
    def admits(self) -> bool:
        return self.routing != "shortest" if self.admission is None else self.admission

    @property
    def attribute_names(self) -> tuple[str, ...]:
        return (*(name for name in self.matcher.attribute_names if name not in ("order", "sku")), LABEL)
