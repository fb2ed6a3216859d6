"""Reads TOML as editors save it, applies ``--set``, and finds the line on which a key stands."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from twin.core.errors import InputError

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 16

Key = Sequence[str | int]

_KEY_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^.\s"'=]+))\s*(?:\.|$)""")
# Comments and all four kinds of string, and outside them a key of too many parts.
_TOKEN = re.compile(
    rf"""(?P<deep>(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}})|"""
    r"#.*|'{3}(?s:.*?)(?:'{3}|\Z)|'[^'\n]*'?"
    r'|"{3}(?:\\[\s\S]?|[^"\\]|"(?!""))*+(?:"{3})?|"(?P<quoted>(?:\\.|[^"\\\n])*+)"|".*'
)
_MEANT_ESCAPES = re.compile(r'(?:[^\\]|\\["\\]|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})*+')


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    except ValueError:
        raise InputError("cannot be the name of a file", path) from None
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
    try:
        document = tomllib.loads(_TOKEN.sub(_prepared, text))
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        hint = _hint(text, place)
        raise InputError(f"not valid TOML: {cause or error}{hint}", file, place.rstrip(")")) from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}", file) from None
    except RecursionError:
        document = None
    if document is None or _too_deep(document, MAX_DEPTH):
        raise InputError(f"is nested more than {MAX_DEPTH} deep", file)
    return document


def _prepared(token: re.Match[str]) -> str:
    r"""No key wants a tab or a line break, so "C:\tables\new.csv" is taken as it was meant."""
    if token["deep"]:
        raise RecursionError  # tomllib would take minutes over a key of many thousand parts
    text = token["quoted"]
    if text is None or '"' in text or _MEANT_ESCAPES.fullmatch(text):
        return token[0]
    return '"' + text.replace("\\", "\\\\") + '"'


def _hint(text: str, place: str) -> str:
    """For mistakes that are hard to see."""
    lines, number = text.split("\n"), re.match(r"line (\d+)", place)
    line = lines[int(number[1]) - 1 if number else -1]
    if re.search("[\u00a0\u200b\u2018\u2019\u201c\u201d]", line):
        return "; the line holds a no-break space or a curly quote, as text pasted from a document does"
    return "; a Windows path is safest in single quotes" if '\\"' in line else ""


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


def parse_assignment(assignment: str) -> tuple[list[str], object]:
    """The key and the value of ``KEY=VALUE``. A value that is not TOML is a bare string."""
    dotted, equals, text = assignment.partition("=")
    key = split_key(dotted)
    if not equals or not key or len(key) > MAX_DEPTH:
        raise InputError("expected KEY=VALUE, such as cells.sorter.lanes=16", "--set", assignment[:200])
    try:
        (value,) = parse(f"value = {text}", "--set").values()
    except (InputError, ValueError):
        return key, text.strip()
    return key, value


def assign(document: dict[str, Any], key: Sequence[str], value: object) -> None:
    """Makes the tables on the way. A number in the key picks an element of an array."""
    holder: Any = document
    for depth, part in enumerate(key, 1):
        last = depth == len(key)
        if isinstance(holder, list) and part in map(str, range(len(holder))):
            if last:
                holder[int(part)] = value
            holder = holder[int(part)]
        elif not isinstance(holder, dict):
            raise InputError(f"{join_key(key[: depth - 1])} has no part {part!r}", "--set", join_key(key))
        elif last:
            holder[part] = value
        else:
            holder = holder.setdefault(part, {})


def leaves(document: dict[str, Any]) -> Iterator[tuple[list[str], object]]:
    """Every value that is not a table, with its whole key."""
    for name, value in document.items():
        if isinstance(value, dict):
            yield from (([name, *key], leaf) for key, leaf in leaves(value))
        else:
            yield [name], value


def join_key(key: Key) -> str:
    """As it would be typed: a part that holds a dot is in quotes."""
    return ".".join(f'"{part}"' if "." in str(part) or part == "" else str(part) for part in key)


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
    if best is not None and best_length < len(key) and isinstance(index := key[best_length], int):
        return _line_of_element(text, best, index)
    return best


def _line_of_element(text: str, first_line: int, index: int) -> int:
    """Where an inline table of the array on ``first_line`` begins; that line if it has no such table."""
    rest, depth = text.split("\n", first_line - 1)[-1], 0
    for token in re.finditer(r""""(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*|[][{}]""", rest):
        if token[0] == "{" and depth == 1 and (index := index - 1) < 0:
            return first_line + rest.count("\n", 0, token.start())
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if not depth and token[0] in ("]", "}"):
            break
    return first_line
