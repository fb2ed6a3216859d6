"""Puts a plant's handshakes and machine logic together as one source, in either dialect."""

from collections.abc import Mapping
from typing import Any

from twin.core.errors import InputError
from twin.links.addresses import AddressMap
from twin.links.exports.structured_text.cells import Logic
from twin.links.exports.structured_text.standard import standard_text
from twin.links.protocols import protocol_named
from twin.runtime.plant import Plant
from twin.runtime.plant.raw_io import RawIo, images_of, raw_io

Links = Mapping[str, AddressMap[Any, Any]]


def standard_source(plant: Plant, links: Links, with_logic: bool) -> tuple[str, list[str]]:
    logic = _logic(images_of(plant), links) if with_logic else {}
    return standard_text(list(links.values()), _deadlines(plant), logic)


def openplc_project(plant: Plant, links: Links, with_logic: bool, client: bool) -> tuple[str, list[str]]:
    """With ``client``, the equipment connects to OpenPLC. Otherwise OpenPLC polls it."""
    if len(links) > 1:
        raise InputError(f"an OpenPLC project is for one PLC; add --link with one of {', '.join(links)}")
    ((link, addresses),) = links.items()
    logic, wired = {}, None
    if with_logic:
        logic = _logic(io := raw_io(plant, client), links)
        first, *others = dict.fromkeys(map(io.link_of, logic))
        if others or set(io.cells_on(first)) != set(logic):
            raise InputError(
                f"one PLC has one image: give {', '.join(logic)}, and no other cell, one io_link"
            )
        wired = first, io.links[first]
    write = protocol_named("modbus").load("openplc:openplc")
    project: tuple[str, list[str]] = write(link, addresses, _deadlines(plant), logic, wired)
    return project


def _deadlines(plant: Plant) -> dict[str, float]:
    return {name: cell.deadline_seconds for name, cell in plant.cells.items()}


def _logic(io: RawIo, links: Links) -> dict[str, Logic]:
    from twin.runtime.programs.conveyor import ConveyorLogic

    cells = [each.cell for addresses in links.values() for each in addresses.layouts if each.cell in io.cells]
    if not cells:
        raise InputError(f"no conveyor cell keeps the handshake on {', '.join(links)}; leave out --io")
    return {name: ConveyorLogic(name, io.cells[name], io.images[name]) for name in cells}
