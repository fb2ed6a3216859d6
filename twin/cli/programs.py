"""``twin tags export --format st``"""

import enum
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from twin.links.addresses import AddressMap
    from twin.runtime.plant import Plant


class Dialect(enum.StrEnum):
    IEC = "iec"
    OPENPLC = "openplc"


DialectOption = Annotated[
    Dialect | None,
    typer.Option(
        help="Of Structured Text: iec for a vendor's tool (the default), or a whole OpenPLC project."
    ),
]


def structured_text(
    plant: "Plant",
    links: Mapping[str, "AddressMap[Any, Any]"],
    dialect: Dialect | None,
    io: bool,
    client: bool,
) -> tuple[str, list[str]]:
    """The source, and what the user must know. With ``io``, conveyors get their logic."""
    from twin.runtime.programs.export import openplc_project, standard_source

    if dialect is Dialect.OPENPLC:
        return openplc_project(plant, links, io, client)
    return standard_source(plant, links, io)
