"""Drafts the bindings for a site's tag list, and suggests which of our tags each one is.

Only a tag that bears one of our names is bound outright. A guess stays in a comment: a wrong one could
send a command to the wrong output.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

from twin.core.signals import Layout, field_types
from twin.core.tags import TagType
from twin.files.taglists import SiteTag
from twin.links.addresses import AddressMap
from twin.links.config import MODICON_DIGITS, MODICON_TABLES, LinkConfig, ProtocolName, Table
from twin.links.exports import kepware
from twin.links.exports.identifiers import variable_of
from twin.links.places import Node

_SIEMENS_NAMESPACE = "http://www.siemens.com/simatic-s7-opcua"
_WIRE_TYPES = {
    spelling.lower(): name for name, theirs in kepware.TYPES.items() for spelling in (name, theirs)
}
_MODICON = re.compile(r"([0134])(\d{4,5})(?:\.(\d{1,2})|\.(\d{1,3})([HL]))?", re.ASCII)
_AS_EXPORTED = re.compile(
    r"device (\d{1,3}) (holding|input|coil|discrete) offset (\d{1,5})(?: bit (\d{1,2}))?"
)
_SYNONYMS = {
    word: ours
    for ours, words in {
        "barcode": ("code", "label", "bc"),
        "lane": ("destination", "dest", "chute"),
        "tote": ("tracking", "parcel", "carton"),
        "trigger": ("count", "counter", "strobe", "trig"),
        "ack": ("acknowledge", "acknowledged"),
        "heartbeat": ("alive", "lifebit", "hb"),
        "quantity": ("qty",),
    }.items()
    for word in words
}


@dataclass(frozen=True, slots=True)
class Draft:
    """``binding`` is empty if the list does not tell it. ``matches`` are our tags that fit equally well."""

    tag: SiteTag
    binding: dict[str, Any]
    matches: list[str]
    certain: bool


def likely_protocol(tags: Sequence[SiteTag]) -> ProtocolName:
    modbus = sum(bool(_MODICON.fullmatch(tag.address) or _AS_EXPORTED.fullmatch(tag.address)) for tag in tags)
    return "modbus" if 2 * modbus > len(tags) else "opcua"


def draft(tags: Sequence[SiteTag], config: LinkConfig, layouts: Sequence[Layout], prefix: str) -> list[Draft]:
    """One draft for each tag. ``prefix`` starts the node ids of tags that a gateway serves by name."""
    ours = _OurTags(config, layouts)
    named = [ours.named(tag) for tag in tags]
    uses = Counter(named)
    drafts = []
    for tag, name in zip(tags, named, strict=True):
        binding = _binding(tag, config, prefix)
        certain = bool(binding) and name is not None and uses[name] == 1 and ours.is_free(name)
        drafts.append(Draft(tag, binding, [name] if name else ours.like(tag), certain))
    return drafts


def cautions(drafts: Sequence[Draft], prefix: str) -> Iterator[str]:
    """What the drafts assume."""
    guessed = [each for each in drafts if each.binding.get("node", each.tag.address) != each.tag.address]
    if any(_SIEMENS_NAMESPACE in each.binding["node"] for each in guessed):
        yield "A TIA Portal export has no node ids. These are the ones that an S7-1500 gives its PLC tags."
    elif any(each.binding["node"].startswith(prefix) for each in guessed):
        yield f"The list has no node ids. These assume a gateway that serves it under {prefix} (--prefix)."
    if any(each.binding.get("type") in ("DINT", "UDINT", "REAL") for each in drafts):
        yield "The list does not tell the word order of 32-bit values. `twin probe` shows all four."
    if lost := sum(not each.binding for each in drafts):
        yield f"{lost} tags have no address or type that this link can use."


def as_toml(drafts: Sequence[Draft], link: str, remarks: Sequence[str]) -> str:
    lines = [f"# {remark}" for remark in remarks]
    lines += [
        "# To use a line, put the right tag's name in its quotes and remove the #.",
        f"[links.{link}.tags]",
    ]
    for each in sorted(drafts, key=lambda each: (not each.certain, not each.matches)):
        tag = each.tag
        about = " ".join(
            filter(
                None, (tag.name, tag.type, "" if tag.address == tag.name else tag.address, tag.description)
            )
        )
        about = "".join(letter if letter.isprintable() else " " for letter in about)
        if len(each.matches) > 1:
            about += f"; or {', '.join(each.matches[1:4])}"
        keys = ", ".join(f"{key} = {_spell(value)}" for key, value in each.binding.items())
        line = f'"{each.matches[0] if each.matches else "?"}" = {{ {keys} }}  # {about}'
        lines.append(line if each.certain else f"# {line}" if keys else f"# no binding: {about}")
    return "\n".join(lines) + "\n"


def _spell(value: str | int) -> str:
    if isinstance(value, str) and '"' in value and "'" not in value and value.isprintable():
        return f"'{value}'"
    return json.dumps(value, ensure_ascii=False)


def _binding(tag: SiteTag, config: LinkConfig, prefix: str) -> dict[str, Any]:
    if not (tag.name + tag.address).isprintable() or "[" in tag.type.lower().removeprefix("string["):
        return {}
    if config.protocol == "modbus":
        return _register(tag, config)
    if config.protocol == "mqtt":
        topic, _, field = tag.address.partition(" ")
        return {"topic": topic, "field": field} if tag.source == "plain" and not {*"#+"} & {*topic} else {}
    try:
        Node.parse(tag.address)
    except ValueError:
        if tag.source == "tia-portal":
            return {"node": f'nsu={_SIEMENS_NAMESPACE};s="{tag.name}"'}
        return {"node": prefix + (tag.address if tag.source == "rockwell" else tag.name)}
    return {"node": tag.address}


def _register(tag: SiteTag, config: LinkConfig) -> dict[str, Any]:
    """The address is counted as the link's ``address_base`` says."""
    extras: dict[str, Any] = {}
    if found := _MODICON.fullmatch(tag.address):
        table, offset, bit = MODICON_TABLES[int(found[1])], int(found[2]) - 1, found[3]
        if found[4]:
            extras = {"length": int(found[4]), "byte_order": "big" if found[5] == "H" else "little"}
    elif found := _AS_EXPORTED.fullmatch(tag.address):
        table, offset, bit = cast(Table, found[2]), int(found[3]), found[4]
        extras = {"device_id": int(found[1])}
    elif tag.source == "plain" and re.fullmatch(r"[0-9]{1,4}", tag.address):
        table, offset, bit = "holding", int(tag.address) - (config.address_base == 1), None
    else:
        return {}
    kind = _WIRE_TYPES.get(tag.type.lower().partition("[")[0])
    if kind is None or not 0 <= offset < 2**16:
        return {}
    if config.address_base == "modicon":
        binding: dict[str, Any] = {"address": int(f"{MODICON_DIGITS[table]}{offset + 1:04}")}
    else:
        binding = {"address": offset + (config.address_base or 0)}
    binding |= {"table": table}
    extras |= {"type": kind} if bit is None else {"length" if kind == "STRING" else "bit": int(bit)}
    usual = {"table": "holding", "device_id": config.device_id, "byte_order": config.byte_order}
    return {key: value for key, value in (binding | extras).items() if usual.get(key) != value}


