"""Arithmetic written by users: parsed or traced, and never run as Python."""

from .compiler import Label, Names, compile_condition, compile_expression, constant_value
from .field import Expression, to_expression
from .syntax import mask_names, names_in, parse, quoted
from .tape import Tape, TapePlan, Value, run, run_in_pieces
from .trace import Untraceable, arguments_of, trace

__all__ = [
    "Expression",
    "Label",
    "Names",
    "Tape",
    "TapePlan",
    "Untraceable",
    "Value",
    "arguments_of",
    "compile_condition",
    "compile_expression",
    "constant_value",
    "mask_names",
    "names_in",
    "parse",
    "quoted",
    "run",
    "run_in_pieces",
    "to_expression",
    "trace",
]
