"""Turns a link's keys into the forms of its telegrams, or into an error that names the key at fault."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any, Literal, TypeVar

from pydantic import BaseModel

from twin.core.errors import InputError, suggest
from twin.core.signals import Channel, Layout, field_types
from twin.core.tags import TEXT_BYTES, Side, TagType
from twin.links.telegram.config import FieldSettings, TelegramConfig, TelegramSettings, overlaid, ready_layout
from twin.links.telegram.fields import MAX_LETTERS, Fault, Field, Spelling
from twin.links.telegram.format import Form, Format

SERVICES = {
    "life": None,
    "sync-request": Side.CONTROLLER,
    "sync-begin": Side.PLC,
    "sync-end": Side.PLC,
    "clock-request": Side.PLC,
    "clock-answer": Side.CONTROLLER,
}
"""The telegrams that carry no channel, and who sends each."""

_WIDTHS = {TagType.BOOL: 1, TagType.UINT16: 5, TagType.UINT32: 10, TagType.INT32: 11, TagType.FLOAT32: 24}
_CELL_LETTERS = 32
_CLOCK_DIGITS = 10

EntryT = TypeVar("EntryT", bound=BaseModel)


def entry_for(table: Mapping[str, EntryT], layout: Layout, name: str) -> tuple[str, EntryT | None]:
    """The cell's own entry, over its kind's, over that for every cell. And the key to blame for it."""
    keys = [key for key in _keys_for(layout, name) if key in table]
    if len(keys) < 2:
        return (keys[0], table[keys[0]]) if keys else (name, None)
    merged = reduce(overlaid, (table[key].model_dump(exclude_defaults=True) for key in keys))
    return keys[-1], table[keys[0]].model_validate(merged)


def _keys_for(layout: Layout, name: str) -> list[str]:
    return [cell + name.removeprefix(layout.cell) for cell in ("*", f"*{layout.kind}", layout.cell)]


def channels_of(layout: Layout) -> Iterator[tuple[str, Channel, Side]]:
    for channels, sender in ((layout.signals.reports, Side.PLC), (layout.signals.commands, Side.CONTROLLER)):
        yield from ((f"{layout.cell}.{channel.path}", channel, sender) for channel in channels)


def check_names(
    config: TelegramConfig, table: Literal["telegrams", "tags"], layouts: Sequence[Layout]
) -> None:
    """A ready layout may list what no cell on the link has. The site's own entries may not."""
    names = set(SERVICES if table == "telegrams" else ())
    for layout in layouts:
        for name, channel, _ in channels_of(layout):
            for each in [name] if table == "telegrams" else [f"{name}.{field}" for field in channel.fields]:
                names.update(_keys_for(layout, each))
    for key in getattr(config, table):
        if key not in names and key not in ready_layout(config.layout).get(table, ()):
            cause = f"no such {'tag' if table == 'tags' else 'channel or service'}; {suggest(key, names)}"
            raise InputError(cause, place=f'{table}."{key}"')


