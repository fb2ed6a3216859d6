"""IEC 61131-3 Structured Text: a cell's variables, and the PLC's end of the handshake.

It follows ``twin.core.ends.PlcEnd``, with a backlog that fits a PLC's memory. library.st holds the part
that is the same for every cell. Cells of one kind share their types and blocks.
"""

from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from typing import Any

from twin.core.errors import InputError
from twin.core.signals import (
    Ack,
    Channel,
    ControllerStatus,
    Head,
    Header,
    Overflow,
    PlcStatus,
    Signals,
    field_types,
)
from twin.core.tags import TEXT_BYTES, TagType
from twin.links.addresses import AddressMap
from twin.links.exports.identifiers import identifier

BACKLOG = 64  # a power of two, so that it stays in step when numbers wrap

_USAGE = """\
(* The PLC's end of the warehouse-twin handshake, written by `twin tags export`.
   Compile and test it with your own tools before it goes near a machine. It is no safety function.

   Serve each cell's first global variable at the addresses that the CSV export lists. In every scan,
   and all in one task:

     {cell}_handshake(boot := ..., now_ms := ..., tags := {cell}, queues := {cell}_queues);
     IF NOT {cell}_handshake.supervised THEN
         ... do what is safe without a controller: recirculate, or end the move and hold ...
     END_IF;
     IF {cell}_handshake.got_cell_request THEN
         ... act on {cell}_handshake.cell_request ...
     END_IF;

   A call hands over at most one command, and acknowledges it. Call again while `got` is TRUE, to take
   several in one scan. For each event, call its report function once:

     queued := {prefix}_report_cell_state(state := 6, why := 0, queues := {cell}_queues);

   boot    is not 0, and differs from its last value whenever these variables have been reset.
   now_ms  counts milliseconds, and wraps at 2**32. *)
"""


def structured_text(links: Sequence[AddressMap[Any, Any]]) -> tuple[str, list[str]]:
    """The source, and what it leaves out."""
    prefixes: dict[Signals, str] = {}
    instances: list[str] = []
    cells: dict[str, str] = {}
    for addresses in links:
        config = addresses.config
        times = (
            f"heartbeat_ms := {_ms(config.heartbeat_seconds)}, watchdog_ms := {_ms(config.watchdog_seconds)}"
        )
        for layout in addresses.layouts:
            cell = identifier(layout.cell)
            for name in (cell, f"{cell}_queues", f"{cell}_handshake"):
                if (other := cells.setdefault(name.lower(), layout.cell)) != layout.cell:
                    raise InputError(f"the cells {other} and {layout.cell} would both be {name}; rename one")
            prefix = prefixes.setdefault(layout.signals, f"Twin_{cell}")
            instances += [
                f"{cell} : {prefix}_Tags;",
                f"{cell}_queues : {prefix}_Queues;",
                f"{cell}_handshake : {prefix}_Handshake := ({times});",
            ]
    if not prefixes:
        raise InputError("every cell is on plain channels, which need no code of ours in the PLC")
    first = next(iter(prefixes.values()))
    parts = [_USAGE.format(cell=first.removeprefix("Twin_"), prefix=first)]
    parts.append(files("twin.links.exports").joinpath("library.st").read_text("ascii"))
    for signals, prefix in prefixes.items():
        parts.append(f"(* ---- For {prefix.removeprefix('Twin_')}, and any other cell of its kind. ---- *)\n")
        parts += _types(prefix, signals)
        parts += [_report_function(prefix, channel) for channel in signals.reports]
        parts.append(_handshake(prefix, signals))
    parts.append(_text(_section("VAR_GLOBAL", instances)))
    plain = [cell.layout.cell for addresses in links for cell in addresses.plain]
    return "\n".join(parts), [f"{cell} is left out: plain channels need no handshake" for cell in plain]


def _types(prefix: str, signals: Signals) -> Iterator[str]:
    devices: dict[str, list[str]] = {}
    for channel in signals.reports + signals.commands:
        name = f"{prefix}_{_name(channel)}"
        yield _struct(f"{name}_Slot", _declarations(channel.message, Header))
        ring = f"slot : ARRAY[0..{channel.ring - 1}] OF {name}_Slot;"
        yield _struct(f"{name}_Channel", [ring, *_declarations(Head, Ack)])
        devices.setdefault(identifier(channel.device), []).append(
            f"{identifier(channel.name)} : {name}_Channel;"
        )
    members = {"plc": _declarations(PlcStatus), "controller": _declarations(ControllerStatus), **devices}
    for device, lines in members.items():
        yield _struct(f"{prefix}_{device}_Device", lines)
    yield _struct(f"{prefix}_Tags", [f"{device} : {prefix}_{device}_Device;" for device in members])
    queues = ["book : Twin_Book;"]
    for channel in signals.reports:
        name = _name(channel)
        queues.append(f"{name}_ring : Twin_Ring;")
        queues.append(f"{name}_backlog : ARRAY[0..{_backlog(channel) - 1}] OF {prefix}_{name}_Slot;")
    yield _struct(f"{prefix}_Queues", queues)


