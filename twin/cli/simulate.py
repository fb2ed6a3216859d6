"""``twin simulate``"""

from twin.cli.options import (
    DurationOption,
    JournalOption,
    JsonOption,
    OrdersOption,
    PlantArgument,
    SeedOption,
    SetOption,
    load_run,
)
from twin.cli.output import progress_bar
from twin.cli.summary import conclude, show_progress


def simulate(
    plant: PlantArgument,
    overrides: SetOption = None,
    orders: OrdersOption = None,
    seed: SeedOption = 0,
    duration: DurationOption = None,
    journal: JournalOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the controller against the twin, in virtual time."""
    from twin.runtime import simulation

    run = load_run(plant, overrides, orders, seed, duration)
    with progress_bar("simulating") as advance:
        summary = simulation.simulate(run, journal, lambda controller: show_progress(advance, controller))
    conclude(summary, as_json)
