"""Writes the reference pages from the declarations: ``python -m twin.cli.reference``, in a checkout.

Each page keeps what stands above its marker, which is written by hand.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from twin import cells
from twin.cells.kind import COMMON_FAULTS, FaultKind
from twin.core.signals import Ack, Channel, ControllerStatus, Head, Header, PlcStatus, Signals, field_types
from twin.core.words import counted
from twin.files.writing import write_file
from twin.links import SCHEMES
from twin.links.protocols import all_protocols
from twin.runtime.plant.schema import plant_schema

DOCS = Path(__file__).parents[2] / "docs"
MARKER = "<!-- The rest is written by `python -m twin.cli.reference`. -->"

_Schema = dict[str, Any]
_TYPE_WORDS = {"string": "text", "boolean": "true or false", "object": "table"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def _signals() -> Iterator[str]:
    yield "## Tags of every cell"
    for title, part in (
        ("`CELL.plc`, written by the PLC", [PlcStatus]),
        ("`CELL.controller`, written by the controller", [ControllerStatus]),
        ("`CELL.DEVICE.CHANNEL`: the sender writes `done` and `seq`, the receiver `ack`", [Head, Ack]),
        ("`CELL.DEVICE.CHANNEL.SLOT`, after the channel's own fields", [Header]),
    ):
        yield title + ":"
        yield _fields(*part)
    common = Signals([], [])
    yield from _channels(common, leaving_out=())
    yield from _faults("Faults of every cell", COMMON_FAULTS)
    for name in cells.NAMES:
        kind = cells.kind_named(name)
        yield f"## {name.capitalize()}"
        yield from _channels(kind.signals, leaving_out=common.by_path)
        yield from _faults(f"Faults of `{name}`", kind.faults)


def _channels(signals: Signals, leaving_out: Iterable[str]) -> Iterator[str]:
    for direction, channels in (("Report", signals.reports), ("Command", signals.commands)):
        for channel in channels:
            if channel.path not in leaving_out:
                yield f"### {direction} `{channel.path}`"
                yield f"{' '.join((channel.message.__doc__ or '').split())} {_facts(channel)}"
                yield _fields(channel.message)


def _facts(channel: Channel) -> str:
    facts = [f"{counted(channel.ring, 'slot')}."]
    if channel.deadline_seconds:
        facts.append(f"Late after {channel.deadline_seconds:g} s.")
    if channel.inferred:
        facts.append("`twin shadow --infer` works it out from reports.")
    return " ".join(facts)


def _fields(*messages: type) -> str:
    rows = [
        (f"`{name}`", kind.value, meaning) for each in messages for name, kind, meaning in field_types(each)
    ]
    return _table(("Field", "Type", "Meaning"), rows) if rows else "It has no fields."


def _faults(title: str, faults: Mapping[str, FaultKind]) -> Iterator[str]:
    rows = [
        (f"`{name}`", fault.meaning, f"{fault.per_hour:g}", f"{fault.seconds:g}" if fault.seconds else "")
        for name, fault in faults.items()
    ]
    if rows:
        yield f"### {title}"
        yield _table(("Fault", "What happens", "Per hour in a soak", "Mean seconds"), rows)


def _keys() -> Iterator[str]:
    schema = plant_schema()
    definitions = schema["$defs"]
    plant = {key: each for key, each in schema["properties"].items() if key not in ("links", "cells")}
    yield from _link_keys(definitions)
    yield from _tables_below({"properties": plant}, "", definitions, level=2)
    for name in cells.NAMES:
        config = definitions[cells.kind_named(name).config.__name__]
        yield from _key_table(f'`[cells.NAME]` with `kind = "{name}"`', config, level=2)
        yield from _tables_below(config, "cells.NAME.", definitions, level=3)


def _link_keys(definitions: _Schema) -> Iterator[str]:
    """The keys of every link, and then what each protocol adds."""
    shared = definitions["LinkConfig"]
    yield from _key_table("`[links.NAME]`", shared, level=2)
    yield from _tables_below(shared, "links.NAME.", definitions, level=3)
    for name, protocol in all_protocols().items():
        own = definitions[protocol.config.__name__]
        urls = " or ".join(f"`{scheme}://HOST:{protocol.config.ports[scheme]}`" for scheme in SCHEMES[name])
        tables = {
            key: each for key, each in own["properties"].items() if each != shared["properties"].get(key)
        }
        keys = {key: each for key, each in tables.items() if key not in shared["properties"]}
        yield from _key_table(f"`[links.NAME]` at {urls}", {"properties": keys}, level=2)
        yield from _tables_below({"properties": tables}, "links.NAME.", definitions, level=3)


def _tables_below(table: _Schema, path: str, definitions: _Schema, level: int) -> Iterator[str]:
    for key, schema in table["properties"].items():
        if entry := _entry_of(schema):
            named = "items" not in schema and "$ref" not in schema
            name = path + key + ".NAME" * named
            inner = definitions[entry["$ref"].rpartition("/")[2]]
            yield from _key_table(f"`[[{name}]]`" if "items" in schema else f"`[{name}]`", inner, level)
            yield from _tables_below(inner, f"{name}.", definitions, level=3)


def _key_table(title: str, table: _Schema, level: int) -> Iterator[str]:
    yield f"{'#' * level} {title}"
    if "description" in table:
        yield " ".join(table["description"].split())
    rows = []
    for key, schema in table["properties"].items():
        default = f"`{_spell(schema['default'])}`" if "default" in schema else ""
        meaning = schema.get("description", "Its keys follow." if _entry_of(schema) else "")
        rows.append(
            (f"`{key}`", _type(schema), "required" if key in table.get("required", ()) else default, meaning)
        )
    if rows:
        yield _table(("Key", "Type", "Default", "Meaning"), rows)


def _entry_of(schema: _Schema) -> _Schema | None:
    """The reference to the table that a key holds, alone or many times over."""
    return next(
        (each for each in (schema, schema.get("items"), _values_of(schema)) if each and "$ref" in each), None
    )


def _values_of(schema: _Schema) -> _Schema | None:
    values = next(iter(schema.get("patternProperties", {}).values()), schema.get("additionalProperties"))
    return values if isinstance(values, dict) else None


def _type(schema: _Schema) -> str:
    if choices := schema.get("enum") or schema.get("examples"):
        return ", ".join(f"`{_spell(each)}`" for each in choices) + ", or your own" * ("enum" not in schema)
    if "anyOf" in schema:
        return ", or ".join(dict.fromkeys(map(_type, schema["anyOf"])))
    if "prefixItems" in schema:
        return f"[{'; '.join(map(_type, schema['prefixItems']))}]"
    if inner := schema.get("items") or _values_of(schema):
        return f"{'list' if 'items' in schema else 'table'}, each {_type(inner)}"
    kind = (
        "path"
        if schema.get("format") == "path"
        else schema.get("type", "object" if "$ref" in schema else "any")
    )
    bounds = [f"{sign} {schema[key]:.12g}" for key, sign in _BOUNDS.items() if key in schema]
    return f"{_TYPE_WORDS.get(kind, kind)} {', '.join(bounds)}".rstrip()


def _spell(value: object) -> str:
    if isinstance(value, dict):
        return (
            "{"
            + ", ".join(f"{key} = {_spell(each)}" for key, each in value.items() if each is not None)
            + "}"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_spell, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else json.dumps(value)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(_table_cell, line))} |" for line in lines)


def _table_cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


PAGES: dict[str, Callable[[], Iterator[str]]] = {"signals.md": _signals, "configuration.md": _keys}


def page(name: str) -> str:
    """The page as it ought to be."""
    introduction = (DOCS / name).read_text("utf-8").partition(MARKER)[0].rstrip()
    return "\n\n".join([introduction, MARKER, *PAGES[name]()]) + "\n"


if __name__ == "__main__":
    for each in PAGES:
        write_file(DOCS / each, page(each).encode())
        print(f"Wrote {DOCS / each}")
