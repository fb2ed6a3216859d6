"""Which cells have raw I/O, on which links, and at which addresses."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

from twin.cells import kind_named
from twin.core.errors import InputError, suggest
from twin.core.settings import KeyFault
from twin.links.config import LinkConfig
from twin.links.protocols import address_map, protocol_named
from twin.links.raw_io import PROTOCOLS, RawIoMap
from twin.runtime.plant.tables import Plant

if TYPE_CHECKING:
    from twin.cells.conveyor.config import ConveyorConfig
    from twin.cells.conveyor.image import Image

_FIELDS = ("run", "release", "divert", "entry", "end", "count", "label")


@dataclass(frozen=True, slots=True)
class RawIo:
    """``cells`` and ``images`` are by cell, and ``links`` by link."""

    cells: dict[str, "ConveyorConfig"]
    images: dict[str, "Image"]
    links: dict[str, RawIoMap[Any, Any]]

    def link_of(self, cell: str) -> str:
        return self.cells[cell].io_link or self.cells[cell].link

    def cells_on(self, link: str) -> list[str]:
        return [name for name in self.cells if self.link_of(name) == link]


def raw_io(plant: Plant, client: bool, file: object = "") -> RawIo:
    """For ``--io``. Raises InputError if the plant has none, or none that works that way round."""
    cells = _some_conveyors(plant, file)
    io = _images(cells, client)
    for link in dict.fromkeys(map(io.link_of, cells)):
        if (protocol := plant.links[link].protocol) not in PROTOCOLS:
            cause = f"raw I/O needs Modbus or OPC UA, not {protocol}; give the cell an io_link that is"
            raise InputError(cause, file, f"links.{link}.url")
        try:
            io.links[link] = _checked_map(plant, io, link, client)
        except InputError as error:
            raise InputError(error.cause, file, f"links.{link}.{error.place}") from None
        if client and any(cell.io_link == link for cell in cells.values()):
            _check_apart(plant, io.links[link], file)
    return io


def remarks(plant: Plant) -> list[str]:
    others = (name for name in plant.cells if name not in _conveyors(plant))
    unused = dict.fromkeys(fault.kind for fault in plant.faults if not can_strike(fault.kind))
    return [
        *(f"{name} is left out: only a conveyor cell has raw I/O" for name in others),
        *(f"the fault {kind} is left out: it does not happen with --io" for kind in unused),
        *["soak.at_least and soak.at_most are not judged with --io"]
        * bool(plant.soak.at_least or plant.soak.at_most),
    ]


def can_strike(fault: str) -> bool:
    """Only the equipment's own faults can: there is no controller, and no input for an emergency stop."""
    return fault in kind_named("conveyor").faults


def handshake_keys(plant: Plant, link: str) -> LinkConfig:
    """A link's table without the bindings of raw I/O, which a cell with no ``io_link`` keeps there."""
    config = plant.links[link]
    own = {key: each for key, each in config.tags.items() if not _is_raw(plant, link, key)}
    return config if len(own) == len(config.tags) else config.model_copy(update={"tags": own})


def bound_raw_tags(plant: Plant) -> dict[str, int]:
    """How many bindings of raw I/O each link has, if any."""
    counts = {name: sum(_is_raw(plant, name, key) for key in link.tags) for name, link in plant.links.items()}
    return {name: count for name, count in counts.items() if count}


def check_raw_io(plant: Plant) -> None:
    """Raises KeyFault unless each link's bindings can work one way round or the other."""
    cells = _conveyors(plant)
    for name, cell in cells.items():
        if cell.io_link is not None and cell.io_link not in plant.links:
            cause = f"there is no link {cell.io_link!r}; {suggest(cell.io_link, plant.links)}"
            raise KeyFault(("cells", name, "io_link"), cause)
    for link in {cell.io_link or cell.link for cell in cells.values()}:
        if not plant.links[link].tags or plant.links[link].protocol not in PROTOCOLS:
            continue
        errors = []
        for client in (False, True):
            try:
                _checked_map(plant, _images(cells, client), link, client)
            except InputError as error:
                errors.append(error)
        if len(errors) == 2:
            table, _, key = errors[0].place.partition(".")
            raise KeyFault(("links", link, table, *[key.strip('"')] * bool(key)), errors[0].cause)


def _conveyors(plant: Plant) -> dict[str, "ConveyorConfig"]:
    return {
        name: cast("ConveyorConfig", cell) for name, cell in plant.cells.items() if cell.kind == "conveyor"
    }


def images_of(plant: Plant) -> RawIo:
    """With no links, for what needs no addresses."""
    return _images(_some_conveyors(plant, ""), client=False)


def _some_conveyors(plant: Plant, file: object) -> dict[str, "ConveyorConfig"]:
    if not (cells := _conveyors(plant)):
        kinds = ", ".join(f"{name} is of kind {cell.kind}" for name, cell in plant.cells.items())
        raise InputError(f"only a conveyor cell has raw I/O, and {kinds}; leave out --io", file)
    return cells


def _images(cells: dict[str, "ConveyorConfig"], client: bool) -> RawIo:
    from twin.cells.conveyor.image import Image

    return RawIo(cells, {name: Image(name, cell.network, client) for name, cell in cells.items()}, {})


def _is_raw(plant: Plant, link: str, key: str) -> bool:
    name, *path = key.split(".")
    cell = _conveyors(plant).get(name)
    if cell is None or len(path) != 2 or (cell.io_link or cell.link) != link:
        return False
    # A handshake tag of three parts is a status, so any other is raw I/O, perhaps misspelt.
    return path[1] in _FIELDS or path[0] not in ("plc", "controller")


def _checked_map(plant: Plant, io: RawIo, link: str, client: bool) -> RawIoMap[Any, Any]:
    config, images = plant.links[link], [io.images[name] for name in io.cells_on(link)]
    if link in plant.layouts_by_link():
        own = {key: each for key, each in config.tags.items() if _is_raw(plant, link, key)}
        config = config.model_copy(update={"tags": own, "plain": {}})
    outputs = [block for image in images for block in image.outputs.values()]
    inputs = [block for image in images for block in image.inputs]
    addresses: RawIoMap[Any, Any] = protocol_named(config.protocol).load("raw_io:MAP")(
        config, outputs, inputs, client
    )
    addresses.check()
    return addresses


def _check_apart(plant: Plant, io: RawIoMap[Any, Any], file: object) -> None:
    """With an ``io_link`` the PLC keeps the handshake too, perhaps on this very server."""
    taken = {claim: tag for _, tag, address in io.items() for part in address.claims for claim in part}
    for link, layouts in plant.layouts_by_link().items():
        if (plant.links[link].host, plant.links[link].port) != (io.config.host, io.config.port):
            continue
        for _, tag, address in address_map(handshake_keys(plant, link), layouts).items():
            for claim in taken.keys() & address.claims[0]:
                cause = (
                    f"{taken[claim].name} overlaps {tag.name} ({address}); bind it elsewhere, or set max_ring"
                )
                raise InputError(cause, file, f"links.{link}")
