"""Turns a plant file and its ``--set`` options into a Plant, or into an error that says where to look."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

import twin
from twin import cells
from twin.core.errors import InputError, suggest
from twin.core.settings import KeyFault
from twin.files import toml
from twin.links.addresses import check_link
from twin.runtime.plant import Plant

_ERRORS_SHOWN = 10


def examples() -> dict[str, Path]:
    """The shipped plants: inside the package when installed, beside it in a checkout."""
    package = Path(twin.__file__).parent
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "config"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_plant(plant: str | Path) -> Path:
    path = Path(plant)
    if path.is_file() or str(plant) not in examples():
        if not path.exists():
            raise InputError(f"no such file, and no such example; {suggest(path.stem, examples())}", plant)
        return path
    return examples()[str(plant)]


def load_plant(plant: str | Path, overrides: Sequence[str] = ()) -> Plant:
    """``plant`` is a path or the name of an example; each override is ``KEY=VALUE``."""
    path = find_plant(plant)
    text = toml.read_text(path)
    return build_plant(toml.parse(text, path), overrides, file=path, text=text)


def build_plant(
    document: dict[str, Any], overrides: Sequence[str] = (), *, file: Path | None = None, text: str = ""
) -> Plant:
    document = copy.deepcopy(document)
    declared = set(document["cells"]) if isinstance(document.get("cells"), dict) else set()
    overridden = [toml.assign(document, assignment) for each in overrides for assignment in _expand(each)]

    def blame(key: toml.Key, cause: str) -> InputError:
        names = [str(part) for part in key]
        if any(names and names[: len(each)] == each[: len(names)] for each in overridden):
            if names[0] == "cells" and len(names) > 1 and declared and names[1] not in declared:
                cause += f" (the plant has no cell {names[1]!r}; {suggest(names[1], declared)})"
            return InputError(cause, f"{file or 'plant'} with --set", ".".join(names))
        line = toml.line_of(text, key)
        return InputError(cause, file or "plant", (f"line {line}: " if line else "") + ".".join(names))

    try:
        plant = Plant.model_validate(document, context={"folder": file.parent.absolute() if file else Path()})
    except ValidationError as invalid:
        errors = [blame(*_explain(error, document)) for error in invalid.errors()[:_ERRORS_SHOWN]]
        first = errors[0]
        raise InputError("\n".join([first.cause, *map(str, errors[1:])]), first.file, first.place) from None
    for name, layouts in plant.layouts_by_link().items():
        try:
            check_link(plant.links[name], layouts)
        except InputError as error:
            raise blame(["links", name, *toml.split_key(error.place)], error.cause) from None
    return plant


def _expand(override: str) -> list[str]:
    """``@FILE`` stands for every key of a TOML file."""
    if not override.startswith("@"):
        return [override]
    path = Path(override[1:])
    return toml.assignments(toml.parse(toml.read_text(path), path))


def _explain(error: ErrorDetails, document: dict[str, Any]) -> tuple[toml.Key, str]:
    key = [part for part in error["loc"] if part != "[key]"]
    fault = error.get("ctx", {}).get("error")
    if isinstance(fault, KeyFault):
        return [*key, *fault.key], str(fault)
    if fault is not None:
        return key, str(fault)
    if error["type"] == "extra_forbidden":
        known = _keys_of(key[:-1], document)
        return key, "unknown key" + (f"; {suggest(str(key[-1]), known)}" if known else "")
    if error["type"] == "missing":
        return key, "missing"
    if "[key]" in error["loc"] and error["type"] == "string_pattern_mismatch":
        return key, "a name is a letter and then up to 31 letters, digits, - or _"
    return key, f"{error['msg'].removeprefix('Input ')}, not {error['input']!r:.60}"


def _keys_of(table: toml.Key, document: dict[str, Any]) -> list[str]:
    """The keys that the table at this place may have."""
    model: type[BaseModel] = Plant
    for depth, part in enumerate(table):
        fields = {field.alias or name: field for name, field in model.model_fields.items()}
        if depth == 1 and table[0] == "cells":
            with suppress(KeyError, TypeError):
                model = cells.kind_named(document["cells"][part]["kind"]).config
        elif part in fields and not (depth == 1 and table[0] == "links"):
            model = _model_in(fields[str(part)].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
