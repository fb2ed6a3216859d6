"""A tag that is one member of a structure, or one element of an array.

A structure travels as bytes, and the server describes their layout. We find the member's bytes, and read or
replace only those. asyncua would generate a class for each type, under an id that two servers may share.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from struct import error as struct_error
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaError

from twin.core.errors import suggest
from twin.links.opcua.addresses import Node
from twin.links.opcua.session import OpcUaSession, value_of

_DEEPEST = 12
_LAST_BUILT_IN = 25
_ENUMERATION = 29


class Member(NamedTuple):
    name: str
    shape: "Shape"
    is_array: bool
    optional: bool = False


Shape = ua.VariantType | tuple[Member, ...]
Step = str | int


@dataclass(frozen=True, slots=True)
class Part:
    """``element`` of the node's array, if any; then ``path`` into the structure ``shape``; then ``leaf``."""

    element: int | None
    shape: Shape
    path: tuple[Step, ...]
    leaf: Member

    def pick(self, whole: ua.Variant) -> object:
        """Raises ValueError if the value lacks this part."""
        value = self._element_of(whole)
        if not self.path:
            return value
        body = _body(value)
        start, _ = self._bounds(body)
        unpack = ua_binary.unpack_uatype_array if self.leaf.is_array else ua_binary.unpack_uatype
        assert isinstance(self.leaf.shape, ua.VariantType)
        return unpack(self.leaf.shape, Buffer(body[start:]))

    def put(self, whole: ua.Variant, part: ua.Variant) -> ua.Variant:
        """``whole`` with this part replaced."""
        value, old = part.Value, self._element_of(whole)
        if self.path:
            body = _body(old)
            start, end = self._bounds(body)
            pack = ua_binary.pack_uatype_array if self.leaf.is_array else ua_binary.pack_uatype
            known = (
                old.TypeId
                if isinstance(old, ua.ExtensionObject)
                else ua.typeid_by_extension_objects[type(old)]
            )
            spliced: Any = body[:start] + pack(part.VariantType, value) + body[end:]
            value = ua.ExtensionObject(known, spliced)
        if self.element is not None:
            value = [value if place == self.element else each for place, each in enumerate(whole.Value)]
        return ua.Variant(value, whole.VariantType)

    def _element_of(self, whole: ua.Variant) -> Any:
        if self.element is None:
            return whole.Value
        if not isinstance(whole.Value, list | bytes) or self.element >= len(whole.Value):
            raise ValueError(f"the array has no element {self.element}")
        return whole.Value[self.element]

    def _bounds(self, body: bytes) -> tuple[int, int]:
        data, member = Buffer(body), Member("", self.shape, False)
        try:
            for step in self.path:
                member = _enter(data, member, step)
            start = len(body) - len(data)
            _skip(data, member)
        except (UaError, struct_error):
            raise ValueError("the structure is not laid out as the server describes it") from None
        return start, len(body) - len(data)


