"""Between the fields of a telegram and the report or command that it carries."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from twin.core.errors import suggest
from twin.core.signals import Channel, Message
from twin.core.tags import Side, TagType, Value
from twin.links.telegram.config import TelegramBinding
from twin.links.telegram.fields import UNPRINTABLE, Fault, Field
from twin.links.telegram.format import Form
from twin.links.telegram.passes import Passes
from twin.links.values import Conversion


@dataclass(frozen=True, slots=True)
class Part:
    """One field of a message. Without a ``field`` in the telegram, it is the binding's constant."""

    name: str
    field: Field | None
    binding: TelegramBinding
    conversion: Conversion
    named: bool = False
    """Whether it is a place that travels by name, so that only the binding's codes will do."""

    def read(self, text: str) -> Value:
        """Raises ValueError."""
        assert self.field is not None
        binding = self.binding
        if text in binding.codes.values():
            return self.conversion.tag.type.cast(next(k for k, code in binding.codes.items() if code == text))
        if self.named:
            raise ValueError(f"the cell has no such place; {suggest(text, map(str, binding.codes.values()))}")
        if binding.template:
            before, digits, after = re.split("(#+)", binding.template)
            if not (
                found := re.fullmatch(rf"{re.escape(before)}(\d{{{len(digits)}}}){re.escape(after)}", text)
            ):
                raise ValueError(f"it does not have the form {binding.template!r}")
            text = found[1]
        if not text and self.field.zero_filled and self.conversion.tag.type is not TagType.TEXT:
            text = "0"
        value = self.conversion.read(text)
        if isinstance(value, str) and not self.field.spelling.escaped and UNPRINTABLE.search(value):
            raise ValueError("it is not printable ASCII")
        return value

    def write(self, value: Value) -> str:
        """Raises ValueError."""
        field, binding = self.field, self.binding
        assert field is not None
        if isinstance(value, str):
            return str(self.conversion.write(value))
        held = self.conversion.write(value)
        if isinstance(held, str):
            return held
        text = str(held if isinstance(held, float) else int(held))
        if isinstance(held, float) and field.decimals is not None:
            text = f"{held:.{field.decimals}f}"
        if binding.template:
            before, digits, after = re.split("(#+)", binding.template)
            if len(text) > len(digits) or not text.isdigit():
                raise ValueError(f"{text} does not fit the form {binding.template!r}")
            return before + text.zfill(len(digits)) + after
        if not field.zero_filled:
            return text
        return text.zfill(field.width) if text.startswith("-") else text.lstrip("0")


@dataclass(frozen=True, slots=True, eq=False)
class Carrier:
    """One channel of one cell, and the telegram that carries it."""

    cell: str
    channel: Channel
    form: Form
    parts: Sequence[Part]

    @property
    def constants(self) -> dict[str, Value]:
        return {part.name: part.binding.value for part in self.parts if part.binding.value is not None}

    def read(
        self, texts: Mapping[str, str], passes: Passes, on_bad_label: Callable[[Fault], object]
    ) -> Message:
        """Raises Fault. A tote with a bad label still needs its answer, so that counts as not read."""
        values: dict[str, Value | None] = {}
        for part in self.parts:
            if part.field is None:
                values[part.name] = part.conversion.tag.type.cast(part.binding.value)
            elif part.binding.label is None:
                text = texts[part.field.name]
                try:
                    values[part.name] = part.read(text)
                except ValueError as error:
                    fault = Fault(part.field.name, f"{text!r} is no {part.name}: {error}")
                    if part.conversion.tag.type is not TagType.TEXT or self.form.sender is not Side.PLC:
                        raise fault from None
                    on_bad_label(fault)
                    values[part.name] = ""
        for part in self.parts:
            if part.field is not None and part.binding.label is not None:
                values[part.name] = self._number(part, part.field, texts[part.field.name], passes, values)
        return self.channel.message(**values)

    def write(self, message: Message, passes: Passes) -> dict[str, str]:
        """Raises Fault."""
        texts: dict[str, str] = {}
        for part, value in zip(self.parts, message, strict=True):
            if part.field is not None and part.binding.label is None:
                try:
                    texts[part.field.name] = part.write(value)
                except ValueError as error:
                    raise Fault(part.field.name, getattr(error, "cause", str(error))) from None
        for part, number in zip(self.parts, message, strict=True):
            if part.field is not None and part.binding.label is not None and number:
                texts[part.field.name] = self._label(part.field, number, passes, texts)
        return texts

    def _number(
        self, part: Part, field: Field, label: str, passes: Passes, values: Mapping[str, Value | None]
    ) -> int:
        if self.channel.numbers_totes:
            unread = any(each.field is field and values.get(each.name) == "" for each in self.parts)
            return passes.scanned(label, unread or not label)
        if part.name in self.channel.advisory:
            return (passes.number_of(label) or 0) if label else 0
        is_report = self.form.sender is Side.PLC
        if (number := passes.number_of(label, answering=not is_report)) is None:
            raise Fault(field.name, f"no tote with the label {label!r} has been scanned")
        if is_report:
            passes.close(number)
        return number

    def _label(self, field: Field, number: int, passes: Passes, texts: Mapping[str, str]) -> str:
        if self.channel.numbers_totes:
            label = texts.get(field.name, "")
            unread = any(
                each.conversion.no_read and each.conversion.no_read.fullmatch(label) for each in self.parts
            )
            passes.scanned(label, unread or not label, number)
            return label
        if (known := passes.label_of(number)) is None:
            raise Fault(field.name, f"the label of tote {number} is not known any more")
        if self.form.sender is Side.PLC:
            passes.close(number)
        return known
