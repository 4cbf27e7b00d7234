"""An expression as the value of a key."""

from typing import Annotated, Any

from altdesign._errors import ProblemError
from altdesign._problem.spec import is_number, parsed_by, shown, to_number

from .syntax import parse


def to_expression(value: Any) -> str:
    """The text of an expression, once its syntax is checked. A number is an expression too."""
    if is_number(value):
        return repr(to_number(value)).removesuffix(".0")
    if not isinstance(value, str):
        raise ProblemError(f"expected an expression in quotes, but got {shown(value)}.")
    parse(value)
    return value


Expression = Annotated[str, parsed_by(to_expression, str | float)]
