"""A structure or an array, made up from the bindings that name its members and elements."""

from dataclasses import dataclass, field
from typing import Any

from asyncua import ua
from asyncua.common.structures104 import new_struct, new_struct_field
from asyncua.server.server import Server
from asyncua.ua import ua_binary
from asyncua.ua.attribute_ids import AttributeIds

from twin.links.opcua.addresses import Node
from twin.links.opcua.parts import Member, Part, Shape, Step
from twin.links.opcua.session import node_id


@dataclass(slots=True)
class _Draft:
    """A value, a structure with ``members``, or an array of ``length`` of either."""

    blank: ua.Variant | None = None
    members: dict[str, "_Draft"] = field(default_factory=dict)
    length: int = 0

    @property
    def shape(self) -> Shape:
        if self.blank is not None:
            return self.blank.VariantType
        return tuple(Member(name, each.shape, bool(each.length)) for name, each in self.members.items())

    def body(self) -> bytes:
        """Of one element."""
        if self.blank is not None:
            return ua_binary.pack_uatype(self.blank.VariantType, self.blank.Value)
        parts = (
            each.length.to_bytes(4, "little") + each.body() * each.length if each.length else each.body()
            for each in self.members.values()
        )
        return b"".join(parts)


class Compound:
    """``value`` is what the node holds, once ``declare`` has told the server of its types."""

    def __init__(self) -> None:
        self.value = ua.Variant()
        self._root = _Draft()

    def add(self, node: Node, blank: ua.Variant) -> None:
        """Raises ValueError if the part cannot be there beside the others."""
        draft = self._root
        for step in _steps(node):
            if isinstance(step, int):
                draft.length = max(draft.length, step + 1)
            elif draft.blank is None:
                draft = draft.members.setdefault(step, _Draft())
            else:
                raise ValueError("one binding takes it for a value, and another for a structure")
        if draft.members or (draft.blank is not None and draft.blank.VariantType != blank.VariantType):
            raise ValueError("the elements of an array must be alike; give their bindings one type")
        draft.blank = blank

    def part(self, node: Node, leaf: ua.VariantType) -> Part:
        first, *rest = steps = _steps(node)
        element, path = (first, tuple(rest)) if isinstance(first, int) else (None, steps)
        return Part(element, self._root.shape, path, Member("", leaf, False))

    async def declare(self, server: Server, namespace: int, name: str) -> ua.NodeId:
        """Returns the node's data type."""
        root = self._root
        kind = await _data_type(server, namespace, name, root)
        one: Any
        if root.blank is None:
            described: Any = await server.get_node(kind).read_attribute(AttributeIds.DataTypeDefinition)
            body: Any = root.body()
            one = ua.ExtensionObject(described.Value.Value.DefaultEncodingId, body)
            carrier = ua.VariantType.ExtensionObject
        else:
            one, carrier = root.blank.Value, root.blank.VariantType
        self.value = ua.Variant([one] * root.length if root.length else one, carrier)
        return kind


def _steps(node: Node) -> tuple[Step, ...]:
    return node.path if node.element is None else (node.element, *node.path)


async def _data_type(server: Server, namespace: int, name: str, draft: _Draft) -> ua.NodeId:
    if draft.blank is not None:
        return node_id(draft.blank.VariantType.value)
    fields = [
        new_struct_field(
            member, await _data_type(server, namespace, f"{name}_{place}", each), bool(each.length)
        )
        for place, (member, each) in enumerate(draft.members.items())
    ]
    declared, _ = await new_struct(server, node_id(f"type.{name}", namespace), name, fields)
    return declared.nodeid
