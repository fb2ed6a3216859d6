"""Drafts the bindings for a site's tag list, and suggests which of our tags each one is.

Only a tag that bears one of our names is bound outright. A guess stays in a comment: a wrong one could
send a command to the wrong output.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from twin.core.errors import InputError
from twin.core.signals import Layout, field_types
from twin.core.tags import TagType
from twin.files.taglists import SiteTag
from twin.links import SCHEMES
from twin.links.config import LinkConfig
from twin.links.exports.identifiers import variable_of
from twin.links.protocols import address_map, all_protocols, protocol_named, read_link

_LOGIX_VALUE = re.compile(r"BOOL|U?[SDL]?INT|L?REAL|STR\w*|", re.IGNORECASE)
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


class Drafter:
    """A protocol's part in drafting. ``prefix`` starts the names of tags that a gateway serves."""

    def __init__(self, config: Any, prefix: str) -> None:
        self.config, self.prefix = config, prefix

    @staticmethod
    def recognises(tag: SiteTag) -> bool:
        """Whether the tag's address can only be one of this protocol."""
        return False

    def binding(self, tag: SiteTag) -> dict[str, Any]:
        """Empty if the list does not tell it."""
        return {}

    def assumptions(self, drafts: Sequence[Draft]) -> list[str]:
        return []


def likely_protocol(tags: Sequence[SiteTag]) -> str:
    """The one that most addresses belong to, or else the first."""
    protocols = {name: each for name, each in all_protocols().items() if each.drafter}
    counts = {name: sum(map(each.load(each.drafter).recognises, tags)) for name, each in protocols.items()}
    return next((name for name in counts if 2 * counts[name] > len(tags)), next(iter(protocols)))


def _drafter(config: LinkConfig, prefix: str) -> Drafter:
    protocol = protocol_named(config.protocol)
    drafter: Drafter = (protocol.load(protocol.drafter) if protocol.drafter else Drafter)(config, prefix)
    return drafter


def draft(tags: Sequence[SiteTag], config: LinkConfig, layouts: Sequence[Layout], prefix: str) -> list[Draft]:
    """One draft for each tag. ``prefix`` starts the node ids of tags that a gateway serves by name."""
    ours, drafter = _OurTags(config, layouts), _drafter(config, prefix)
    named = [ours.named(tag) for tag in tags]
    uses = Counter(named)
    drafts = []
    for tag, name in zip(tags, named, strict=True):
        usable = (tag.name + tag.address).isprintable() and _is_one_value(tag)
        binding = drafter.binding(tag) if usable else {}
        certain = bool(binding) and name is not None and uses[name] == 1 and ours.is_free(name)
        drafts.append(Draft(tag, binding, [name] if name else ours.like(tag), certain))
    return drafts


def cautions(drafts: Sequence[Draft], config: LinkConfig, prefix: str) -> Iterator[str]:
    """What the drafts assume."""
    yield from _drafter(config, prefix).assumptions(drafts)
    if lost := sum(not each.binding for each in drafts):
        yield f"{lost} tags have no address or type that this link can use."
    if lost == len(drafts) and (urls := " or ".join(_urls_that_bind([each.tag for each in drafts], prefix))):
        yield f"They can be bound on a link whose URL begins with {urls}"


def _urls_that_bind(tags: Sequence[SiteTag], prefix: str) -> Iterator[str]:
    for scheme, *_ in SCHEMES.values():
        with suppress(InputError):  # a protocol that has no tags to bind
            if any(map(_drafter(read_link({"url": f"{scheme}://127.0.0.1"}), prefix).binding, tags)):
                yield f"{scheme}://"


def as_toml(drafts: Sequence[Draft], link: str, remarks: Sequence[str]) -> str:
    lines = [f"# {_printable(remark)}" for remark in remarks]
    if any(each.binding for each in drafts):
        lines.append("# To use a line, put the right tag's name in its quotes and remove the #.")
    lines.append(f"[links.{link}.tags]")
    for each in sorted(drafts, key=lambda each: (not each.certain, not each.matches)):
        tag = each.tag
        about = " ".join(
            filter(
                None, (tag.name, tag.type, "" if tag.address == tag.name else tag.address, tag.description)
            )
        )
        about = _printable(about)
        if len(each.matches) > 1:
            about += f"; or {', '.join(each.matches[1:4])}"
        keys = ", ".join(f"{key} = {_spell(value)}" for key, value in each.binding.items())
        line = f'"{each.matches[0] if each.matches else "?"}" = {{ {keys} }}  # {about}'
        lines.append(line if each.certain else f"# {line}" if keys else f"# no binding: {about}")
    return "\n".join(lines) + "\n"


def _is_one_value(tag: SiteTag) -> bool:
    """Not an array, nor a structure such as a timer."""
    if tag.source == "rockwell":
        return bool(_LOGIX_VALUE.fullmatch(tag.type))
    return "[" not in tag.type.lower().removeprefix("string[") or tag.type.endswith("of Char")


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _spell(value: str | int) -> str:
    if isinstance(value, str) and '"' in value and "'" not in value and value.isprintable():
        return f"'{value}'"
    return json.dumps(value, ensure_ascii=False)


def _words(name: str) -> tuple[str, ...]:
    """``Scanner2_BarCode`` has the words scanner, 2, bar and code."""
    return tuple(word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+", name))


class _OurTags:
    def __init__(self, config: LinkConfig, layouts: Sequence[Layout]) -> None:
        self._addresses = address_map(config, layouts)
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
