"""What a protocol's folder declares, and how the rest finds it. docs/extending.md describes each part."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pkgutil import resolve_name
from typing import Any, get_args

from pydantic import BaseModel

from twin.core.errors import suggest
from twin.core.settings import KeyFault
from twin.core.signals import Layout
from twin.links import SCHEMES
from twin.links.addresses import AddressMap
from twin.links.config import LinkConfig


@dataclass(frozen=True, slots=True)
class LinkProtocol:
    """The parts that need a library are named as ``module:name``, and loaded only when they are used.

    One that cannot be read without answering has no ``probe``, and a ``log`` in its place. The driver of one
    that ``remembers`` is also given its place in the journal, and the link that it replaces.
    """

    config: type[LinkConfig]
    addresses: type[AddressMap[Any, Any]]
    reader: str
    driver: str
    probe: str = ""
    drafter: str = ""
    exports: Mapping[str, str] = field(default_factory=dict)
    log: str = ""
    remembers: bool = False

    def load(self, part: str) -> Any:
        return resolve_name(f"twin.links.{self.config.protocol}.{part}")


def protocol_named(name: str) -> LinkProtocol:
    protocol: LinkProtocol = import_module(f"twin.links.{name}").PROTOCOL
    return protocol


def all_protocols() -> dict[str, LinkProtocol]:
    return {name: protocol_named(name) for name in SCHEMES}


def address_map(
    config: LinkConfig, layouts: Sequence[Layout], deadline_seconds: float = math.inf
) -> AddressMap[Any, Any]:
    return protocol_named(config.protocol).addresses(config, layouts, deadline_seconds)


def read_link(table: Mapping[str, Any], context: Any = None) -> LinkConfig:
    """A link's table, as the settings of the protocol that its URL names. Raises ValueError."""
    config = protocol_named(_protocol_at(table.get("url"))).config
    return config.model_validate(_own_keys(dict(table), config, config.protocol, ()), context=context)


def _protocol_at(url: object) -> str:
    known = {scheme: name for name, schemes in SCHEMES.items() for scheme in schemes}
    scheme, separator, _ = str(url).partition("://")
    if url is None:
        cause = "missing"
    elif "@" in str(url):  # said first, so that no other message quotes the password
        cause = "a URL may not hold a login; use the keys username and password_env"
    elif not separator:
        cause = "a URL looks like opc.tcp://HOST:4840, modbus://HOST:502, mqtt://HOST:1883, s7://HOST:102 or telegram://HOST:2000"
    elif scheme not in known:
        cause = f"unknown protocol {scheme!r}; {suggest(scheme, known)}"
    else:
        return known[scheme]
    raise KeyFault(("url",), cause)


def _own_keys(table: Any, model: type[BaseModel], protocol: str, place: tuple[str, ...]) -> Any:
    """Another protocol's key is dropped if it has its default value: journals of format 1 list them all."""
    if not isinstance(table, dict):
        return table
    own: dict[str, Any] = {}
    for key, value in table.items():
        if key not in model.model_fields and (defaults := _defaults_elsewhere(place, key)):
            if value not in defaults:
                within = f'tags."{place[1]}".' if len(place) > 1 else "emulator." * len(place)
                raise ValueError(f"{within}{key} means nothing on {protocol}")
        elif not place and key == "emulator":
            own[key] = _own_keys(value, _table_at(model, (key,)), protocol, (key,))
        elif not place and key == "tags" and isinstance(value, dict):
            binding = _table_at(model, (key,))
            own[key] = {name: _own_keys(each, binding, protocol, (key, name)) for name, each in value.items()}
        else:
            own[key] = value
    return own


def _defaults_elsewhere(place: tuple[str, ...], key: str) -> list[object]:
    tables = (_table_at(each.config, place).model_fields for each in all_protocols().values())
    return [fields[key].default for fields in tables if key in fields]


def _table_at(config: type[BaseModel], place: tuple[str, ...]) -> Any:
    if not place:
        return config
    annotation = config.model_fields[place[0]].annotation
    return get_args(annotation)[1] if place[0] == "tags" else annotation
