"""The list of commands."""

from collections.abc import Callable, Sequence
from pkgutil import resolve_name
from typing import Annotated

import typer

_COMMANDS = {
    "demo": "live:demo",
    "simulate": "simulate:simulate",
    "run": "live:run",
    "shadow": "shadow:shadow",
    "soak": "soak:soak",
    "compare": "compare:compare",
    "study": "study:study",
    "replay": "journals:replay",
    "calibrate": "journals:calibrate",
    "export": "journals:export",
    "report": "report:report",
    "view": "report:view",
    "init": "plants:init",
    "check": "plants:check",
    "schema": "plants:schema",
    "probe": "probe:probe",
}
_GROUPS = {
    "plan": (
        "Run the planners offline.",
        {name: f"plan_{name}:{name}" for name in ("batches", "slots", "shifts", "zones")},
    ),
    "tags": ("Export and import tag lists.", {"export": "tags:export", "import": "tags:import_"}),
}


def app_for(arguments: Sequence[str] = ()) -> typer.Typer:
    """With only as much as this command line needs, since each command's options take time to build."""
    first = arguments[0] if arguments else ""
    known, listing = first in _COMMANDS or first in _GROUPS, first == "--help"
    app = typer.Typer(
        no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_twin)
    for name, place in _COMMANDS.items():
        if listing:
            app.command(name, help=_function(place).__doc__)(lambda: None)
        elif name == first or not known:
            app.command(name)(_function(place))
    for name, (meaning, commands) in _GROUPS.items():
        group = typer.Typer(help=meaning, no_args_is_help=True, rich_markup_mode=None)
        for command, place in commands.items() if name == first or not (known or listing) else ():
            group.command(command)(_function(place))
        app.add_typer(group, name=name)
    return app


def _function(place: str) -> Callable[..., None]:
    function: Callable[..., None] = resolve_name(f"twin.cli.{place}")
    return function


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"warehouse-twin {version('warehouse-twin')}")
        raise typer.Exit


def _twin(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """A warehouse controller that drives real PLCs, or their digital twin, with the same code.

    To see it work: twin demo
    """
