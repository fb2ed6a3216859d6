"""A kind of cell's variables, and the PLC's end of the handshake.

It follows ``twin.core.ends.PlcEnd``, with a backlog that fits a PLC's memory. library.st holds the part
that is the same for every cell.
"""

from collections.abc import Iterator

from twin.core.signals import Ack, Channel, ControllerStatus, Head, Header, Overflow, PlcStatus, Signals
from twin.links.exports.identifiers import identifier
from twin.links.exports.structured_text.source import (
    comment,
    declarations,
    indented,
    ms,
    section,
    struct,
    text,
)

BACKLOG = 64  # a power of two, so that it stays in step when numbers wrap


def handshake_parts(prefix: str, signals: Signals, text_type: str) -> Iterator[str]:
    yield from _types(prefix, signals, text_type)
    yield from (_report_function(prefix, channel, text_type) for channel in signals.reports)
    yield _handshake(prefix, signals)


def _types(prefix: str, signals: Signals, text_type: str) -> Iterator[str]:
    devices: dict[str, list[str]] = {}
    for channel in signals.reports + signals.commands:
        name = f"{prefix}_{channel_name(channel)}"
        yield struct(f"{name}_Slot", declarations(text_type, channel.message, Header))
        ring = f"slot : ARRAY[0..{channel.ring - 1}] OF {name}_Slot;"
        yield struct(f"{name}_Channel", [ring, *declarations(text_type, Head, Ack)])
        devices.setdefault(identifier(channel.device), []).append(
            f"{identifier(channel.name)} : {name}_Channel;"
        )
    members = {
        "plc": declarations(text_type, PlcStatus),
        "controller": declarations(text_type, ControllerStatus),
        **devices,
    }
    for device, lines in members.items():
        yield struct(f"{prefix}_{device}_Device", lines)
    yield struct(f"{prefix}_Tags", [f"{device} : {prefix}_{device}_Device;" for device in members])
    queues = ["book : Twin_Book;"]
    for channel in signals.reports:
        name = channel_name(channel)
        queues.append(f"{name}_ring : Twin_Ring;")
        queues.append(f"{name}_backlog : ARRAY[0..{_backlog(channel) - 1}] OF {prefix}_{name}_Slot;")
    yield struct(f"{prefix}_Queues", queues)


def _report_function(prefix: str, channel: Channel, text_type: str) -> str:
    function, queue = f"{prefix}_report_{channel_name(channel)}", f"queues.{channel_name(channel)}"
    values = {identifier(field): identifier(field) for field in channel.fields}
    values |= {"cause": "queues.book.command_serial", "serial": "queues.book.report_serial"}
    values[identifier("time")] = "queues.book.now_ms"
    summary = (channel.message.__doc__ or "").partition("\n")[0]
    return text(
        comment(f"{summary} FALSE if it was dropped."),
        f"FUNCTION {function} : BOOL",
        section("VAR_INPUT", declarations(text_type, channel.message)),
        section("VAR_IN_OUT", [f"queues : {prefix}_Queues;"]),
        section("VAR", ["newest_place : DINT;"]),
        indented(
            f"{function} := FALSE;",
            f"IF Twin_Queue(room := {_backlog(channel)}, ring := {queue}_ring, book := queues.book) THEN",
            indented(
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
        outputs += [
            f"got_{channel_name(channel)} : BOOL;",
            f"{channel_name(channel)} : {prefix}_{channel_name(channel)}_Slot;",
        ]
    variables = {
        "watchdog": "Twin_Watchdog",
        "number": "UINT",
        **dict.fromkeys(("place", "waiting", "distance", "nearest", "chosen"), "DINT"),
        **dict.fromkeys(("dropped", "beat_ms"), "UDINT"),
        "queued": "BOOL",
    }
    overflow = channel_name(signals.by_type[Overflow])
    body = indented(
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
    inputs.append("deadline_ms : UDINT; (* For the answers that the equipment waits for; 0 is none *)")
    return text(
        f"FUNCTION_BLOCK {prefix}_Handshake",
        section("VAR_INPUT", inputs),
        section("VAR_IN_OUT", [f"tags : {prefix}_Tags;", f"queues : {prefix}_Queues;"]),
        section("VAR_OUTPUT", outputs),
        section("VAR", [f"{name} : {kind};" for name, kind in variables.items()]),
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
    tags, name = _tags(channel), channel_name(channel)
    deadline = "deadline_ms" if channel.awaited else "0"
    if channel.deadline_seconds:
        deadline = str(ms(channel.deadline_seconds))
    return [
        f"got_{name} := FALSE;",
        f"IF chosen = {number} THEN",
        f"    number := Twin_Add({tags}.ack, 1);",
        f"    place := UINT_TO_DINT(number) MOD {channel.ring};",
        f"    {name} := {tags}.slot[place];",
        f"    got_{name} := Twin_Taken(serial := {name}.serial, cause_ms := {name}.{identifier('time')},",
        f"        deadline_ms := {deadline}, book := queues.book);",
        f"    {tags}.ack := number;",
        "END_IF;",
    ]


def _latch(channel: Channel) -> list[str]:
    tags, queue = _tags(channel), f"queues.{channel_name(channel)}"
    fields = [identifier(field) for field in (*channel.fields, *Header._fields) if field != "seq"]
    return [
        f"{tags}.done := Twin_Acknowledge(ack := {tags}.ack,",
        f"    ring := {queue}_ring, book := queues.book);",
        f"WHILE {queue}_ring.latched < MIN({queue}_ring.pending, {channel.ring}) DO",
        *indented(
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


def channel_name(channel: Channel) -> str:
    return identifier(f"{channel.device}_{channel.name}")


def _tags(channel: Channel) -> str:
    return f"tags.{identifier(channel.device)}.{identifier(channel.name)}"


def _backlog(channel: Channel) -> int:
    return max(BACKLOG, channel.ring)
