"""Writes a journal's entries for other tools, without holding them in memory."""

import codecs
import csv
import io
import json
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from twin.core.errors import InputError
from twin.files.writing import defused, write_file
from twin.runtime.journal.entries import Entry
from twin.runtime.journal.file import reading


def export(journal: Path, output: Path) -> int:
    """Returns the number of entries."""
    if (spell := {".csv": _as_csv, ".jsonl": _as_json_lines}.get(output.suffix.lower())) is None:
        raise InputError("the name must end in .csv or .jsonl", output)
    count = 0

    def counted(entries: Iterable[Entry]) -> Iterator[Entry]:
        nonlocal count
        for entry in entries:
            count += 1
            yield entry

    with reading(journal) as reader:
        write_file(output, spell(counted(reader.entries())))
    return count


def _fields(entry: Entry) -> dict[str, object]:
    wall = datetime.fromtimestamp(entry.wall, UTC).isoformat(timespec="milliseconds")
    return {**entry._asdict(), "wall": wall}


def _as_json_lines(entries: Iterable[Entry]) -> Iterator[bytes]:
    for entry in entries:
        yield (
            json.dumps({**_fields(entry), "data": json.loads(entry.data)}, ensure_ascii=False).encode()
            + b"\n"
        )


def _as_csv(entries: Iterable[Entry]) -> Iterator[bytes]:
    yield codecs.BOM_UTF8 + ",".join(Entry._fields).encode() + b"\r\n"  # Excel needs the mark to see accents
    for entry in entries:
        line = io.StringIO()
        csv.writer(line).writerow(map(defused, _fields(entry).values()))
        yield line.getvalue().encode()
