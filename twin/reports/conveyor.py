"""The load of a conveyor's belts and stations. It comes from reports, so a real site's journal has it too."""

from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.state import ConveyorState
from twin.cells.conveyor.usage import loads
from twin.reports import plots
from twin.reports.markup import Html, grid, section, table, verdict

_PLOTTED = 15
_NEAR_THE_LIMIT = 0.8
_TIED = 0.98  # belts in a row differ only by the totes that are on them at the end


def belts_html(cell: str, config: ConveyorConfig, state: ConveyorState, now: float) -> Html:
    found = loads(config, state, now)
    if not (top := found[0]).totes:
        return Html()
    tied = [load.name for load in found[1:] if load.share >= _TIED * top.share]
    said = f"The bottleneck is {top.name}, at {top.share:.0%} of its limit."
    if top.share < _NEAR_THE_LIMIT:
        said = (
            f"With more totes, the bottleneck would be {top.name}, now at {top.share:.0%} of its limit. "
            "In this run the supply of totes, a full exit or a fault set the pace."
        )
    if tied:
        said += f" Equally busy: {', '.join(tied[:_PLOTTED])}{', and more' * (len(tied) > _PLOTTED)}."
    rows = [
        (load.name, load.totes, round(load.per_hour), round(load.limit_per_hour), round(100 * load.share))
        for load in found
    ]
    return section(
        f"{cell}: belts and stations",
        verdict(True, said),
        grid(
            plots.bars(
                "The highest loads",
                {load.name: 100 * load.share for load in found[:_PLOTTED]},
                "% of its limit",
            ),
            table(("", "totes", "per hour", "limit per hour", "load %"), rows),
        ),
    )
