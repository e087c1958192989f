"""The config's JSON Schema, for editors. `monitor check` has the last word."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from monitor.config.models import Main

# Other schemas may refer to ours, so its definitions keep their names whatever the classes' are.
_PUBLISHED_NAMES = {"HostSettings": "Hosts", "RetentionSettings": "Keeping"}


class _Schema(GenerateJsonSchema):
    def normalize_name(self, name: str) -> str:
        return super().normalize_name(_PUBLISHED_NAMES.get(name, name))

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> dict[str, Any]:
        result = super().default_schema(schema)
        return {key: value for key, value in result.items() if value is not None}


def json_schema() -> dict[str, Any]:
    return {
        "$schema": _Schema.schema_dialect,
        **Main.model_json_schema(schema_generator=_Schema),
        "patternProperties": {"^x-": {"description": "Ignored: a place for YAML anchors."}},
        "anyOf": [{"required": ["targets"]}, {"required": ["include"]}],
    }