def _report_function(prefix: str, channel: Channel) -> str:
    function, queue = f"{prefix}_report_{_name(channel)}", f"queues.{_name(channel)}"
    values = {identifier(field): identifier(field) for field in channel.fields}
    values |= {"cause": "queues.book.command_serial", "serial": "queues.book.report_serial"}
    values[identifier("time")] = "queues.book.now_ms"
    summary = (channel.message.__doc__ or "").partition("\n")[0]
    return _text(
        _comment(f"{summary} FALSE if it was dropped."),
        f"FUNCTION {function} : BOOL",
        _section("VAR_INPUT", _declarations(channel.message)),
        _section("VAR_IN_OUT", [f"queues : {prefix}_Queues;"]),
        _section("VAR", ["newest_place : DINT;"]),
        _indented(
            f"{function} := FALSE;",
            f"IF Twin_Queue(room := {_backlog(channel)}, ring := {queue}_ring, book := queues.book) THEN",
            _indented(
                f"newest_place := UINT_TO_DINT({queue}_ring.done) + {queue}_ring.pending;",
                f"newest_place := newest_place MOD {_backlog(channel)};",
                [f"{queue}_backlog[newest_place].{field} := {value};" for field, value in values.items()],
                f"{function} := TRUE;",
            ),
            "END_IF;",
        ),
        "END_FUNCTION",
    )


def _handshake(prefix: str, signals: Signals) -> str:
    outputs = [
        "supervised : BOOL; (* A controller owns the cell *)",
        "got : BOOL; (* Any command, in this call *)",
    ]
    for channel in signals.commands:
        outputs += [f"got_{_name(channel)} : BOOL;", f"{_name(channel)} : {prefix}_{_name(channel)}_Slot;"]
    variables = {
        "watchdog": "Twin_Watchdog",
        "number": "UINT",
        **dict.fromkeys(("place", "waiting", "distance", "nearest", "chosen"), "DINT"),
        **dict.fromkeys(("dropped", "beat_ms"), "UDINT"),
        "queued": "BOOL",
    }
    overflow = _name(signals.by_type[Overflow])
    body = _indented(
        "queues.book.now_ms := now_ms;",
        "watchdog(id := tags.controller.id, heartbeat := tags.controller.heartbeat, now_ms := now_ms,",
        "         limit_ms := watchdog_ms);",
        "supervised := watchdog.supervised;",
        "IF watchdog.newcomer THEN",
        "    queues.book.command_serial := 0; (* Each controller counts its commands from 1 *)",
        "END_IF;",
        "",
        "(* Of the commands that are next on their channels, take the one whose serial is due. *)",
        "chosen := 0;",
        "nearest := 2;",
        *(_offer(number, channel) for number, channel in enumerate(signals.commands, 1)),
        "got := chosen <> 0;",
        *(_take(number, channel) for number, channel in enumerate(signals.commands, 1)),
        "",
        "(* Own up to dropped reports once the controller has all the others. *)",
        "IF (queues.book.dropped > 0) AND (queues.book.unacknowledged = 0) THEN",
        "    dropped := queues.book.dropped;",
        "    queues.book.dropped := 0;",
        f"    queued := {prefix}_report_{overflow}(dropped := dropped, queues := queues);",
        "END_IF;",
        "",
        "(* Latch reports into free slots: payload first, then the slot's number, then the head. *)",
        *map(_latch, signals.reports),
        "",
        _STATUS.splitlines(),
    )
    inputs = [f"{name} : UDINT;" for name in ("boot", "now_ms", "heartbeat_ms", "watchdog_ms")]
    return _text(
        f"FUNCTION_BLOCK {prefix}_Handshake",
        _section("VAR_INPUT", inputs),
        _section("VAR_IN_OUT", [f"tags : {prefix}_Tags;", f"queues : {prefix}_Queues;"]),
        _section("VAR_OUTPUT", outputs),
        _section("VAR", [f"{name} : {kind};" for name, kind in variables.items()]),
        body,
        "END_FUNCTION_BLOCK",
    )


