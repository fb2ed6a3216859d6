"""Node ids. By default a tag is ``nsu=urn:warehouse-twin;s=sorter.scanner2.scan.3.barcode``."""

import re
import uuid
from base64 import b64decode
from typing import NamedTuple

from twin.core.tags import Block, Tag
from twin.links.addresses import AddressMap, Claims, with_slot
from twin.links.config import WireType
from twin.links.opcua.config import OpcUaConfig

NAMESPACE = "urn:warehouse-twin"
_NODE_ID = re.compile(r"(?:ns=(\d{1,5});|nsu=([^;]+);)?([isgb])=(.+)", re.DOTALL)


class Node(NamedTuple):
    """An OPC UA variable. ``namespace`` is an index or a URI; ``kind`` is i, s, g or b."""

    namespace: int | str
    kind: str
    identifier: str
    type: WireType | None = None
    scale: float = 1.0

    def __str__(self) -> str:
        key = "ns" if isinstance(self.namespace, int) else "nsu"
        return f"{key}={self.namespace};{self.kind}={self.identifier}"

    @classmethod
    def parse(cls, text: str) -> "Node":
        if match := _NODE_ID.fullmatch(text):
            index, uri, kind, identifier = match.groups()
            node = cls(uri or int(index or 0), kind, identifier)
            try:
                if int(index or 0) < 2**16 and not (kind == "i" and not 0 <= int(identifier) < 2**32):
                    return node._replace(identifier=identifier if kind == "b" else str(node.key))
            except ValueError:
                pass
        raise ValueError(
            f'{text!r} is no node id; they look like ns=3;s="DB"."tag", ns=2;i=17, nsu=URI;s=tag'
        )

    @property
    def key(self) -> str | int | uuid.UUID | bytes:
        """The identifier in its own type."""
        if self.kind == "s":
            return self.identifier
        if self.kind == "i":
            return int(self.identifier)
        return uuid.UUID(self.identifier) if self.kind == "g" else b64decode(self.identifier, validate=True)

    @property
    def claims(self) -> Claims:
        return [str(self)], []


class NodeMap(AddressMap[OpcUaConfig, Node]):
    def _defaults(self, block: Block) -> list[Node]:
        return [Node(NAMESPACE, "s", tag.name) for tag in block.tags]

    def _bound(self, key: str, block: Block, tag: Tag, slot: int | None) -> Node:
        binding = self.config.tags[key]
        if binding.node is None:
            raise ValueError("a binding on OPC UA needs the key node")
        return Node.parse(with_slot(binding.node, slot))._replace(type=binding.type, scale=binding.scale)