def _words(name: str) -> tuple[str, ...]:
    """``Scanner2_BarCode`` has the words scanner, 2, bar and code."""
    return tuple(word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+", name))


class _OurTags:
    def __init__(self, config: LinkConfig, layouts: Sequence[Layout]) -> None:
        self._addresses: AddressMap[Any] = AddressMap(config, layouts)
        self._tags = {tag.name: tag for block in self._addresses.blocks for tag in block.tags}
        self._by_words = {_words(each): name for name in self._tags for each in (name, variable_of(name))}
        self._by_field: dict[tuple[str, ...], list[tuple[str, set[str], bool]]] = {}
        for name, kind in (each for layout in layouts for each in _plain_names(layout)):
            place, _, field = name.rpartition(".")
            entry = (name, set(_words(place)), kind is TagType.TEXT)
            self._by_field.setdefault(_words(field), []).append(entry)

    def named(self, tag: SiteTag) -> str | None:
        name = self._by_words.get(_words(tag.name))
        return name if name and _may_hold(tag, self._tags[name].type is TagType.TEXT) else None

    def is_free(self, name: str) -> bool:
        return not self._addresses.is_bound(self._tags[name])

    def like(self, tag: SiteTag) -> list[str]:
        """The name must hold our field's, and some of the device's or channel's. The comment breaks ties."""
        words = _words(tag.name)
        said = {*words, *(_SYNONYMS[word] for word in words if word in _SYNONYMS)}
        comment = set(_words(tag.description))
        scores = {
            name: (shared, field[-1] in (words[-1], _SYNONYMS.get(words[-1])), _shared(place, comment))
            for field, entries in self._by_field.items()
            if said.issuperset(field)
            for name, place, is_text in entries
            if _may_hold(tag, is_text) and (shared := _shared(place, said.difference(field), field))
        }
        best = max(scores.values(), default=None)
        return [name for name, score in scores.items() if score == best]


def _shared(place: set[str], said: set[str], field: tuple[str, ...] = ()) -> int:
    """A number counts only beside a word. A heartbeat needs no other word."""
    common = place & said
    if all(map(str.isdecimal, common)):
        return int(field == ("heartbeat",) and "plc" in place)
    return len(common)


def _may_hold(tag: SiteTag, text: bool) -> bool:
    return not tag.type or ("string" in tag.type.lower()) == text


def _plain_names(layout: Layout) -> Iterator[tuple[str, TagType]]:
    """What equipment without the handshake may have."""
    for name in ("plc.heartbeat", "plc.time", "controller.heartbeat"):
        yield f"{layout.cell}.{name}", TagType.INT32
    for path, channel in layout.signals.by_path.items():
        fields = [(field, kind) for field, kind, _ in field_types(channel.message)]
        for field, kind in (*fields, ("trigger", TagType.INT32), ("ack", TagType.INT32)):
            yield f"{layout.cell}.{path}.{field}", kind
