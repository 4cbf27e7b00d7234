"""The JSON Schema of the problem file."""

from typing import Any

from ._problem import Problem


def problem_schema() -> dict[str, Any]:
    """The JSON Schema of a problem file. Editors can use it to complete and check keys."""
    schema = Problem.model_json_schema()
    schema["properties"]["$schema"] = {"type": "string"}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
