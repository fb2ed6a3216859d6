"""Turns a plant file and its ``--set`` options into a Plant, or into an error that says where to look."""

import copy
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from twin import cells
from twin.core.errors import InputError, suggest
from twin.core.settings import KeyFault
from twin.files import toml
from twin.links.protocols import address_map, all_protocols
from twin.runtime.plant.raw_io import check_raw_io, handshake_keys
from twin.runtime.plant.tables import Plant

_ERRORS_SHOWN = 10
_IN_TOML_WORDS = {
    **dict.fromkeys(("dict_type", "model_type", "model_attributes_type"), "should be a table"),
    **dict.fromkeys(("tuple_type", "list_type"), "should be a list in square brackets"),
    "path_type": "should be a path in quotes",
}
_NAME = "should be a letter and then up to 31 letters, digits, - or _"
PATTERNS_IN_WORDS = {
    "cells": _NAME,
    "links": _NAME,
    "class_shares": "should be a capital letter and then capitals or digits, such as A1",
    "client_id": "should be 1 to 100 characters, none of them NUL",
    "date": "should be made of yyyy, yy, MM, dd, HH, mm, ss and SSS, with - . : / T or a space between",
    "label_format": "should hold {} where the label goes",
    "template": 'should hold one run of #, a # for each digit, such as "LANE##"',
    "topic_prefix": "should be the start of a topic: not empty, with no #, + or NUL, and no $ at its start",
}
"""By key. For a table whose entries the user names, it is those names that must fit."""


class _Change(NamedTuple):
    """One override. ``text`` is that of its ``file``, or without one the value as it was typed."""

    key: list[str]
    value: object
    file: Path | None
    text: str


