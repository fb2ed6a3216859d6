"""What a tag's node turns out to hold, and how a value goes into and out of it."""

from dataclasses import dataclass

from asyncua import ua

from twin.core.tags import TagType, Value
from twin.links.binary import pack, size_of
from twin.links.opcua.addresses import Node
from twin.links.opcua.parts import Member, Part, Shapes
from twin.links.opcua.session import IEC_NAMES, VARIANT_TYPES
from twin.links.values import TEXT_TYPES, Conversion, Role

_LETTERS = (ua.VariantType.Byte, ua.VariantType.SByte)
_TEXTS = (ua.VariantType.String, ua.VariantType.ByteString, ua.VariantType.LocalizedText)


@dataclass(frozen=True, slots=True)
class Variable:
    """``size`` is set for a text that is kept as an array of so many bytes."""

    type: ua.VariantType
    size: int | None = None
    part: Part | None = None

    def held(self, whole: ua.Variant) -> object:
        """As plain Python, or a ValueError."""
        try:
            value = whole.Value if self.part is None else self.part.pick(whole)
        except ValueError as error:
            return error
        if isinstance(value, ua.LocalizedText):
            value = value.Text
        return "" if value is None and (self.type in _TEXTS or self.size is not None) else value

    def teach(self, conversion: Conversion) -> None:
        if self.size is None and self.type is not ua.VariantType.ByteString:
            conversion.kind = IEC_NAMES.get(self.type, "STRING")
        elif conversion.kind not in TEXT_TYPES:
            conversion.kind = "STRING"
        if self.size:
            room = self.size - size_of(conversion.kind or "STRING", 0)
            conversion.length = min(room, conversion.length or room)

    def variant(self, conversion: Conversion, value: Value) -> ua.Variant:
        """For a value that the conversion has written."""
        if self.type is ua.VariantType.LocalizedText:
            return ua.Variant(ua.LocalizedText(str(value)), self.type)
        if self.size is None and self.type is not ua.VariantType.ByteString:
            return ua.Variant(value, self.type)
        room = conversion.length or len(str(value).encode(conversion.encoding, "surrogateescape"))
        data = pack(conversion.kind or "STRING", value, room, conversion.encoding)
        if self.size is None:
            return ua.Variant(data, self.type)
        signed = self.type is ua.VariantType.SByte
        return ua.Variant(
            memoryview(data.ljust(self.size, b"\0")).cast("b" if signed else "B").tolist(), self.type
        )


async def variable_at(shapes: Shapes, node: Node, conversion: Conversion, whole: ua.Variant) -> Variable:
    """The value tells the type, since vendors derive their own. Raises ValueError if it will not do."""
    part = await shapes.part(node, whole) if node.path or node.element is not None else None
    leaf = part.leaf if part else Member("", await shapes.of(node, whole), bool(whole.is_array))
    tag = conversion.tag
    if not isinstance(leaf.shape, ua.VariantType):
        names = ", ".join(each.name for each in leaf.shape)
        what = "an array of structures" if leaf.is_array else "a structure"
        raise ValueError(f"it holds {what}; set the key field to one of {names}")
    if leaf.is_array:
        if tag.type is not TagType.TEXT or leaf.shape not in _LETTERS:
            raise ValueError("it holds an array; set the key index")
        letters = part.pick(whole) if part else whole.Value
        return Variable(leaf.shape, len(letters) if isinstance(letters, list | bytes) else 0, part)
    if part is not None:
        part.pick(whole)
    if leaf.shape in (ua.VariantType.Null, ua.VariantType.Variant):
        return Variable(VARIANT_TYPES[node.type or tag.type.value], None, part)
    usable = leaf.shape in IEC_NAMES or leaf.shape in _TEXTS or conversion.role is Role.HEARTBEAT
    if not usable or (tag.type is TagType.TEXT and leaf.shape is ua.VariantType.Boolean):
        raise ValueError(f"it holds a {leaf.shape.name}, and the tag is a {tag.type.value}")
    return Variable(leaf.shape, None, part)
