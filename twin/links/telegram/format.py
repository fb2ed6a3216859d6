"""A site's telegrams as text: reading one into its fields, writing one, and making its ack.

``raw`` is always one telegram from its start mark up to its end mark, without that, one letter for each byte.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from twin.core.tags import Side
from twin.links.telegram.config import TelegramConfig
from twin.links.telegram.fields import MAX_LETTERS, UNPRINTABLE, Fault, Field, legible

_IN_A_SHORT_ACK = ("sender", "receiver", "type", "number")


@dataclass(frozen=True, slots=True, eq=False)
class Form:
    """One kind of telegram: a channel of a cell, or a service such as ``life``.

    ``fields`` starts with the header. ``match`` tells it from others of its type, and is sent with the
    ``constants``. Without a ``sender``, either end may send it.
    """

    name: str
    type: str
    sender: Side | None
    fields: Mapping[str, Field]
    size: int
    match: Mapping[str, str]
    constants: Mapping[str, str]
    answers: str = ""
    generated: bool = False


@dataclass(slots=True)
class Telegram:
    """What could be read of one telegram. ``texts`` is empty if not even the header makes sense."""

    raw: str
    texts: dict[str, str] = field(default_factory=dict)
    form: Form | None = None
    number: int | None = None
    is_ack: bool = False
    fault: Fault | None = None


def other(side: Side) -> Side:
    return Side.PLC if side is Side.CONTROLLER else Side.CONTROLLER


class Format:
    def __init__(self, config: TelegramConfig, header: Mapping[str, Field], forms: Iterable[Form]) -> None:
        self.frame, self.ack, self.header = config.frame, config.ack, header
        self.forms = {form.name: form for form in forms}
        self.header_size = max(each.stop for each in header.values())
        self.names = {Side.PLC: config.plc_name, Side.CONTROLLER: config.controller_name}
        self.labels: dict[Form, set[str]] = {}
        """The fields that may hold whatever a scanner has read: in a report, and given back in its answer."""
        self.acknowledged = config.ack.form != "none"
        self._ignored = Form("ignored", "", None, header, 0, {}, {})
        self._ignored_types = set(config.ignore)
        self._sizes: dict[str, set[int]] = {}
        self._by_type: dict[tuple[Side, str], dict[tuple[Field, ...], dict[tuple[str, ...], Form]]] = {}
        for form in sorted(self.forms.values(), key=lambda form: -len(form.match)):  # the most exact first
            self._sizes.setdefault(form.type, set()).add(form.size)
            keys = tuple(form.fields[name] for name in form.match)
            for side in [form.sender] if form.sender else Side:
                rivals = self._by_type.setdefault((side, form.type), {}).setdefault(keys, {})
                rivals[tuple(form.match.values())] = form
        self.header_pattern = re.compile(self._header_pattern())

    def read(self, raw: str, sender: Side) -> Telegram:
        """Never raises: what is wrong is the telegram's ``fault``."""
        telegram = Telegram(raw)
        try:
            self._read_header(telegram)
            if not telegram.is_ack:
                self._check_names(telegram.texts, sender)
                self._read_body(telegram, sender)
            elif len(raw) not in (self.header_size, self.frame.length) and self.ack.form != "whole":
                raise Fault("", f"it has {len(raw)} characters, and an ack has {self._ack_size}")
        except Fault as fault:
            telegram.fault = fault
        return telegram

    def write(self, form: Form, texts: Mapping[str, str], sender: Side, number: int) -> Telegram:
        """Raises Fault if a text cannot go into its field unchanged."""
        texts = {**form.constants, **texts, **form.match, "type": form.type}
        if self.acknowledged and self.ack.field != "type":
            texts[self.ack.field] = self.header[self.ack.field].trimmed(self.ack.data_mark)
        texts["sender"], texts["receiver"] = self.names[sender], self.names[other(sender)]
        for name, value in (("number", number), ("length", form.size + self.frame.length_offset)):
            if name in self.header:
                texts[name] = self.header[name].trimmed(str(value))
        texts = {name: texts.get(name, "") for name in form.fields}
        labels = self.labels.get(form, ())
        parts = [each.write(texts[name], name in labels) for name, each in form.fields.items()]
        raw = (self.frame.start + "".join(parts)).ljust(form.size, self.frame.fill)
        # Two harmless neighbours may spell a mark between them.
        if self.frame.end and (at := (raw + self.frame.end).find(self.frame.end)) < len(raw):
            raise Fault(_field_at(form.fields, at), "with what follows it, it spells the end mark")
        return Telegram(raw, texts, form, number)

    def ack_of(self, telegram: Telegram, error: str = "") -> Telegram:
        """``error`` makes it a refusal. Of a faulty telegram, only the header is given back."""
        ack, raw = self.ack, telegram.raw
        if ack.form == "whole" and telegram.fault is None:
            body = raw[self.header_size :]
        elif ack.form == "whole":
            size = self.frame.length or min(self._sizes.get(telegram.texts["type"], [0]))
            body = self.frame.fill * (size - self.header_size)
        else:
            body = self.frame.fill * (self._ack_size - self.header_size)
        parts = {
            name: UNPRINTABLE.sub("?", raw[each.start : each.stop])
            if ack.form != "short" or name in _IN_A_SHORT_ACK
            else each.write("")
            for name, each in self.header.items()
        }
        changes = {ack.field: ack.mark, ack.error_field: error}
        changes["length"] = str(self.header_size + len(body) + self.frame.length_offset)
        if ack.swap:
            changes |= {name: self._sound(name, telegram) for name in ("sender", "receiver")}
        parts |= {name: self.header[name].pad(text) for name, text in changes.items() if name in parts}
        answer = self.frame.start + "".join(parts.values()) + body
        texts = {name: each.read(answer) for name, each in self.header.items()}
        return Telegram(answer, texts, telegram.form, telegram.number, is_ack=True)

    def sizes(self, header: str) -> set[int]:
        """How long a telegram that starts so may be. Empty if that cannot be told."""
        if len(header) < self.header_size or not header.startswith(self.frame.start):
            return set()
        if self._is_ack(header) and self.ack.form != "whole":
            sizes = {self._ack_size}
        elif self.frame.length:
            sizes = {self.frame.length}
        else:
            sizes = self._sizes.get(self.header["type"].read(header), set())
        if (length := self.header.get("length")) is None:
            return sizes
        said = length.read(header)
        size = int(said or 0) - self.frame.length_offset if _is_number(said or "0") else 0
        return {size} if (size in sizes if sizes else self.header_size <= size <= MAX_LETTERS) else set()

    def sender_of(self, raw: str) -> Side:
        """For a log, in which both directions are mixed."""
        if "sender" in self.header and self.names[Side.PLC] != self.names[Side.CONTROLLER]:
            ours = self.header["sender"].read(raw) == self.names[Side.CONTROLLER]
            return Side.CONTROLLER if ours == (self.ack.swap or not self._is_ack(raw)) else Side.PLC
        is_report = (Side.PLC, self.header["type"].read(raw)) in self._by_type
        is_command = (Side.CONTROLLER, self.header["type"].read(raw)) in self._by_type
        return Side.CONTROLLER if (is_command and not is_report) != self._is_ack(raw) else Side.PLC

    @property
    def _ack_size(self) -> int:
        return self.frame.length if self.ack.padded else self.header_size

    def _sound(self, name: str, telegram: Telegram) -> str:
        """What goes into ``name`` when sender and receiver change places."""
        text = telegram.texts.get("receiver" if name == "sender" else "sender", "")
        return UNPRINTABLE.sub("?", text)[: self.header[name].width] if name in self.header else ""

    def _is_ack(self, raw: str) -> bool:
        if not self.acknowledged:
            return False
        marker = self.header[self.ack.field]
        return raw[marker.start : marker.stop] == marker.pad(self.ack.mark)

    def _read_header(self, telegram: Telegram) -> None:
        raw = telegram.raw
        if not raw.startswith(self.frame.start):
            raise Fault("", f"it does not start with {legible(self.frame.start)!r}")
        if len(raw) < self.header_size:
            raise Fault(
                _field_at(self.header, len(raw)), f"the telegram ends here, after {len(raw)} characters"
            )
        texts = {name: each.read(raw) for name, each in self.header.items()}
        if (number := self.header.get("number")) is not None:
            if not _is_number(texts["number"] or "0" * number.zero_filled):
                raise Fault("number", f"{legible(raw[number.start : number.stop])!r} is not a number")
            telegram.number = int(texts["number"] or 0)
        telegram.is_ack = self._is_ack(raw)
        name = self.ack.field
        marked = self.acknowledged and not telegram.is_ack and name != "type"
        if marked and texts[name] != self.header[name].trimmed(self.ack.data_mark):
            marks = f"{self.ack.data_mark!r} nor {self.ack.mark!r}"
            raise Fault(name, f"{legible(texts[name])!r} is neither {marks}")
        telegram.texts = texts

    def _check_names(self, texts: Mapping[str, str], sender: Side) -> None:
        for name, side in (("sender", sender), ("receiver", other(sender))):
            if name in texts and texts[name] != self.names[side]:
                expected = f"{side.value}_name is {self.names[side]!r}"
                raise Fault(name, f"it is {legible(texts[name])!r}, and the link's {expected}")

    def _read_body(self, telegram: Telegram, sender: Side) -> None:
        raw, texts = telegram.raw, telegram.texts
        form = telegram.form = self._form_of(raw, texts["type"], sender)
        if form is self._ignored:
            return
        for bad in UNPRINTABLE.finditer(raw, len(self.frame.start)):
            if (name := _field_at(form.fields, bad.start())) not in self.labels.get(form, ()):
                cause = f"character {bad.start() + 1} is {legible(bad[0])}, which is not printable ASCII"
                raise Fault(name, cause)
        if len(raw) != form.size:
            cause = f"the telegram has {len(raw)} characters, and {form.type} has {form.size}"
            raise Fault(_field_at(form.fields, len(raw)), cause)
        if "length" in self.header and form.size not in self.sizes(raw):
            raise Fault("length", f"it says {texts['length']!r}, not {form.size + self.frame.length_offset}")
        telegram.texts = {name: each.read(raw) for name, each in form.fields.items()}

    def _form_of(self, raw: str, kind: str, sender: Side) -> Form:
        groups = self._by_type.get((sender, kind), {})
        for keys, rivals in groups.items():
            if (form := rivals.get(tuple(key.read(raw) for key in keys))) is not None:
                return form
        if kind in self._ignored_types:
            return self._ignored
        if not groups:
            who = "PLC" if sender is Side.PLC else "controller"
            raise Fault("type", f"the layout has no type {legible(kind)!r} from the {who}")
        found = " and ".join(f"{key.name} {legible(key.read(raw))!r}" for key in keys)
        raise Fault(keys[0].name, f"the layout has no {kind} with {found}")

    def _header_pattern(self) -> str:
        """Finds where a telegram starts, once the framing is lost."""
        named = bool(self.frame.start) or "sender" in self.header or "receiver" in self.header
        types = [*self._sizes, *self._ignored_types, *[self.ack.mark] * (self.ack.field == "type")]
        known: dict[str, Iterable[str]] = {} if named else {"type": types}
        known |= dict.fromkeys(("sender", "receiver"), self.names.values())
        if self.acknowledged and self.ack.field != "type":
            known[self.ack.field] = (self.ack.mark, self.ack.data_mark)
        parts = [re.escape(self.frame.start)]
        for name, each in self.header.items():
            if name in known:
                parts.append(f"(?:{'|'.join(re.escape(each.pad(text)) for text in known[name])})")
            else:
                letters = f"0-9{re.escape(each.fill)}" if name in ("number", "length") else " -~"
                parts.append(f"[{letters}]{{{each.width}}}")
        return "".join(parts)


def _is_number(text: str) -> bool:
    return text.isascii() and text.isdigit()


def _field_at(fields: Mapping[str, Field], place: int) -> str:
    return next((name for name, each in fields.items() if each.start <= place < each.stop), "")
