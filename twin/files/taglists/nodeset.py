"""The variables of an OPC UA NodeSet2 file."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from twin.files.taglists.tag import SiteTag

_TYPES = ("BOOL", "SINT", "USINT", "INT", "UINT", "DINT", "UDINT", "LINT", "ULINT", "REAL", "LREAL", "STRING")
_STANDARD_TYPES = {f"i={number}": name for number, name in enumerate(_TYPES, 1)} | {"i=15": "STRING"}
_PROPERTY = "i=68"
_DEEPEST = 20


def nodeset_tags(root: Element) -> Iterator[SiteTag]:
    """A namespace's index holds only within the file, so addresses name its URI."""
    uris = [each.text or "" for each in root.iterfind("NamespaceUris/Uri")]
    aliases = {each.get("Alias"): each.text or "" for each in root.iterfind("Aliases/Alias")}
    nodes = {each.get("NodeId"): each for each in root}
    for variable in root.iterfind("UAVariable"):
        references = (aliases.get(each.text, each.text) for each in variable.iterfind("References/Reference"))
        line = list(_ancestry(variable, nodes))
        if _PROPERTY in references or line[-1].tag.endswith("Type"):
            continue  # it describes another node, or a type
        declared = variable.get("DataType", "")
        data_type = _STANDARD_TYPES.get(aliases.get(declared, declared), declared)
        address = variable.get("NodeId", "")
        if (indexed := re.match(r"ns=(\d{1,5});", address)) and 0 < int(indexed[1]) <= len(uris):
            address = f"nsu={uris[int(indexed[1]) - 1].strip()};{address[indexed.end() :]}"
        yield SiteTag(
            ".".join(re.sub(r"^\d+:", "", each.get("BrowseName", "")) for each in reversed(line)),
            data_type + "[]" * (variable.get("ValueRank", "-1").isdecimal()),
            address,
            variable.findtext("Description", "").strip(),
            "nodeset",
        )


def _ancestry(node: Element, nodes: dict[str | None, Element]) -> Iterator[Element]:
    for _ in range(_DEEPEST):
        yield node
        if (parent := node.get("ParentNodeId")) is None or parent not in nodes:
            return
        node = nodes[parent]
