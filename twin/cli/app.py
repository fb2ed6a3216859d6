"""The list of commands."""

from importlib import import_module
from importlib.util import find_spec

import typer

app = typer.Typer(
    help="A warehouse controller that drives real PLCs, or their digital twin, with the same code.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
plan = typer.Typer(help="Run the planners offline.", no_args_is_help=True, rich_markup_mode=None)
tags = typer.Typer(help="Export and import tag lists.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(plan, name="plan")
app.add_typer(tags, name="tags")

for group, name, module, function in (
    (app, "demo", "live", "demo"),
    (app, "simulate", "simulate", "simulate"),
    (app, "run", "live", "run"),
    (app, "shadow", "shadow", "shadow"),
    (app, "soak", "soak", "soak"),
    (app, "compare", "compare", "compare"),
    (app, "study", "study", "study"),
    (app, "replay", "journals", "replay"),
    (app, "calibrate", "journals", "calibrate"),
    (app, "export", "journals", "export"),
    (app, "report", "report", "report"),
    (app, "view", "report", "view"),
    (app, "init", "plants", "init"),
    (app, "check", "plants", "check"),
    (app, "schema", "plants", "schema"),
    (app, "probe", "probe", "probe"),
    (app, "trust", "trust", "trust"),
    (plan, "batches", "plan_batches", "batches"),
    (plan, "slots", "plan_slots", "slots"),
    (plan, "shifts", "plan_shifts", "shifts"),
    (plan, "zones", "plan_zones", "zones"),
    (tags, "export", "tags", "export"),
    (tags, "import", "tags", "import_"),
):
    if find_spec(f"twin.cli.{module}") and hasattr(import_module(f"twin.cli.{module}"), function):
        group.command(name)(getattr(import_module(f"twin.cli.{module}"), function))
