"""The JSON Schema of plant files, for editors and for the reference page."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from twin import cells
from twin.runtime.plant import Plant


class _ForToml(GenerateJsonSchema):
    """TOML has no null: an optional key is left out."""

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


def plant_schema() -> dict[str, Any]:
    """It judges keys one by one. Rules between keys are left to ``twin check``."""
    configs = {name: cells.kind_named(name).config for name in cells.NAMES}
    models: list[type[BaseModel]] = [Plant, *configs.values()]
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
    for table in ("links", "cells"):
        plant["properties"][table]["additionalProperties"] = False
    return {
        "$schema": _ForToml.schema_dialect,
        **plant,
        "title": "warehouse-twin plant",
        "$defs": definitions,
    }
