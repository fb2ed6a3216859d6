"""Lines of Structured Text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files

from twin.core.errors import InputError
from twin.core.signals import field_types
from twin.core.tags import TagType
from twin.links.exports.identifiers import identifier

Lines = str | Iterable[str]


@dataclass(slots=True)
class Names:
    """Identifiers ignore case, and know no ``-`` or ``.``, so two of the user's names can become one."""

    _owners: dict[str, str] = field(default_factory=dict)

    def claim(self, name: str, owner: str) -> str:
        if (other := self._owners.setdefault(name.lower(), owner)) != owner:
            raise InputError(f"{other} and {owner} would both be {name}; rename one")
        return name


def shipped(name: str, package: str = __package__) -> str:
    return files(package).joinpath(name).read_text("ascii")


def ms(seconds: float) -> int:
    return min(round(1000 * seconds), 2**31 - 1)


def declarations(text_type: str, *messages: type) -> list[str]:
    return [
        declaration(name, kind, text_type, meaning)
        for message in messages
        for name, kind, meaning in field_types(message)
    ]


def declaration(name: str, kind: TagType, text_type: str, meaning: str) -> str:
    return f"{identifier(name)} : {text_type if kind is TagType.TEXT else kind.value}; {comment(meaning)}"


def comment(remark: str) -> str:
    safe = remark.replace("(*", "( *").replace("*)", "* )").encode("ascii", "replace").decode()
    return f"(* {safe} *)"


def struct(name: str, members: Iterable[str]) -> str:
    return text(f"TYPE {name} :", "STRUCT", indented(members), "END_STRUCT;", "END_TYPE")


def section(keyword: str, members: Sequence[str]) -> list[str]:
    return [keyword, *indented(members), "END_VAR"] if members else []


def lines(*parts: Lines) -> list[str]:
    return [line for part in parts for line in (part.split("\n") if isinstance(part, str) else part)]


def indented(*parts: Lines) -> list[str]:
    return [f"    {line}".rstrip() for line in lines(*parts)]


def text(*parts: Lines) -> str:
    return "\n".join(lines(*parts)) + "\n"
