"""The JSON Schema of plant files, for editors and for the reference page."""

import ast
import inspect
from itertools import pairwise
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from twin import cells
from twin.core.settings import Settings
from twin.links import SCHEMES
from twin.links.protocols import all_protocols
from twin.runtime.plant.tables import Plant


class _ForToml(GenerateJsonSchema):
    """TOML has no null: an optional key is left out."""

    def model_schema(self, schema: Any) -> dict[str, Any]:
        described, docstrings = super().model_schema(schema), _docstrings(schema["cls"])
        for name, field in schema["cls"].model_fields.items():
            if name in docstrings:
                described["properties"][field.alias or name]["description"] = docstrings[name]
        return described

    def nullable_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> dict[str, Any]:
        described = super().default_schema(schema)
        if "default_factory" in schema and isinstance(made := schema["default_factory"](), dict):
            described["default"] = self.encode_default(made)
        elif described.get("default") is None or isinstance(schema["default"], BaseModel):
            described.pop("default", None)
        return described

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def sort(self, value: dict[str, Any], parent_key: str | None = None) -> dict[str, Any]:
        return value


def _docstrings(table: type[BaseModel]) -> dict[str, str]:
    """The text under each field. pydantic would read it at import, which slows the start of every command."""
    found = {}
    for base in (each for each in reversed(table.__mro__) if issubclass(each, Settings)):
        definition: Any = ast.parse(inspect.getsource(base)).body[0]
        for pair in pairwise(definition.body):
            match pair:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[name] = inspect.cleandoc(text)
    return found


def plant_schema() -> dict[str, Any]:
    """It judges keys one by one. Rules between keys are left to ``twin check``."""
    configs = {name: cells.kind_named(name).config for name in cells.NAMES}
    links = {name: protocol.config for name, protocol in all_protocols().items()}
    models: list[type[BaseModel]] = [Plant, *configs.values(), *links.values()]
    references, shared = models_json_schema(
        [(model, "validation") for model in models], schema_generator=_ForToml
    )
    definitions = shared["$defs"]
    plant = definitions.pop("Plant")
    (any_cell,) = plant["properties"]["cells"]["patternProperties"].values()
    del definitions[any_cell.pop("$ref").rpartition("/")[2]]
    any_cell |= {"type": "object", "required": ["kind"], "properties": {"kind": {"enum": list(configs)}}}
    any_cell["allOf"] = [
        {
            "if": {"required": ["kind"], "properties": {"kind": {"const": name}}},
            "then": references[config, "validation"],
        }
        for name, config in configs.items()
    ]
    (any_link,) = plant["properties"]["links"]["patternProperties"].values()
    del any_link["$ref"]  # its definition stays, for the reference page
    any_link |= {"type": "object", "required": ["url"]}
    any_link["allOf"] = [
        {
            "if": {
                "required": ["url"],
                "properties": {"url": {"pattern": f"^({'|'.join(SCHEMES[name])})://"}},
            },
            "then": references[config, "validation"],
        }
        for name, config in links.items()
    ]
    for table in ("links", "cells"):
        plant["properties"][table]["additionalProperties"] = False
    return {
        "$schema": _ForToml.schema_dialect,
        **plant,
        "title": "warehouse-twin plant",
        "$defs": definitions,
    }
