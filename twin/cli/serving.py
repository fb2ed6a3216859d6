"""The options of ``demo``, ``run`` and ``shadow`` that concern the web server and the order intake."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.cli.output import note

if TYPE_CHECKING:
    from twin.dashboard.service import Services
    from twin.runtime.plant import Plant
    from twin.runtime.plant.intake import IntakeSettings

DashboardOption = Annotated[bool, typer.Option("--dashboard/--no-dashboard", help="Serve the dashboard.")]
ListenOption = Annotated[
    str | None,
    typer.Option(
        "--listen",
        metavar="[HOST:]PORT",
        help="Where to serve HTTP; 127.0.0.1:8765 if it is free. Any other host needs TWIN_TOKEN.",
    ),
]
IntakeOption = Annotated[
    bool | None,
    typer.Option(
        "--intake/--no-intake",
        help="Take orders from a WMS until stopped, and make none up; the default if the plant has [intake].",
    ),
]


def intake_of(plant: "Plant", wanted: bool | None) -> "IntakeSettings | None":
    from twin.runtime.plant.intake import IntakeSettings

    if wanted is None:
        return plant.intake
    return (plant.intake or IntakeSettings()) if wanted else None


@contextmanager
def services(
    plant: str, dashboard: bool, listen: str | None, intake: "IntakeSettings | None" = None
) -> Iterator["Services"]:
    """Takes the port at once, so that a bad one is found before any equipment is touched."""
    from twin.dashboard.address import bind, read_address, url_of
    from twin.dashboard.service import Services

    title = Path(plant).stem
    if not (dashboard or listen or intake):
        yield Services(title)
        return
    address = read_address(listen)
    with bind(address) as listener:
        url = url_of(listener)
        note(f"Dashboard at {url}" if dashboard else f"Health and metrics at {url}healthz", "bold")

        def announce() -> None:
            if intake is not None:
                note(f"Taking orders at {url}api/orders until stopped")

        yield Services(title, listener, address.tokens, dashboard, intake, on_under_way=announce)
