"""Tag lists as TIA Portal, Kepware and Rockwell's Logix Designer export them, or as typed by hand."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from twin.core.errors import InputError
from twin.files.headers import plain
from twin.files.tables import Column, Table, read_table

TagSource = Literal["tia-portal", "kepware", "rockwell", "plain"]

_COLUMNS = (
    Column("name", ("tag name", "tag", "symbol")),
    Column("data type", ("type", "datentyp")),
    Column("address", ("logical address", "logische adresse", "adresse", "node id"), required=False),
    Column("description", ("comment", "kommentar"), required=False),
    # Rockwell's TYPE is the kind of record, and stands beside DATATYPE.
    Column("record", ("type",), required=False),
    Column("scope", required=False),
    Column("specifier", required=False),
)
_LOGIX_ESCAPES = {"$": "$", "'": "'", "Q": '"', "N": "\n", "L": "\n", "R": "", "T": "\t", "P": "\n"}


@dataclass(frozen=True, slots=True)
class SiteTag:
    """A tag of the site's own PLC. ``type`` and ``address`` are in the vendor's spelling.

    A Logix tag is addressed by name, such as ``Program:Main.Step``. ``type`` is empty where the
    export does not tell.
    """

    name: str
    type: str
    address: str
    description: str
    source: TagSource


def read_tag_list(path: Path) -> list[SiteTag]:
    """Every tag in the file, in the file's order. The format is told from the headers."""
    table = read_table(path, _COLUMNS)
    source = _source(table)
    tags = _logix_tags(table) if source == "rockwell" else _listed_tags(table, source)
    if not tags:
        raise InputError("has a header but no tags", path)
    return tags


def _source(table: Table) -> TagSource:
    if all(column in table for column in ("record", "scope", "specifier")):
        return "rockwell"
    if "address" not in table:
        cause = "no address column; expected a TIA Portal, Kepware or Rockwell export, or name, type, address"
        raise InputError(cause, table.path, table.header.place(table.header.line))
    headings = set(map(plain, table.header.cells))
    if headings & {"logicaladdress", "logischeadresse"}:
        return "tia-portal"
    return "kepware" if {"tagname", "datatype"} <= headings else "plain"


def _listed_tags(table: Table, source: TagSource) -> list[SiteTag]:
    return [
        SiteTag(
            row.identifier("name"),
            row.text("data type"),
            # TIA Portal allows a tag that has no address yet.
            row.text("address") if source == "tia-portal" else row.identifier("address"),
            row.text("description"),
            source,
        )
        for row in table
    ]


def _logix_tags(table: Table) -> list[SiteTag]:
    # Other records are comments, units and alarm texts. An add-on instruction's tags are its definition.
    rows = [
        row
        for row in table
        if row.text("record").upper() in ("TAG", "ALIAS") and not row.text("scope").endswith(":AOI")
    ]
    types = {(row.text("scope"), row.text("name").lower()): row.text("data type") for row in rows}
    tags = []
    for row in rows:
        name, scope = row.identifier("name"), row.text("scope")
        data_type = row.text("data type") or _alias_type(row.text("specifier"), scope, types)
        address = f"Program:{scope}.{name}" if scope else name
        tags.append(SiteTag(name, data_type, address, _unescape(row.text("description")), "rockwell"))
    return tags


def _alias_type(target: str, scope: str, types: dict[tuple[str, str], str]) -> str:
    """The type of an alias for a bit, a whole tag or an array's element. Members' types are not exported."""
    if target.rpartition(".")[2].isdecimal():
        return "BOOL"
    if "." in target:
        return ""
    name, element, _ = target.lower().partition("[")
    declared = types.get((scope, name)) or types.get(("", name), "")
    return declared.partition("[")[0] if element else declared


def _unescape(text: str) -> str:
    """Logix writes a line break as $N, a quote as $Q and other characters as four hex digits."""

    def character(escape: re.Match[str]) -> str:
        return _LOGIX_ESCAPES.get(escape[1].upper(), "") if len(escape[1]) == 1 else chr(int(escape[1], 16))

    text = re.sub(r"\$([$'QNLRTP]|[0-9A-F]{4})", character, text, flags=re.IGNORECASE | re.ASCII)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # Joins surrogate pairs.
