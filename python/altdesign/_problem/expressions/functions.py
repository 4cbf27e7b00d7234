"""The functions that an expression may call."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

from .tape import Value


class Function(NamedTuple):
    # None stands for two or more.
    arguments: int | None
    build: Callable[..., Value]


def _apply(op: str, first: Value, *rest: Value) -> Value:
    return first.tape.apply(op, first, *rest)


def _operation(op: str, arguments: int = 1) -> Function:
    return Function(arguments, lambda *values: _apply(op, *values))


def _folded(op: str) -> Function:
    """An operation on two values, extended to any number of them."""
    return Function(None, lambda *values: reduce(lambda left, right: _apply(op, left, right), values))


# Functions of one value that are operations of a tape.
_PLAIN = [
    "abs",
    "sign",
    "floor",
    "ceil",
    "sqrt",
    "exp",
    "expm1",
    "log",
    "log1p",
    "expit",
    "exprel",
    "erf",
    "ndtr",
]
_ANGULAR = ["sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh"]

FUNCTIONS: dict[str, Function] = {
    **{op: _operation(op) for op in _PLAIN + _ANGULAR},
    "log10": Function(1, lambda x: _apply("log", x) / math.log(10)),
    "log2": Function(1, lambda x: _apply("log", x) / math.log(2)),
    "logit": Function(1, lambda p: _apply("log", p) - _apply("log1p", p * -1)),
    "pow": _operation("pow", 2),
    "minimum": _folded("minimum"),
    "maximum": _folded("maximum"),
    "clip": Function(3, lambda x, low, high: _apply("minimum", _apply("maximum", x, low), high)),
    "where": _operation("where", 3),
}

# What C, R, NumPy and spreadsheets call the same functions.
_OTHER_NAMES = {
    "ln": "log",
    "min": "minimum",
    "max": "maximum",
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "power": "pow",
    "absolute": "abs",
    "fabs": "abs",
    "ifelse": "where",
}
FUNCTIONS |= {other: FUNCTIONS[name] for other, name in _OTHER_NAMES.items()}
