"""A file's model as a JSON Schema for TOML editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from cellctl.cell.document import Table


class _ForToml(GenerateJsonSchema):
    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        """TOML has no null: a key is left out instead."""
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        """An editor types a default in, so it must be one that the file allows. Models hold "2 s" as 2.0."""
        inner = self.generate_inner(schema["schema"])
        default = schema.get("default")
        if isinstance(default, int | float) and inner.get("type") == "string":
            return inner | {"default": f"{default:.15g} s"}
        return inner | {"default": default} if isinstance(default, str | int | float) else inner

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema(model: type[Table], title: str) -> dict[str, Any]:
    schema = model.model_json_schema(schema_generator=_ForToml)
    schema["properties"]["format"] |= {"minimum": 1}
    return {"$schema": _ForToml.schema_dialect} | schema | {"title": title}