class Shapes:
    """Asks the server how its types are laid out. Raises ValueError for one that cannot be taken apart."""

    def __init__(self, session: OpcUaSession) -> None:
        self._session = session
        self._known: dict[ua.NodeId, Shape] = {}

    async def part(self, node: Node, whole: ua.Variant) -> Part:
        """With a field too, ``index`` picks from the node if that is an array, and else from the member."""
        path, element = list(node.path), None
        is_array = bool(whole.is_array) or (isinstance(whole.Value, bytes) and node.element is not None)
        if is_array and node.element is not None:
            element = node.element
        elif is_array and path and isinstance(path[0], int):
            element = int(path.pop(0))
        elif node.element is not None:
            path.append(node.element)
        shape = (
            ua.VariantType.Byte if is_array and isinstance(whole.Value, bytes) else await self.of(node, whole)
        )
        leaf = Member("", shape, is_array and element is None)
        for step in path:
            leaf = _member(leaf, step)
        return Part(element, shape, tuple(path), leaf)

    async def of(self, node: Node, whole: ua.Variant) -> Shape:
        if whole.VariantType not in (ua.VariantType.ExtensionObject, ua.VariantType.Null):
            return whole.VariantType
        (declared,) = await self._session.read([self._session.resolve(node)], AttributeIds.DataType)
        if (kind := value_of(declared)) is None:
            return ua.VariantType.Null
        sample = whole.Value[0] if isinstance(whole.Value, list) and whole.Value else whole.Value
        if kind.NamespaceIndex == 0 and isinstance(sample, ua.ExtensionObject):  # declared as any structure
            kind = await self._session.source_of(sample.TypeId, ObjectIds.HasEncoding) or kind
        return await self._shape(kind, _DEEPEST)

    async def _shape(self, kind: ua.NodeId, depth: int) -> Shape:
        if kind.NamespaceIndex == 0 and isinstance(kind.Identifier, int) and kind.Identifier <= _ENUMERATION:
            number = kind.Identifier
            abstract = ua.VariantType.Int32 if number == _ENUMERATION else ua.VariantType.Variant
            return ua.VariantType(number) if number <= _LAST_BUILT_IN else abstract
        if not depth:
            raise ValueError("its structure is nested too deeply")
        if kind not in self._known:
            self._known[kind] = await self._described(kind, depth - 1)
        return self._known[kind]

    async def _described(self, kind: ua.NodeId, depth: int) -> Shape:
        (described,) = await self._session.read([kind], AttributeIds.DataTypeDefinition)
        if not isinstance(definition := value_of(described), ua.StructureDefinition):
            parent = await self._session.source_of(kind, ObjectIds.HasSubtype)
            return ua.VariantType.ExtensionObject if parent is None else await self._shape(parent, depth)
        optional = definition.StructureType == ua.StructureType.StructureWithOptionalFields
        fields = definition.Fields or []
        if not (optional or definition.StructureType == ua.StructureType.Structure) or any(
            each.ValueRank > 1 for each in fields
        ):
            raise ValueError("its structure holds a union or a matrix; bind the member's own node")
        members = [
            Member(
                each.Name or "",
                await self._shape(each.DataType, depth),
                each.ValueRank >= 0,
                optional and each.IsOptional,
            )
            for each in fields
        ]
        return tuple(members)


def _member(holder: Member, step: Step) -> Member:
    if isinstance(step, int):
        if not holder.is_array:
            raise ValueError("it is no array, so it has no index")
        return holder._replace(is_array=False)
    if holder.is_array:
        raise ValueError(f"it is an array; say with index which element's {step} is meant")
    if holder.shape is ua.VariantType.ExtensionObject:
        raise ValueError("the server does not describe its structure; bind the member's own node")
    if isinstance(holder.shape, ua.VariantType):
        raise ValueError(f"it is no structure, so it has no field {step!r}")
    by_name = {each.name: each for each in holder.shape}
    if step not in by_name:
        raise ValueError(f"its structure has no member {step!r}; {suggest(step, by_name)}")
    return by_name[step]


def _body(value: object) -> bytes:
    if isinstance(value, ua.ExtensionObject):
        return value.Body or b""
    if type(value) in ua.typeid_by_extension_objects:  # asyncua knows this type, and has decoded it
        return ua_binary.struct_to_binary(value)
    raise ValueError("it holds no structure")


def _enter(data: Buffer, holder: Member, step: Step) -> Member:
    """Move on to the start of a member or an element."""
    if isinstance(step, int):
        if step >= ua_binary.Primitives.Int32.unpack(data):
            raise ValueError(f"the array has no element {step}")
        element = holder._replace(is_array=False)
        for _ in range(step):
            _skip(data, element)
        return element
    for member in _present(data, holder.shape):
        if member.name == step:
            return member
        _skip(data, member)
    raise ValueError(f"the optional member {step} is left out")


def _present(data: Buffer, shape: Shape) -> Iterator[Member]:
    """A structure with optional members starts with one bit for each."""
    assert not isinstance(shape, ua.VariantType)
    bits = ua_binary.Primitives.UInt32.unpack(data) if any(each.optional for each in shape) else 0
    for member in shape:
        if not member.optional or bits & 1:
            yield member
        bits >>= member.optional


def _skip(data: Buffer, member: Member) -> None:
    for _ in range(min(ua_binary.Primitives.Int32.unpack(data), len(data) + 1) if member.is_array else 1):
        if isinstance(member.shape, ua.VariantType):
            ua_binary.unpack_uatype(member.shape, data)
        else:
            for each in _present(data, member.shape):
                _skip(data, each)