_STATUS = f"""\
IF (tags.plc.boot <> boot) OR (tags.plc.owner <> watchdog.owner)
    OR (Twin_Since(beat_ms, now_ms) >= heartbeat_ms) THEN
    beat_ms := now_ms;
    tags.plc.boot := boot;
    tags.plc.owner := watchdog.owner;
    tags.plc.late := queues.book.late;
    tags.plc.lag := queues.book.lag_ms;
    tags.plc.serial := queues.book.report_serial;
    tags.plc.{identifier("time")} := now_ms;
    tags.plc.heartbeat := Twin_Add(tags.plc.heartbeat, 1);
    queues.book.lag_ms := 0;
END_IF;"""


def _offer(number: int, channel: Channel) -> list[str]:
    tags = _tags(channel)
    return [
        f"number := Twin_Add({tags}.ack, 1);",
        f"place := UINT_TO_DINT(number) MOD {channel.ring};",
        f"IF (Twin_Ahead({tags}.seq, number) >= 0) AND ({tags}.slot[place].seq = number) THEN",
        f"    distance := Twin_Serial_Ahead({tags}.slot[place].serial, queues.book.command_serial);",
        "    IF distance < nearest THEN",
        f"        chosen := {number};",
        "        nearest := distance;",
        "    END_IF;",
        "END_IF;",
    ]


def _take(number: int, channel: Channel) -> list[str]:
    tags, name = _tags(channel), _name(channel)
    return [
        f"got_{name} := FALSE;",
        f"IF chosen = {number} THEN",
        f"    number := Twin_Add({tags}.ack, 1);",
        f"    place := UINT_TO_DINT(number) MOD {channel.ring};",
        f"    {name} := {tags}.slot[place];",
        f"    got_{name} := Twin_Taken(serial := {name}.serial, cause_ms := {name}.{identifier('time')},",
        f"        deadline_ms := {_ms(channel.deadline_seconds or 0)}, book := queues.book);",
        f"    {tags}.ack := number;",
        "END_IF;",
    ]


def _latch(channel: Channel) -> list[str]:
    tags, queue = _tags(channel), f"queues.{_name(channel)}"
    fields = [identifier(field) for field in (*channel.fields, *Header._fields) if field != "seq"]
    return [
        f"{tags}.done := Twin_Acknowledge(ack := {tags}.ack,",
        f"    ring := {queue}_ring, book := queues.book);",
        f"WHILE {queue}_ring.latched < MIN({queue}_ring.pending, {channel.ring}) DO",
        *_indented(
            f"{queue}_ring.latched := {queue}_ring.latched + 1;",
            f"number := Twin_Add({queue}_ring.done, {queue}_ring.latched);",
            f"place := UINT_TO_DINT(number) MOD {channel.ring};",
            f"waiting := UINT_TO_DINT(number) MOD {_backlog(channel)};",
            [f"{tags}.slot[place].{field} := {queue}_backlog[waiting].{field};" for field in fields],
            f"{tags}.slot[place].seq := number;",
            f"{tags}.seq := number;",
        ),
        "END_WHILE;",
    ]


def _name(channel: Channel) -> str:
    return identifier(f"{channel.device}_{channel.name}")


def _tags(channel: Channel) -> str:
    return f"tags.{identifier(channel.device)}.{identifier(channel.name)}"


def _backlog(channel: Channel) -> int:
    return max(BACKLOG, channel.ring)


def _ms(seconds: float) -> int:
    return round(1000 * seconds)


def _declarations(*messages: type) -> list[str]:
    return [
        f"{identifier(name)} : {_type(kind)}; {_comment(meaning)}"
        for message in messages
        for name, kind, meaning in field_types(message)
    ]


def _type(kind: TagType) -> str:
    return f"STRING[{TEXT_BYTES}]" if kind is TagType.TEXT else kind.value


def _comment(text: str) -> str:
    safe = text.replace("(*", "( *").replace("*)", "* )").encode("ascii", "replace").decode()
    return f"(* {safe} *)"


def _struct(name: str, members: Iterable[str]) -> str:
    return _text(f"TYPE {name} :", "STRUCT", _indented(members), "END_STRUCT;", "END_TYPE")


def _section(keyword: str, declarations: Sequence[str]) -> list[str]:
    return [keyword, *_indented(declarations), "END_VAR"] if declarations else []


def _lines(parts: Iterable[str | Iterable[str]]) -> list[str]:
    return [line for part in parts for line in ([part] if isinstance(part, str) else part)]


def _indented(*parts: str | Iterable[str]) -> list[str]:
    return [f"    {line}".rstrip() for line in _lines(parts)]


def _text(*parts: str | Iterable[str]) -> str:
    return "\n".join(_lines(parts)) + "\n"
