"""Tag lists with a header: from TIA Portal, Kepware, Logix Designer or Factory I/O, or typed by hand."""

import re
from pathlib import Path

from twin.core.errors import InputError
from twin.files.headers import plain
from twin.files.tables import Column, Conventions, Table, read_tables
from twin.files.taglists.logix import logix_table
from twin.files.taglists.tag import Remark, SiteTag, TagSource

_COLUMNS = (
    Column("name", ("tag name",), vague=("tag", "symbol")),
    Column("data type", ("datentyp",), vague=("type",)),
    Column("address", ("logical address", "logische adresse", "adresse"), required=False, vague=("node id",)),
    Column("description", (), required=False, vague=("comment", "kommentar")),
    # Rockwell's TYPE is the kind of record, and stands beside DATATYPE.
    Column("record", ("type",), required=False),
    Column("scope", required=False),
    Column("specifier", required=False),
)


_FACTORY_IO = re.compile(r"(Input|Coil|Input Reg|Holding Reg) \d+", re.IGNORECASE)


def table_tags(path: Path, encoding: str | None, remark: Remark) -> list[SiteTag]:
    """Of every sheet."""
    tags: list[SiteTag] = []
    advice = "add --encoding cp1250 or the like"
    for table in read_tables(path, _COLUMNS, Conventions(encoding=encoding, encoding_advice=advice)):
        if tags and "address" not in table and "scope" not in table:  # such as TIA Portal's constants
            remark(f"sheet {table.header.sheet.title!r} has no addresses, and gives no tags")
            continue
        source = _source(table)
        tags += logix_table(table) if source == "rockwell" else _listed_tags(table, source)
        for text in table.remarks:
            remark(text)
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
    if table.all_match("address", _FACTORY_IO):
        return "factory-io"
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
