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
_STEP = re.compile(r'("[^"]+"|[^.\[\]"]+)|\[(\d{1,9})\]')
_FIELD = re.compile(r'("[^"]+"|[^.\[\]"]+|\[\d{1,9}\])(\.("[^"]+"|[^.\[\]"]+)|\[\d{1,9}\])*')


class Node(NamedTuple):
    """An OPC UA variable. ``namespace`` is an index or a URI; ``kind`` is i, s, g or b."""

    namespace: int | str
    kind: str
    identifier: str
    type: WireType | None = None
    scale: float = 1.0
    path: tuple[str | int, ...] = ()
    """Into a structure: names of members, and indexes of those that are arrays."""
    element: int | None = None

    def __str__(self) -> str:
        steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.path)
        field = f" field {steps.removeprefix('.')}" * bool(steps)
        return f"{self.id}{field}{f' index {self.element}' * (self.element is not None)}"

    @property
    def id(self) -> str:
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
        steps = (self.id, *([] if self.element is None else [self.element]), *self.path)
        return [steps], [steps[:end] for end in range(1, len(steps))]


class NodeMap(AddressMap[OpcUaConfig, Node]):
    def _defaults(self, block: Block) -> list[Node]:
        return [Node(NAMESPACE, "s", tag.name) for tag in block.tags]

    def _bound(self, key: str, block: Block, tag: Tag, slot: int | None) -> Node:
        binding = self.config.tags[key]
        if binding.node is None:
            raise ValueError("a binding on OPC UA needs the key node")
        element = binding.index
        if isinstance(element, str):
            element = int(with_slot(element, slot))
        elif element is not None and "{slot}" not in f"{binding.node} {binding.field}":
            element += slot or 0
        node, path = Node.parse(with_slot(binding.node, slot)), _path(with_slot(binding.field or "", slot))
        return node._replace(type=binding.type, scale=binding.scale, path=path, element=element)


def _path(field: str) -> tuple[str | int, ...]:
    if field and not _FIELD.fullmatch(field):
        raise ValueError(f"{field!r} is no member; they look like Code, Read.Code or Reads[2].Code")
    return tuple(int(index) if index else name.strip('"') for name, index in _STEP.findall(field))
