"""The plant file's tables, and the rules that hold between them."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo, model_validator

from twin import cells
from twin.cells.kind import AnyKind
from twin.cells.setup import CellConfig
from twin.core.durations import Duration
from twin.core.errors import suggest
from twin.core.settings import KeyFault, Settings
from twin.core.signals import Layout
from twin.files.settings import OrderSettings
from twin.links.config import LinkConfig
from twin.links.protocols import read_link
from twin.runtime.plant.faults import FaultSettings, check_fault
from twin.runtime.plant.flows import Flow, check_flows
from twin.runtime.plant.intake import IntakeSettings
from twin.runtime.plant.shadow import ShadowSettings

Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,31}$")]


class JournalSettings(Settings):
    """How the journal is kept."""

    survives: Literal["kill", "power-cut"] = "kill"
    """`power-cut` waits for the disk before each command leaves."""
    keep_megabytes: float = Field(2000, ge=1)
    """Beyond this size the oldest entries go."""
    snapshot_entries: int = Field(5000, ge=10, le=20_000_000)
    """Entries between snapshots, and so the most that a restart reads."""


def _dotted(table: Any) -> Any:
    """TOML reads ``sorter.stalls = 0`` as a table within a table."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            {f"{key}.{name}": each for name, each in value.items()}
            if isinstance(value, dict)
            else {key: value}
        )
    return flat


Thresholds = Annotated[
    dict[str, float], BeforeValidator(_dotted, json_schema_input_type=dict[str, float | dict[str, float]])
]


class SoakSettings(Settings):
    """What `twin soak` does to the plant, and what it asks of it."""

    mix: float = Field(1.0, ge=0, le=1000)
    """Scales every rate of the default fault mix. 0 leaves only the plant's own `[[faults]]`."""
    patience: Duration = Field(12 * 3600.0, gt=0)
    """The longest that a plant with work may move no goods on, or pass an order over."""
    held_percent: float = Field(5.0, ge=0, le=100)
    """The share of made-up orders that the controller may give up needlessly."""
    at_least: Thresholds = Field(default_factory=dict)
    """Lower limits on figures of the summary, such as `sorter.throughput_ratio = 0.6`."""
    at_most: Thresholds = Field(default_factory=dict)
    """Upper limits, such as `orders.held = 0`."""


def _cell_of_its_kind(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, dict):
        return value
    kind = value.get("kind")
    if kind not in cells.NAMES:
        cause = "missing" if kind is None else f"unknown kind {kind!r}"
        raise KeyFault(("kind",), f"{cause}; {suggest(str(kind or ''), cells.NAMES)}")
    return cells.kind_named(kind).config.model_validate(value, context=info.context)


def _link_of_its_protocol(value: Any, info: ValidationInfo) -> Any:
    return read_link(value, info.context) if isinstance(value, dict) else value


class Plant(Settings):
    """A set of cells, and the links that reach them."""

    links: dict[Name, Annotated[SerializeAsAny[LinkConfig], BeforeValidator(_link_of_its_protocol)]]
    cells: dict[Name, Annotated[SerializeAsAny[CellConfig], BeforeValidator(_cell_of_its_kind)]] = Field(
        min_length=1
    )
    flows: tuple[Flow, ...] = ()
    orders: OrderSettings = Field(default_factory=OrderSettings)
    journal: JournalSettings = Field(default_factory=JournalSettings)
    intake: IntakeSettings | None = None
    faults: tuple[FaultSettings, ...] = ()
    shadow: ShadowSettings = Field(default_factory=ShadowSettings)
    soak: SoakSettings = Field(default_factory=SoakSettings)

    @model_validator(mode="after")
    def _links_exist(self) -> Self:
        for name, cell in self.cells.items():
            if cell.link not in self.links:
                cause = f"there is no link {cell.link!r}; {suggest(cell.link, self.links)}"
                raise KeyFault(("cells", name, "link"), cause)
        if self.intake and self.intake.link is not None and self.intake.link not in self.links:
            cause = f"there is no link {self.intake.link!r}; {suggest(self.intake.link, self.links)}"
            raise KeyFault(("intake", "link"), cause)
        if self.intake and self.intake.link is not None and self.links[self.intake.link].protocol != "mqtt":
            raise KeyFault(("intake", "link"), f"the link {self.intake.link} is not MQTT")
        return self

    @model_validator(mode="after")
    def _faults_can_happen(self) -> Self:
        for number, fault in enumerate(self.faults):
            try:
                check_fault(fault, self.cells, self.links)
            except KeyFault as error:
                raise KeyFault(("faults", number, *error.key), str(error)) from None
        return self

    @model_validator(mode="after")
    def _flows_run_one_way(self) -> Self:
        check_flows(self.flows, self.cells)
        return self

    def kind(self, cell: str) -> AnyKind:
        return cells.kind_named(self.cells[cell].kind)

    @cached_property
    def layouts(self) -> dict[str, Layout]:
        return {
            name: Layout(
                name,
                self.kind(name).signals.shortened(self.links[cell.link].max_ring),
                cell.kind,
                cell.code_names,
            )
            for name, cell in self.cells.items()
        }

    def layouts_by_link(self) -> dict[str, list[Layout]]:
        """Links that no cell uses are left out."""
        by_link: dict[str, list[Layout]] = {}
        for name, cell in self.cells.items():
            by_link.setdefault(cell.link, []).append(self.layouts[name])
        return by_link

    def document(self) -> dict[str, Any]:
        """Every key with its value, defaults too, so that it means the same to a later release."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)
