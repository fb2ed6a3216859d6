"""The variables for other tools: as NodeSet2 XML, in folders that follow their names, or for Kepware."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from twin.core.errors import InputError
from twin.core.tags import Side, Tag
from twin.links.exports.kepware import kepware_csv
from twin.links.exports.listing import site_type
from twin.links.opcua.addresses import NAMESPACE, Node, NodeMap

# The name and the standard node number of each data type, and its zero.
_TYPES = {
    "BOOL": ("Boolean", 1, "false"),
    "INT": ("Int16", 4, "0"),
    "UINT": ("UInt16", 5, "0"),
    "DINT": ("Int32", 6, "0"),
    "UDINT": ("UInt32", 7, "0"),
    "REAL": ("Float", 10, "0"),
    "STRING": ("String", 12, ""),
    "SINT": ("SByte", 2, "0"),
    "USINT": ("Byte", 3, "0"),
    "BYTE": ("Byte", 3, "0"),
    "LINT": ("Int64", 8, "0"),
    "ULINT": ("UInt64", 9, "0"),
    "LREAL": ("Double", 11, "0"),
    "S7STRING": ("ByteString", 15, ""),
}
_ORGANIZES, _HAS_TYPE, _FOLDER, _VARIABLE, _OBJECTS = "i=35", "i=40", "i=61", "i=63", "i=85"
_FIRST_FREE_INDEX = 2  # the standard and the server itself have the first two
_PADDED_UP_TO = 16


def kepware(addresses: NodeMap) -> tuple[str, list[str]]:
    _refuse_parts(addresses)
    return kepware_csv(addresses, str), []


def nodeset_xml(addresses: NodeMap) -> tuple[str, list[str]]:
    """The file, and what it cannot say."""
    _refuse_parts(addresses)
    used = dict.fromkeys(node.namespace for _, _, node in addresses.items())
    indexes = sorted(each for each in used if isinstance(each, int) and each)
    # A file names namespaces by URI alone. Listed in this order, they get the bound indexes on a bare server.
    padding = range(_FIRST_FREE_INDEX, min(max(indexes, default=0), _PADDED_UP_TO) + 1)
    namespaces = list(dict.fromkeys([*padding, NAMESPACE, *(each for each in used if each != 0)]))
    tree = _Tree({namespace: place for place, namespace in enumerate([0, *namespaces])})
    uris = SubElement(tree.root, "NamespaceUris")
    for namespace in namespaces:
        SubElement(uris, "Uri").text = _uri(namespace)
    for block, tag, node in addresses.items():
        tree.add_variable(tag, node, writable=block.writer is Side.CONTROLLER)
    indent(tree.root)
    remarks = [
        f"tags are bound to ns={index}: the server must give that index to {_uri(index)}" for index in indexes
    ]
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(tree.root, "unicode")}\n', remarks


def _refuse_parts(addresses: NodeMap) -> None:
    for _, tag, node in addresses.items():
        if node.path or node.element is not None:
            raise InputError(f"{tag.name} is part of {node.id}, and this format holds only whole variables")


def _uri(namespace: int | str) -> str:
    return namespace if isinstance(namespace, str) else f"{NAMESPACE}:ns{namespace}"


class _Tree:
    def __init__(self, places: dict[int | str, int]) -> None:
        self.root = Element("UANodeSet", xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd")
        self.root.set("xmlns:uax", "http://opcfoundation.org/UA/2008/02/Types.xsd")
        self._places = places
        self._folders = {"": _OBJECTS}

    def add_variable(self, tag: Tag, node: Node, writable: bool) -> None:
        node_id = str(node._replace(namespace=self._places[node.namespace]))
        variable = self._add("UAVariable", tag.name, node_id, _VARIABLE, tag.meaning)
        name, number, zero = _TYPES[site_type(tag, node)]
        access = "3" if writable else "1"
        variable.attrib.update(DataType=f"i={number}", AccessLevel=access, UserAccessLevel=access)
        SubElement(SubElement(variable, "Value"), f"uax:{name}").text = zero

    def _folder(self, name: str) -> str:
        if name not in self._folders:
            self._folders[name] = f"ns={self._places[NAMESPACE]};s={name}."  # no tag's name ends in a dot
            self._add("UAObject", name, self._folders[name], _FOLDER)
        return self._folders[name]

    def _add(self, kind: str, name: str, node_id: str, definition: str, meaning: str = "") -> Element:
        path, _, last = name.rpartition(".")
        parent = self._folder(path)
        browse_name = f"{self._places[NAMESPACE]}:{last}"
        element = SubElement(self.root, kind, NodeId=node_id, BrowseName=browse_name, ParentNodeId=parent)
        SubElement(element, "DisplayName").text = last
        if meaning:
            SubElement(element, "Description").text = meaning
        references = SubElement(element, "References")
        SubElement(references, "Reference", ReferenceType=_ORGANIZES, IsForward="false").text = parent
        SubElement(references, "Reference", ReferenceType=_HAS_TYPE).text = definition
        return element
