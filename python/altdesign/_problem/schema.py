"""The JSON Schema of the problem file."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from .problem import Problem
from .spec import plain


class _FileSchema(GenerateJsonSchema):
    def encode_default(self, dft: Any) -> Any:
        return plain(dft)

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def problem_schema() -> dict[str, Any]:
    """The JSON Schema of a problem file. Editors can use it to complete and check keys."""
    schema = Problem.model_json_schema(schema_generator=_FileSchema)
    schema["properties"]["$schema"] = {"type": "string"}
    return {"$schema": _FileSchema.schema_dialect, **schema}
