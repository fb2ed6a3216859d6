"""``twin tags export --format st``"""

import enum
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twin.core.errors import InputError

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
    plant: "Plant", links: Mapping[str, "AddressMap[Any, Any]"], dialect: Dialect | None
) -> tuple[str, list[str]]:
    """The source, and what the user must know."""
    from twin.links.exports.structured_text.standard import standard_text
    from twin.links.protocols import protocol_named

    deadlines = {name: cell.deadline_seconds for name, cell in plant.cells.items()}
    if dialect is not Dialect.OPENPLC:
        return standard_text(list(links.values()), deadlines, {})
    if len(links) > 1:
        raise InputError(f"an OpenPLC project is for one PLC; add --link with one of {', '.join(links)}")
    ((link, addresses),) = links.items()
    write = protocol_named("modbus").load("openplc:openplc")
    exported: tuple[str, list[str]] = write(link, addresses, deadlines, {})
    return exported
