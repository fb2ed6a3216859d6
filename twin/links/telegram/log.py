"""Decodes a file of telegrams in a link's layout: a capture of the stream, or a log with one to a line."""

import codecs
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import cast

from twin.core.errors import InputError
from twin.core.signals import Message
from twin.core.tags import Side
from twin.links.telegram.addresses import TelegramMap
from twin.links.telegram.clock import read_time
from twin.links.telegram.dialogue import Dialogue
from twin.links.telegram.fields import CONTROLS, Fault, legible
from twin.links.telegram.format import Telegram
from twin.links.telegram.framing import Splitter
from twin.links.telegram.passes import Passes

_LINE_LETTERS = 2**16  # a longer line is read in parts
_PREFIX = re.compile(r"[\[(\d<>-].{0,200}[\s\]|;,:>]|[A-Za-z]{1,10}:?\s+")
_SPELT = re.compile("<(" + "|".join(CONTROLS) + ")>")


@dataclass(slots=True)
class Logged:
    """One telegram of a file.

    ``carries`` is a channel such as ``sorter.scanner2.scan``, a service, "ack", "ignored" or "". ``message``
    is the report or command; a repeat has none, and a fault has one only if it cost no more than the label.
    ``prefix`` is what the logger wrote before it. ``time`` is its own: a date, or the PLC's milliseconds.
    """

    line: int
    raw: str
    sender: Side
    prefix: str = ""
    carries: str = ""
    cell: str = ""
    fields: dict[str, str] = field(default_factory=dict)
    message: Message | None = None
    time: int | datetime | None = None
    repeat: bool = False
    fault: Fault | None = None


def read_log(addresses: TelegramMap, path: Path) -> Iterator[Logged]:
    """Both directions may be mixed. Raises InputError only if the file cannot be read."""
    format_ = addresses.format
    dialogues = {side: Dialogue(addresses.config, format_, side) for side in Side}
    passes: dict[str, Passes] = defaultdict(Passes)
    for line, prefix, raw in _pieces(addresses, path):
        sender = format_.sender_of(raw)
        telegram, dialogue = format_.read(raw, sender), dialogues[sender]
        carries = "ack" if telegram.is_ack else telegram.form.name if telegram.form else ""
        texts = {name: legible(text) for name, text in telegram.texts.items() if text}
        logged = Logged(line, legible(raw), sender, prefix, carries, fields=texts, fault=telegram.fault)
        if not (telegram.is_ack or telegram.fault):
            logged.repeat = dialogue.is_repeat(telegram) and dialogue.was_taken(telegram)
            _decode(addresses, telegram, logged, passes)
            dialogue.take(telegram)
            dialogue.connect()  # drops the ack
        yield logged


def _decode(addresses: TelegramMap, telegram: Telegram, logged: Logged, passes: dict[str, Passes]) -> None:
    assert telegram.form is not None
    try:
        if "time" in telegram.texts:
            logged.time = read_time(telegram.form.fields["time"], telegram.texts["time"])
        if (carrier := addresses.carriers.get(telegram.form.name)) is not None:
            logged.cell = carrier.cell
            if not logged.repeat:
                logged.message = carrier.read(
                    telegram.texts, passes[carrier.cell], lambda fault: setattr(logged, "fault", fault)
                )
    except Fault as fault:
        logged.fault = fault


def _pieces(addresses: TelegramMap, path: Path) -> Iterator[tuple[int, str, str]]:
    """A line's end also ends a telegram, whatever the layout's own end mark is."""
    format_, frame = addresses.format, addresses.format.frame
    splitter, fresh, end = Splitter(format_), True, frame.end
    marks = {name: letter for name, letter in CONTROLS.items() if letter in frame.start + end}
    for number, part in _lines(path, end):
        text, prefix = part.rstrip("\r\n") if part.endswith("\n") else part, ""
        if not frame.escape or frame.start:
            text = _SPELT.sub(lambda name: marks.get(name[1], name[0]), text)
        if (
            fresh
            and (header := format_.header_pattern.search(text))
            and _PREFIX.fullmatch(text, 0, header.start())
        ):
            prefix, text = text[: header.start()].strip(), text[header.start() :]
        whole, fresh = fresh, part.endswith("\n")
        if whole and fresh:
            if not text.strip() or (re.match(r"#(?!#)|//", text) and not format_.header_pattern.match(text)):
                continue
            text = _untrimmed(addresses, text.removesuffix(end))
        splitter.feed((text.removesuffix(end) + frame.end if fresh else text).encode("latin-1", "replace"))
        while (raw := splitter.next()) is not None:
            yield number, prefix, raw
        if fresh and (rest := splitter.rest()):
            yield number, prefix, rest


def _untrimmed(addresses: TelegramMap, text: str) -> str:
    """Editors and loggers drop spaces at the end of a line, or add some."""
    format_ = addresses.format
    sizes = format_.sizes(text.ljust(format_.header_size))
    if len(text) in sizes or not sizes:
        return text
    size = min((size for size in sizes if size >= len(text.rstrip())), default=None)
    if size is None or (len(text) < size and format_.frame.fill != " "):
        return text
    return text.rstrip().ljust(size)


def _lines(path: Path, end: str) -> Iterator[tuple[int, str]]:
    """The file's records, each with its line. In a capture they end with the frame's own mark."""
    try:
        with path.open("rb", buffering=_LINE_LETTERS) as file:
            head = cast(io.BufferedReader, file).peek(_LINE_LETTERS)
            if head.startswith(codecs.BOM_UTF8):
                file.read(len(codecs.BOM_UTF8))
            encoding = "utf-16" if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "latin-1"
            text = io.TextIOWrapper(file, encoding, errors="replace", newline="")
            start = head.decode(encoding, errors="ignore")
            marked = bool(end.strip("\r\n")) and end in start
            mark = end if marked else "\n" if "\n" in start or "\r" not in start else "\r"
            yield from _records(text, mark, one_to_a_line=not marked or "\n" not in start.replace(end, ""))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None


def _records(text: io.TextIOWrapper, mark: str, one_to_a_line: bool) -> Iterator[tuple[int, str]]:
    """A record that ends gets a line feed. A very long one comes in parts."""
    number, rest = 1, ""
    while block := text.read(_LINE_LETTERS):
        *records, rest = (rest + block).split(mark)
        for record in records:
            body = record.lstrip("\r\n")
            number += 0 if one_to_a_line else record.count("\n", 0, len(record) - len(body))
            yield number, f"{body}\n"
            number += 1 if one_to_a_line else body.count("\n") + mark.count("\n")
        if len(rest) > _LINE_LETTERS:
            yield number, rest[: -len(mark)]
            rest = rest[-len(mark) :]
    yield number + rest.count("\n", 0, len(rest) - len(rest.lstrip("\r\n"))), rest.lstrip("\r\n") + "\n"
