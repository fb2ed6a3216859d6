"""Reads TOML as editors save it, applies ``--set``, and finds the line on which a key stands."""

import json
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from twin.core.errors import InputError

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 16

Key = Sequence[str | int]

_KEY_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^.\s"'=]+))\s*(?:\.|$)""")
_WINDOWS_PATH = re.compile(r'=\s*"((?:[A-Za-z]:|\.{1,2}|[\w -]+)\\(?![\\"])[^"\'\n]*\.\w{2,7})"')


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    if len(data) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES // 2**20} MB", path)
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError("is not UTF-8 text; save it as UTF-8", path, f"line {line}") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse(text: str, file: object) -> dict[str, Any]:
    # In double quotes, the \t of "C:\tables\stock.csv" would silently become a tab.
    text = _WINDOWS_PATH.sub(lambda match: f"= '{match[1]}'", text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        raise InputError(f"not valid TOML: {cause or error}", file, place.rstrip(")")) from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}", file) from None
    except RecursionError:
        document = None
    if document is None or _too_deep(document, MAX_DEPTH):
        raise InputError(f"is nested more than {MAX_DEPTH} deep", file)
    return document


def _too_deep(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_too_deep(child, levels - 1) for child in children)


def split_key(dotted: str) -> list[str]:
    """``a."b.c".d`` has three parts. Empty if it is no key."""
    parts, position = [], 0
    while position < len(dotted):
        if (match := _KEY_PART.match(dotted, position)) is None:
            return []
        parts.append(match[1] or match[2] or match[3] or "")
        position = match.end()
    return parts


def assign(document: dict[str, Any], assignment: str) -> list[str]:
    """Apply one ``KEY=VALUE`` and return its key. A value that is not TOML is a bare string."""
    dotted, equals, text = assignment.partition("=")
    key = split_key(dotted)
    if not equals or not key or len(key) > MAX_DEPTH:
        raise InputError("expected KEY=VALUE, such as cells.sorter.lanes=16", "--set", assignment)
    try:
        value = parse(f"value = {text}", "--set")["value"]
    except InputError:
        value = text.strip()
    holder: Any = document
    for depth, part in enumerate(key, 1):
        last = depth == len(key)
        if isinstance(holder, list) and part.isdecimal() and int(part) < len(holder):
            if last:
                holder[int(part)] = value
            holder = holder[int(part)]
        elif not isinstance(holder, dict):
            raise InputError(f"{'.'.join(key[: depth - 1])} has no part {part!r}", "--set", dotted)
        elif last:
            holder[part] = value
        else:
            holder = holder.setdefault(part, {})
    return key


def assignments(document: dict[str, Any], prefix: str = "") -> list[str]:
    """A document as ``KEY=VALUE`` options, one for each value in it."""
    found: list[str] = []
    for name, value in document.items():
        key = f'{prefix}"{name}"'
        found += assignments(value, f"{key}.") if isinstance(value, dict) else [f"{key}={_spell(value)}"]
    return found


def _spell(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{name}" = {_spell(each)}' for name, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_spell, value)) + "]"
    return json.dumps(value, default=str, ensure_ascii=False)


def line_of(text: str, key: Key) -> int | None:
    """The line of ``key``, or else of the nearest table that holds it."""
    wanted = [str(part) for part in key]
    table: list[str] = []
    arrays: dict[str, int] = {}
    best, best_length = None, 0
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)([^\]#]+)\]", line):
            found = table = split_key(header[2])
            if header[1] == "[[":
                arrays[header[2]] = arrays.get(header[2], -1) + 1
                table.append(str(arrays[header[2]]))
        elif "=" in line and not line.lstrip().startswith("#"):
            found = table + split_key(line.partition("=")[0])
        else:
            continue
        if len(found) > best_length and found == wanted[: len(found)]:
            best, best_length = number, len(found)
    return best
