"""The list of commands."""

from typing import Annotated

import typer

from twin.cli import (
    compare,
    journals,
    live,
    plan_batches,
    plan_shifts,
    plan_slots,
    plan_zones,
    plants,
    probe,
    report,
    shadow,
    simulate,
    soak,
    study,
    tags,
)

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"warehouse-twin {version('warehouse-twin')}")
        raise typer.Exit


@app.callback()
def _twin(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """A warehouse controller that drives real PLCs, or their digital twin, with the same code.

    To see it work: twin demo
    """


for _command in (
    live.demo,
    simulate.simulate,
    live.run,
    shadow.shadow,
    soak.soak,
    compare.compare,
    study.study,
    journals.replay,
    journals.calibrate,
    journals.export,
    report.report,
    report.view,
    plants.init,
    plants.check,
    plants.schema,
    probe.probe,
):
    app.command()(_command)

_plan = typer.Typer(help="Run the planners offline.", no_args_is_help=True, rich_markup_mode=None)
for _planner in (plan_batches.batches, plan_slots.slots, plan_shifts.shifts, plan_zones.zones):
    _plan.command()(_planner)
app.add_typer(_plan, name="plan")

_tags = typer.Typer(help="Export and import tag lists.", no_args_is_help=True, rich_markup_mode=None)
_tags.command()(tags.export)
_tags.command("import")(tags.import_)
app.add_typer(_tags, name="tags")