def examples() -> dict[str, Path]:
    """The shipped plants: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parents[2]
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "config"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_plant(plant: str | Path) -> Path:
    path, shipped = Path(plant), examples()
    if str(plant) in shipped and not path.is_file():
        return shipped[str(plant)]
    if not os.path.lexists(path):
        raise InputError(f"no such file, and no such example; {suggest(path.stem, shipped)}", plant)
    return path


def load_plant(plant: str | Path, overrides: Sequence[str] = ()) -> Plant:
    """``plant`` is a path or the name of an example; each override is ``KEY=VALUE``."""
    path = find_plant(plant)
    text = toml.read_text(path)
    return build_plant(toml.parse(text, path), overrides, file=path, text=text)


def build_plant(
    document: dict[str, Any], overrides: Sequence[str] = (), *, file: Path | None = None, text: str = ""
) -> Plant:
    document = copy.deepcopy(document)
    declared = {name: set(document[name]) for name in ("cells", "links") if type(document.get(name)) is dict}
    changes = [change for override in overrides for change in _changes(override)]
    _apply(changes, document)

    def blame(key: toml.Key, cause: str) -> InputError:
        names = [str(part) for part in key]
        related = [each for each in changes if names and names[: len(each.key)] == each.key[: len(names)]]
        if not related and len(names) == 3 and names[0] in declared and names[1] not in declared[names[0]]:
            # An override has made a new cell or link, most likely by misspelling an old one.
            related, key = [each for each in changes if each.key[:2] == names[:2]], names[:2]
            hint = f"; {suggest(names[1], declared[names[0]])}" if declared[names[0]] else ""
            cause = f"is not in the plant, and a new one needs the key {names[2]}{hint}"
        if related and related[-1].file is None:
            return InputError(cause, f"{file or 'plant'} with --set", toml.join_key(key))
        source, its_text = (related[-1].file, related[-1].text) if related else (file, text)
        line = toml.line_of(its_text, key)
        return InputError(cause, source or "plant", (f"line {line}: " if line else "") + toml.join_key(key))

    try:
        plant = Plant.model_validate(document, context={"folder": file.parent.absolute() if file else Path()})
    except ValidationError as invalid:
        errors = [blame(*_explain(error, document)) for error in invalid.errors()[:_ERRORS_SHOWN]]
        first = errors[0]
        raise InputError("\n".join([first.cause, *map(str, errors[1:])]), first.file, first.place) from None
    for key in _flags_taken_for_numbers(document, plant):
        raise blame(key, "should be a number, not true or false")
    for name, layouts in plant.layouts_by_link().items():
        try:
            address_map(handshake_keys(plant, name), layouts).check()
        except InputError as error:
            raise blame(["links", name, *toml.split_key(error.place)], error.cause) from None
    try:
        check_raw_io(plant)
    except KeyFault as fault:
        raise blame(fault.key, str(fault)) from None
    return plant


def _changes(override: str) -> list[_Change]:
    """``@FILE`` stands for every key of a TOML file."""
    if not override.startswith("@"):
        key, value = toml.parse_assignment(override)
        return [_Change(key, value, None, override.partition("=")[2].strip())]
    path = Path(override[1:])
    text = toml.read_text(path)
    return [_Change(key, value, path, text) for key, value in toml.leaves(toml.parse(text, path))]


def _apply(changes: list[_Change], document: dict[str, Any]) -> None:
    for key, value, file, text in changes:
        field = _fields_of(key[:-1], document).get(key[-1])
        types = set(_types_in(field.annotation)) - {type(None)} if field else set()
        if file is None and types in ({str}, {Path}) and not isinstance(value, str):
            value = text  # a name such as 7 or 2025-01-31 only looks like something else
        if Path in types and isinstance(value, str) and not value.startswith("~"):
            # A path starts from where it was written, not from the plant file that it overrides.
            value = str((file.parent if file else Path()).absolute() / value.replace("\\", "/"))
        toml.assign(document, key, value)


def _flags_taken_for_numbers(given: object, taken: object, key: toml.Key = ()) -> Iterator[toml.Key]:
    """pydantic reads ``lanes = true`` as one lane."""
    if isinstance(taken, BaseModel):
        taken = {each.alias or name: getattr(taken, name) for name, each in type(taken).model_fields.items()}
    if isinstance(given, dict) and isinstance(taken, dict):
        for name, value in given.items():
            yield from _flags_taken_for_numbers(value, taken.get(name), (*key, name))
    elif isinstance(given, list) and isinstance(taken, list | tuple):
        for number, (value, result) in enumerate(zip(given, taken, strict=False)):
            yield from _flags_taken_for_numbers(value, result, (*key, number))
    elif isinstance(given, bool) and type(taken) in (int, float):
        yield key


def _explain(error: ErrorDetails, document: dict[str, Any]) -> tuple[toml.Key, str]:
    key = [part for part in error["loc"] if part != "[key]"]
    fault = error.get("ctx", {}).get("error")
    if isinstance(fault, KeyFault):
        return [*key, *fault.key], str(fault)
    if fault is not None:
        return key, str(fault)
    if error["type"] == "extra_forbidden":
        known = _fields_of(key[:-1], document)
        return key, "unknown key" + (f"; {suggest(str(key[-1]), known)}" if known else "")
    if error["type"] == "missing":
        return key, "missing"
    if error["type"] == "string_pattern_mismatch":
        is_name = "[key]" in error["loc"]
        wanted = PATTERNS_IN_WORDS.get(str(key[-2] if is_name else key[-1]), error["msg"])
        return key, f"{'its name ' * is_name}{wanted}, not {error['input']!r:.60}"
    wanted = _IN_TOML_WORDS.get(error["type"]) or error["msg"].removeprefix("Input ")
    return key, f"{wanted}, not {error['input']!r:.60}"


def _fields_of(table: toml.Key, document: dict[str, Any]) -> dict[str, FieldInfo]:
    """The keys that the table at this place may have. Empty if the user chooses them."""
    annotations: list[Any] = [Plant]
    for depth, part in enumerate(table):
        if depth == 1 and table[0] == "cells":
            with suppress(KeyError, TypeError):
                kind = document["cells"][part]["kind"]
                annotations = [cells.kind_named(kind).config] if kind in cells.NAMES else []
        elif depth == 1 and table[0] == "links":  # a later override may yet change its protocol
            annotations = [protocol.config for protocol in all_protocols().values()]
        elif fields := [each[str(part)] for each in map(_declared, annotations) if str(part) in each]:
            annotations = [field.annotation for field in fields]
        else:  # an entry of a table of tables, or an element of an array
            annotations = [each for outer in annotations for each in _types_in(outer) if _is_model(each)]
    return {name: field for annotation in annotations for name, field in _declared(annotation).items()}


def _declared(annotation: Any) -> dict[str, FieldInfo]:
    options = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    models = filter(_is_model, options)
    return {field.alias or name: field for model in models for name, field in model.model_fields.items()}


def _is_model(annotation: Any) -> bool:
    return (
        get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel)
    )


def _types_in(annotation: Any) -> Iterator[Any]:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin not in (Annotated, Union, UnionType):
        yield origin or annotation
    for part in parts[:1] if origin is Annotated else parts:
        yield from _types_in(part)
