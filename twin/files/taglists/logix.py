"""Rockwell's Logix Designer: the CSV of tags and comments, and L5X."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from twin.files.tables import Table
from twin.files.taglists.tag import SiteTag

_LOGIX_ESCAPES = {"$": "$", "'": "'", "Q": '"', "N": "\n", "L": "\n", "R": "", "T": "\t", "P": "\n"}


def logix_table(table: Table) -> list[SiteTag]:
    """Older programs keep their signals in arrays, and only the comments on elements say what they are."""
    # Other records are units and alarm texts. An add-on instruction's tags are its definition.
    rows = [row for row in table if not row.text("scope").endswith(":AOI")]
    declared = [row for row in rows if row.text("record").upper() in ("TAG", "ALIAS")]
    types = {(row.text("scope"), row.text("name").lower()): row.text("data type") for row in declared}
    tags = []
    for row in rows:
        record, scope, specifier = row.text("record").upper(), row.text("scope"), row.text("specifier")
        if record in ("TAG", "ALIAS") or (record == "COMMENT" and specifier):
            name = specifier if record == "COMMENT" else row.identifier("name")
            data_type = row.text("data type") or _alias_type(specifier, scope, types)
            tags.append(_tag(name, scope, data_type, _unescape(row.text("description"))))
    return tags


def l5x_tags(root: Element) -> Iterator[SiteTag]:
    scopes = [("", each) for each in root.iterfind("Controller/Tags/Tag")]
    for program in root.iter("Program"):
        scopes += [(program.get("Name", ""), each) for each in program.iterfind("Tags/Tag")]
    types = {(scope, tag.get("Name", "").lower()): _declared_type(tag) for scope, tag in scopes}
    for scope, tag in scopes:
        name = tag.get("Name", "")
        data_type = _declared_type(tag) or _alias_type(tag.get("AliasFor", ""), scope, types)
        yield _tag(name, scope, data_type, _text(tag.find("Description")))
        for comment in tag.iterfind("Comments/Comment"):
            part = name + comment.get("Operand", "")
            yield _tag(part, scope, _alias_type(part, scope, types), _text(comment))


def _tag(name: str, scope: str, data_type: str, description: str) -> SiteTag:
    return SiteTag(name, data_type, f"Program:{scope}.{name}" if scope else name, description, "rockwell")


def _declared_type(tag: Element) -> str:
    sizes = ",".join(size for size in tag.get("Dimensions", "").split() if size != "0")
    return tag.get("DataType", "") + (f"[{sizes}]" if sizes else "")


def _text(element: Element | None) -> str:
    return "" if element is None else " ".join("".join(element.itertext()).split())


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
