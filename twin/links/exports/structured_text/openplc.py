"""A whole project for OpenPLC v3, which compiles with MatIEC.

MatIEC takes no length after STRING, no global outside a CONFIGURATION, and no global as a function's in-out.
So the cells are variables of the PROGRAM, which copies them from and to the located ones in every scan.
No variable has the bare name of a cell, which may be that of any block in OpenPLC's library.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from twin.links.addresses import AddressMap
from twin.links.exports.structured_text.cells import Cell, Logic, left_out, shared_parts
from twin.links.exports.structured_text.handshake import channel_name
from twin.links.exports.structured_text.source import comment, indented, section, shipped, text

CYCLE_MS = 10
TEXT_TYPE = "Twin_Text"

_USAGE = """\
(* A project for OpenPLC v3, written by `twin tags export --dialect openplc`. Upload it as it is.
   Test it before it goes near a machine. It is no safety function.

   The machine's logic is in {blocks}.
   All that follows is the wiring to Modbus: export again when the plant file changes.
{notes} *)
"""

_CLOCK = f"""\
(* boot is retained with the handshake, so it is 0 exactly when that was lost. *)
IF twin_boot = 0 THEN
    twin_boot := ULINT_TO_UDINT(twin_utc MOD 4294967295) + 1;
{{clearing}}
END_IF;
(* OpenPLC makes up for a late scan, so counting scans keeps time. Its own timers do the same. *)
IF twin_ms > {2**32 - 1 - CYCLE_MS} THEN
    twin_ms := twin_ms - {2**32 - CYCLE_MS};
ELSE
    twin_ms := twin_ms + {CYCLE_MS};
END_IF;"""

_CONFIGURATION = f"""\
CONFIGURATION Config0
    RESOURCE Res0 ON PLC
        TASK task0(INTERVAL := T#{CYCLE_MS}ms, PRIORITY := 0);
        PROGRAM instance0 WITH task0 : Twin_Main;
    END_RESOURCE
END_CONFIGURATION
"""


@dataclass(slots=True)
class Wiring:
    """Located variables, and the statements that copy from and to them. ``clearing`` runs at a cold start."""

    located: list[str] = field(default_factory=list)
    clearing: list[str] = field(default_factory=list)
    reading: list[str] = field(default_factory=list)
    writing: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def project(
    addresses: AddressMap[Any, Any], cells: Sequence[Cell], logic: Mapping[str, Logic], wiring: Wiring
) -> tuple[str, list[str]]:
    """The source, and what the user must know."""
    blocks = ", ".join(f"Twin_{cell.name}_Logic" for cell in cells)
    parts = [
        _USAGE.format(blocks=blocks, notes="".join(f"\n   {note}" for note in wiring.notes)),
        shipped("packing.st"),
        *shared_parts(cells, logic, TEXT_TYPE),
        *(_blank_logic(cell) for cell in cells if cell.layout.cell not in logic),
        _program(cells, logic, wiring),
        _CONFIGURATION,
    ]
    return "\n".join(parts), left_out([addresses])


def _blank_logic(cell: Cell) -> str:
    idle = f"queued := {cell.prefix}_report_cell_state(state := 4, why := 0, queues := queues);"
    commands = map(channel_name, cell.layout.signals.commands)
    return text(
        comment("Yours to write: docs/signals.md lists all that it must do. As it is, it stays idle."),
        f"FUNCTION_BLOCK Twin_{cell.name}_Logic",
        section("VAR_INPUT", ["boot : UDINT;", "now_ms : UDINT;"]),
        section("VAR_IN_OUT", [f"tags : {cell.prefix}_Tags;", f"queues : {cell.prefix}_Queues;"]),
        section("VAR", [f"handshake : {cell.prefix}_Handshake;", "announced : BOOL;", "queued : BOOL;"]),
        indented(
            "REPEAT",
            indented(
                "handshake(boot := boot, now_ms := now_ms, tags := tags, queues := queues,",
                f"    {cell.times});",
                "IF handshake.got_cell_request AND (handshake.cell_request.action_tag = 5) THEN",
                "    announced := FALSE;",
                "END_IF;",
                [comment(f"IF handshake.got_{name} THEN act on handshake.{name}") for name in commands],
            ),
            "UNTIL NOT handshake.got END_REPEAT;",
            "(* IF NOT handshake.supervised THEN recirculate, or end the move and hold *)",
            "IF handshake.supervised AND NOT announced THEN",
            f"    {idle}",
            "    announced := queued;",
            "END_IF;",
        ),
        "END_FUNCTION_BLOCK",
    )


def _program(cells: Sequence[Cell], logic: Mapping[str, Logic], wiring: Wiring) -> str:
    retained, calls = ["twin_boot : UDINT;", "twin_ms : UDINT;"], []
    for cell in cells:
        name, io = cell.name, cell.layout.cell in logic
        retained += [f"{name}_tags : {cell.prefix}_Tags;", f"{name}_queues : {cell.prefix}_Queues;"]
        retained += [f"{name}_io : Twin_{name}_Io;"] * io + [f"{name}_logic : Twin_{name}_Logic;"]
        variables = f"tags := {name}_tags, queues := {name}_queues" + f", io := {name}_io" * io
        calls.append(f"{name}_logic(boot := twin_boot, now_ms := twin_ms, {variables});")
    clock = "twin_utc AT %ML1027 : ULINT; (* OpenPLC keeps the seconds since 1970 here *)"
    why = "(* Persistent storage may have brought back old numbers. *)"
    return text(
        "PROGRAM Twin_Main",
        section("VAR", [clock, *wiring.located]),
        section("VAR RETAIN", retained),
        indented(
            _CLOCK.format(clearing="\n".join(indented(why, wiring.clearing))),
            "",
            wiring.reading,
            "",
            calls,
            "",
            wiring.writing,
        ),
        "END_PROGRAM",
    )