class FormMaker:
    def __init__(self, config: TelegramConfig) -> None:
        self._config, frame = config, config.frame
        marks = tuple(mark for mark in (frame.start, frame.end) if mark)
        self._spelling = Spelling(marks, frame.absent, frame.escape)
        if "type" not in frame.header:
            raise InputError('list the header\'s fields; one must be "type"', place="frame.header")
        self.header = self._placed({}, self._named(frame.header, "frame.header"), "frame.header")
        self.reserved = {"sender", "receiver", "length", "number", "type"} & set(self.header) | {"time"}
        """The fields that the link fills itself."""
        if config.ack.form != "none":
            self.reserved |= {config.ack.field, config.ack.error_field} & set(self.header)
        self._check_frame()
        self._check_ack()

    def format(self, layouts: Sequence[Layout]) -> Format:
        config = self._config
        check_names(config, "telegrams", layouts)
        forms: dict[Form, str] = {}
        for name, sender in SERVICES.items():
            if (service := config.telegrams.get(name)) is not None and service.type != "":
                forms[self._listed(name, name, service, sender)] = name
        for layout, (name, channel, sender) in ((one, each) for one in layouts for each in channels_of(one)):
            key, entry = entry_for(config.telegrams, layout, name)
            if entry is None and config.other_channels == "generated":
                forms[self._generated(name, channel, sender)] = name
            elif entry is not None and entry.type != "":
                forms[self._listed(name, key, entry, sender)] = key
        self._check_apart(forms)
        return Format(config, self.header, forms)

    def generated_name(self, field: str) -> str:
        """The miniload's jobs have a ``number``, and so has the header."""
        return f"{field}_" if field in self.header or field in ("cell", "time") else field

    def _listed(self, name: str, key: str, entry: TelegramSettings, sender: Side | None) -> Form:
        place = f'telegrams."{key}"'
        if entry.type is None:
            raise InputError("needs the key type", place=place)
        listed = "frame.body" if entry.fields is None else f"{place}.fields"
        body = self._named(self._config.frame.body if entry.fields is None else entry.fields, listed)
        fields = self._placed(self.header, body, listed)
        constants = partial(self._constants, fields, name.partition(".")[0])
        if entry.answers and (self._config.ack.form != "none" or "number" not in fields or not body):
            cause = "needs a layout with numbers and without acks, and a field after the header"
            raise InputError(cause, place=f"{place}.answers")
        return Form(
            name,
            _fitted(self.header["type"], entry.type, f"{place}.type"),
            sender,
            fields,
            self._size(fields, listed),
            constants(entry.match, f"{place}.match"),
            constants(entry.constants, f"{place}.constants"),
            entry.answers or "",
        )

    def _generated(self, name: str, channel: Channel, sender: Side) -> Form:
        text_width = TEXT_BYTES * (3 if self._config.frame.escape else 1)
        widths = [("cell", _CELL_LETTERS)] * ("cell" not in self.header)
        for field, kind, _ in field_types(channel.message):
            widths.append((self.generated_name(field), _WIDTHS.get(kind, text_width)))
        body = [(field, FieldSettings.model_construct(width=width)) for field, width in widths]
        place = "other_channels"
        fields = self._placed(self.header, body, place)
        kind_ = _fitted(self.header["type"], channel.path, place)
        match = {"cell": _fitted(fields["cell"], name.partition(".")[0], place)}
        return Form(name, kind_, sender, fields, self._size(fields, place), match, {}, generated=True)

    def _named(self, names: Sequence[str], place: str) -> list[tuple[str, FieldSettings]]:
        known = self._config.fields
        for name in names:
            if name not in known:
                hint = f", or {suggest(name, known)}" if known else ""
                raise InputError(
                    f"the field {name!r} has no width; add it to the table fields{hint}", place=place
                )
        return [(name, known[name]) for name in names]

    def _placed(
        self, before: Mapping[str, Field], more: Sequence[tuple[str, FieldSettings]], place: str
    ) -> dict[str, Field]:
        fields, frame = dict(before), self._config.frame
        start = max((each.stop for each in before.values()), default=len(frame.start))
        for name, each in more:
            if name in fields:
                raise InputError(f"the field {name!r} stands twice in one telegram", place=place)
            fill, right = each.fill or frame.fill, each.side == "right"
            field = Field(
                name, start, each.width, fill, right, self._spelling, each.date or "", each.decimals
            )
            self._check_field(field)
            fields[name], start = field, field.stop
        return fields

    def _size(self, fields: Mapping[str, Field], place: str) -> int:
        frame = self._config.frame
        needed, room = max(each.stop for each in fields.values()), frame.length or MAX_LETTERS
        if needed > room:
            limit = "frame.length is" if frame.length else "the most is"
            raise InputError(f"the fields take {needed} characters, and {limit} {room}", place=place)
        size = frame.length or needed
        if "length" in self.header:
            _fitted(self.header["length"], str(size + frame.length_offset), "fields.length")
        return size

    def _constants(
        self, fields: Mapping[str, Field], cell: str, given: Mapping[str, str] | None, place: str
    ) -> dict[str, str]:
        free = set(fields) - self.reserved
        for name in given or ():
            if name not in free:
                raise InputError(
                    f"the telegram has no free field {name!r}; {suggest(name, free)}", place=place
                )
        texts = {name: text.replace("{cell}", cell) for name, text in sorted((given or {}).items())}
        return {name: _fitted(fields[name], text, place) for name, text in texts.items()}

    def _check_field(self, field: Field) -> None:
        cause = ""
        if field.fill.isdigit() and not field.zero_filled:
            cause = (
                'a digit as fill would change a number; for zeros in front, use fill = "0" and side = "right"'
            )
        elif set(self._config.frame.end) == {field.fill}:
            cause = "its fill would spell the end mark"
        elif field.right and field.fill == self._spelling.absent:
            cause = "its fill would start the field, and so mark it as absent"
        elif field.date and (field.name != "time" or len(field.date) != field.width):
            cause = "only the field time can be a date, and it must be as wide as the date's form"
        elif field.name == "time" and not field.date and field.width < _CLOCK_DIGITS:
            cause = f"the PLC's milliseconds need {_CLOCK_DIGITS} digits; for a date, add the key date"
        if cause:
            raise InputError(cause, place=f"fields.{field.name}")

    def _check_frame(self) -> None:
        config = self._config
        if config.frame.end and (
            config.frame.end in config.frame.start or set(config.frame.end) == {config.frame.fill}
        ):
            raise InputError("the start mark or the fill would spell the end mark", place="frame.end")
        for field in (name for name in ("sender", "receiver") if name in self.header):
            for key in ("plc_name", "controller_name"):
                if _fitted(self.header[field], getattr(config, key), key) != getattr(config, key):
                    raise InputError("write the name without its fill", place=key)
                if not getattr(config, key):
                    raise InputError(f"is needed for the header's field {field}", place=key)
        if "number" in self.header:
            _fitted(self.header["number"], str(config.numbering.highest), "numbering.highest")

    def _check_ack(self) -> None:
        ack = self._config.ack
        if ack.form == "none":
            return
        if ack.field not in self.header:
            cause = f"the header has no field {ack.field!r} to mark an ack; {suggest(ack.field, self.header)}"
            raise InputError(cause, place="ack.field")
        marks = ("mark",) if ack.field == "type" else ("mark", "data_mark")
        if len({_fitted(self.header[ack.field], getattr(ack, key), f"ack.{key}") for key in marks}) < len(
            marks
        ):
            raise InputError("an ack and data need different marks", place="ack.mark")
        if ack.field == "type" and ack.form == "whole" and not self._config.frame.length:
            raise InputError("a whole ack with a type of its own needs frame.length", place="ack.form")
        if ack.padded and not self._config.frame.length:
            raise InputError("needs frame.length", place="ack.padded")
        codes: dict[str, Any] = ack.model_dump(
            include={"no_error", "buffer_full", "wrong_number", "malformed"}
        )
        for key, code in codes.items() if ack.error_field in self.header else ():
            if _fitted(self.header[ack.error_field], code, f"ack.{key}") != code:
                raise InputError("write the code without its fill", place=f"ack.{key}")

    def _check_apart(self, forms: Mapping[Form, str]) -> None:
        frame = self._config.frame
        claimed: dict[object, Form] = {}
        sized: dict[str, Form] = {}
        for form, key in forms.items():
            place = f'telegrams."{key}"'
            match = tuple((form.fields[name].start, text) for name, text in form.match.items())
            for side in [form.sender] if form.sender else Side:
                if (rival := claimed.setdefault((side, form.type, match), form)) is not form:
                    cause = (
                        f"{form.name} and {rival.name} would be the same telegram, {form.type}; "
                        f'give telegrams."{form.name}" a type or a match of its own'
                    )
                    raise InputError(cause, place=place)
            rival = sized.setdefault(form.type, form)
            if rival.size != form.size and not (frame.end or "length" in self.header):
                cause = f"the type decides the length, but {rival.name} has {rival.size}, not {form.size}"
                raise InputError(cause, place=place)
        if set(self._config.ignore) - set(sized) and not (
            frame.end or frame.length or "length" in self.header
        ):
            raise InputError("the length of such a telegram would be unknown", place="ignore")


def _fitted(field: Field, constant: str, place: str) -> str:
    """The constant as it is read back."""
    try:
        field.write(text := field.trimmed(constant))
    except Fault as fault:
        raise InputError(str(fault), place=place) from None
    return text
