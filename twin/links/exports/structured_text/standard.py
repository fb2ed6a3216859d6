"""The default dialect: declarations as the standard has them, to import into a vendor's tool."""

from collections.abc import Mapping, Sequence
from typing import Any

from twin.core.tags import TEXT_BYTES
from twin.links.addresses import AddressMap
from twin.links.exports.structured_text.cells import Cell, Logic, cells_of, left_out, shared_parts
from twin.links.exports.structured_text.source import Names, section, text

_USAGE = """\
(* The PLC's end of the warehouse-twin handshake, written by `twin tags export`.
   Compile and test it with your own tools before it goes near a machine. It is no safety function.
   No vendor's tool has compiled this dialect. MatIEC has compiled its functions and blocks, and OpenPLC
   has run them, with the declarations of `--dialect openplc`.

   Serve each cell's first global variable at the addresses that the CSV export lists. In every scan,
   and all in one task:

{calls}

   boot    is not 0, and differs from its last value whenever these variables have been reset.
   now_ms  counts milliseconds, and wraps at 2**32. *)
"""
_HANDSHAKE_CALLS = """\
     {cell}_handshake(boot := ..., now_ms := ..., tags := {cell}, queues := {cell}_queues);
     IF NOT {cell}_handshake.supervised THEN
         ... do what is safe without a controller: recirculate, or end the move and hold ...
     END_IF;
     IF {cell}_handshake.got_cell_request THEN
         ... act on {cell}_handshake.cell_request ...
     END_IF;

   A call hands over at most one command, and acknowledges it. Call again while `got` is TRUE, to take
   several in one scan. For each event, call its report function once:

     queued := {prefix}_report_cell_state(state := 6, why := 0, queues := {cell}_queues);"""
_LOGIC_CALLS = """\
     ... copy the eyes and scanners to {cell}_io ...
     {cell}_logic(boot := ..., now_ms := ..., tags := {cell}, queues := {cell}_queues, io := {cell}_io);
     ... copy the motors, stops and diverters from {cell}_io ..."""


def standard_text(
    links: Sequence[AddressMap[Any, Any]], deadlines: Mapping[str, float], logic: Mapping[str, Logic]
) -> tuple[str, list[str]]:
    """The source, and what it leaves out. ``deadlines`` and ``logic`` are by cell."""
    cells = cells_of(links, deadlines, Names())
    first = cells[0]
    calls = _LOGIC_CALLS if first.layout.cell in logic else _HANDSHAKE_CALLS
    variables = [line for cell in cells for line in _variables(cell, cell.layout.cell in logic)]
    parts = [
        _USAGE.format(calls=calls.format(cell=first.name, prefix=first.prefix)),
        *shared_parts(cells, logic, f"STRING[{TEXT_BYTES}]"),
        text(section("VAR_GLOBAL", variables)),
    ]
    return "\n".join(parts), left_out(links)


def _variables(cell: Cell, with_logic: bool) -> list[str]:
    name, prefix = cell.name, cell.prefix
    variables = [f"{name} : {prefix}_Tags;", f"{name}_queues : {prefix}_Queues;"]
    if with_logic:
        return [*variables, f"{name}_io : Twin_{name}_Io;", f"{name}_logic : Twin_{name}_Logic;"]
    return [*variables, f"{name}_handshake : {prefix}_Handshake := ({cell.times});"]
