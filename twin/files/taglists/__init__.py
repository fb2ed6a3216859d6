"""Tag lists as engineers' tools export them. The format is told from the content, never from the name."""

import io
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from twin.core.errors import InputError
from twin.files import xml
from twin.files.sheets import WORKBOOK_MARKS, decode, read_bytes
from twin.files.taglists import data_blocks, logix, nodeset, siemens
from twin.files.taglists.tables import table_tags
from twin.files.taglists.tag import Remark, SiteTag

__all__ = ["SiteTag", "read_tag_list"]

_BY_ROOT: dict[str, Callable[[Element], Iterable[SiteTag]]] = {
    "Tagtable": siemens.tag_table,
    "Document": siemens.openness_tags,
    "RSLogix5000Content": logix.l5x_tags,
    "UANodeSet": nodeset.nodeset_tags,
}
_EXPORTS = {
    r"\.(z?ap\d+|tia)": "export the PLC tags from TIA Portal as xlsx, or generate a data block's source",
    r"\.(s7p|seq|dif)": "export the symbol table from STEP 7 as .asc",
    r"\.(acd|l5k|rss)": "export from Logix Designer as L5X, or the tags and comments as CSV",
    r"\.(opf|sopf|json)": "export the device's tags from Kepware as CSV",
    r"\.factoryio": "export the tags from Factory I/O's driver as CSV",
}
_ANY_EXPORT = (
    "use TIA Portal's xlsx, .sdf, .xml or data block source, STEP 7's .asc, Logix's L5X or CSV, "
    "a NodeSet2 file, the CSV of Kepware or Factory I/O, or a table with name, type and address"
)


def read_tag_list(
    path: Path, encoding: str | None = None, block: int | None = None, remark: Remark = lambda text: None
) -> list[SiteTag]:
    """Every tag in the file, in the file's order. ``block`` is the number of a Siemens data block."""
    try:
        tags = _without_header(path, encoding, block, remark)
        if tags is None and not (tags := table_tags(path, encoding, remark)):
            raise InputError("has a header but no tags", path)
    except InputError as error:
        known = [text for suffix, text in _EXPORTS.items() if re.fullmatch(suffix, path.suffix.lower())]
        if known and path.is_file():
            raise InputError(f"is not a tag list that can be read; {known[0]}", path) from None
        if error.cause.startswith("no name column"):
            raise InputError(f"{error.cause}. For a tag list, {_ANY_EXPORT}", path, error.place) from None
        raise
    if not tags:
        raise InputError(f"lists no tags; {_ANY_EXPORT}", path)
    return tags


def _without_header(
    path: Path, encoding: str | None, block: int | None, remark: Remark
) -> list[SiteTag] | None:
    data = read_bytes(path)
    if data.startswith(WORKBOOK_MARKS):
        return None
    text, guessed = decode(path, data, encoding)
    text = unicodedata.normalize("NFC", text).lstrip("\ufeff \t\r\n").rstrip("\x1a")
    if text.startswith("<"):
        return _from_xml(path, data if guessed and encoding is None else _as_utf8(text))
    if siemens.SDF.match(text):
        tags = list(siemens.sdf_tags(path, text))
    elif siemens.ASC.match(text):
        tags = list(siemens.asc_tags(path, text))
    elif data_blocks.SOURCE.search(text):
        tags = data_blocks.block_tags(path, text, block, remark)
    else:
        return None
    if guessed:
        remark("not UTF-8, so read as Windows-1252; if letters look wrong, add --encoding cp1250 or the like")
    return tags


def _as_utf8(text: str) -> bytes:
    """An editor that saves in another encoding leaves the declaration as it was."""
    return re.sub(r"^<\?xml[^>]*>", "", text).encode(errors="replace")


def _from_xml(path: Path, data: bytes) -> list[SiteTag]:
    try:
        root = xml.parse(io.BytesIO(data))
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"is not XML that can be read: {error}", path) from None
    if root.tag not in _BY_ROOT:
        raise InputError(f"is XML of an unknown kind, <{root.tag:.40}>; {_ANY_EXPORT}", path)
    return list(_BY_ROOT[root.tag](root))
