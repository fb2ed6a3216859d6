"""What every dialect is told of the cells that it exports."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from twin.core.errors import InputError
from twin.core.signals import Layout, Signals
from twin.core.tags import Tag
from twin.links.addresses import AddressMap
from twin.links.config import LinkConfig
from twin.links.exports.identifiers import identifier
from twin.links.exports.structured_text.handshake import handshake_parts
from twin.links.exports.structured_text.source import Names, comment, ms, shipped


@dataclass(frozen=True, slots=True)
class Cell:
    """``name`` starts the names of its variables, and ``prefix`` those of its kind's types and blocks."""

    layout: Layout
    link: LinkConfig
    name: str
    prefix: str
    deadline_seconds: float

    @property
    def times(self) -> str:
        """The handshake block's settings."""
        heartbeat, watchdog = ms(self.link.heartbeat_seconds), ms(self.link.watchdog_seconds)
        deadline = ms(self.deadline_seconds)
        return f"heartbeat_ms := {heartbeat}, watchdog_ms := {watchdog}, deadline_ms := {deadline}"


class Logic(Protocol):
    """Writes a machine's own logic: the type ``Twin_NAME_Io``, and the block ``Twin_NAME_Logic``.

    The block has the inputs ``boot`` and ``now_ms`` and the in-outs ``tags``, ``queues`` and ``io``.
    """

    def library(self) -> str:
        """What all cells with such logic share."""

    def members(self) -> Iterator[tuple[Tag, str]]:
        """Each tag of the raw I/O, with its member of ``io``."""

    def source(self, cell: Cell, text_type: str) -> str: ...


def cells_of(
    links: Sequence[AddressMap[Any, Any]], deadlines: Mapping[str, float], names: Names
) -> list[Cell]:
    """Cells of one kind share their types and blocks."""
    prefixes: dict[Signals, str] = {}
    cells = []
    for addresses in links:
        for layout in addresses.layouts:
            name = identifier(layout.cell)
            for suffix in ("", "_tags", "_queues", "_handshake", "_logic", "_io"):
                names.claim(name + suffix, f"the cell {layout.cell}")
            prefix = prefixes.setdefault(layout.signals, f"Twin_{name}")
            cells.append(Cell(layout, addresses.config, name, prefix, deadlines[layout.cell]))
    if not cells:
        raise InputError("every cell is on plain channels, which need no code of ours in the PLC")
    return cells


def shared_parts(cells: Sequence[Cell], logic: Mapping[str, Logic], text_type: str) -> Iterator[str]:
    """Each type, function and block comes before its first use."""
    yield shipped("library.st")
    for prefix, signals in {cell.prefix: cell.layout.signals for cell in cells}.items():
        yield comment(f"---- For {prefix.removeprefix('Twin_')}, and any other cell of its kind. ----") + "\n"
        yield from handshake_parts(prefix, signals, text_type)
    driven = [(cell, logic[cell.layout.cell]) for cell in cells if cell.layout.cell in logic]
    yield from dict.fromkeys(each.library() for _, each in driven)
    yield from (each.source(cell, text_type) for cell, each in driven)


def left_out(links: Sequence[AddressMap[Any, Any]]) -> list[str]:
    plain = (cell.layout.cell for addresses in links for cell in addresses.plain)
    return [f"{cell} is left out: plain channels need no handshake" for cell in plain]
