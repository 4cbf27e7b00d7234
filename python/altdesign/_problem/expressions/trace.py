"""Recovers the expression that a Python function computes, by calling it on symbols."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from altdesign import _limits
from altdesign._errors import ProblemError

from .compiler import Label, compile_expression
from .functions import FUNCTIONS
from .syntax import quoted
from .tape import Tape, Value, run

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(9)
# NumPy's name for each operator: its sign, how tightly it binds, and Python's name for it.
_OPERATORS = {
    "add": ("+", _SUM, "add"),
    "subtract": ("-", _SUM, "sub"),
    "multiply": ("*", _PRODUCT, "mul"),
    "divide": ("/", _PRODUCT, "truediv"),
    "floor_divide": ("//", _PRODUCT, "floordiv"),
    "remainder": ("%", _PRODUCT, "mod"),
    "power": ("**", _POWER, "pow"),
    "less": ("<", _COMPARISON, "lt"),
    "less_equal": ("<=", _COMPARISON, "le"),
    "greater": (">", _COMPARISON, "gt"),
    "greater_equal": (">=", _COMPARISON, "ge"),
    "equal": ("==", _COMPARISON, "eq"),
    "not_equal": ("!=", _COMPARISON, "ne"),
    "logical_and": ("and", _AND, "and"),
    "logical_or": ("or", _OR, "or"),
}


class Untraceable(Exception):
    """Says why a function has no expression."""


class _Symbol:
    """Stands for an array, and records what is done to it."""

    def __init__(self, text: str, binding: int = _ATOM) -> None:
        if len(text) > _limits.EXPRESSION_CHARACTERS:
            raise Untraceable("its expression would be too long")
        self.text, self.binding = text, binding

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    def __neg__(self) -> _Symbol:
        return _Symbol(f"-{self.within(_POWER)}", _SIGN)

    def __pos__(self) -> _Symbol:
        return self

    def __invert__(self) -> _Symbol:
        return _Symbol(f"not {self.within(_ATOM)}", _NOT)

    def __abs__(self) -> _Symbol:
        return _apply("abs", self)

    def __bool__(self) -> NoReturn:
        raise Untraceable("it branches on a value; use numpy.where, minimum or maximum")

    def __float__(self) -> NoReturn:
        raise Untraceable("it needs a plain number; use numpy's functions, not math's")

    def __array__(self, *args: Any, **keys: Any) -> NoReturn:
        raise Untraceable("it needs a real array")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keys: Any) -> _Symbol:
        return self.__array_function__(
            ufunc, (), operands, keys if method == "__call__" else {"method": method}
        )

    def __array_function__(self, function: Any, types: Any, operands: Any, keys: Any) -> _Symbol:
        if keys:
            raise Untraceable(f"it calls {function.__name__} with options")
        return _apply(function.__name__, *operands)


def _symbol(value: Any) -> _Symbol:
    if isinstance(value, _Symbol):
        return value
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        return _Symbol(repr(value))
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise Untraceable(f"it uses a value of type {type(value).__name__} that is not one finite number")
    text = repr(float(value)).removesuffix(".0")
    return _Symbol(text, _SIGN if text.startswith("-") else _ATOM)


def _apply(name: str, *values: Any) -> _Symbol:
    operands = [_symbol(value) for value in values]
    if name in _OPERATORS:
        sign, binding, _ = _OPERATORS[name]
        left, right = operands
        leans_left = binding not in (_POWER, _COMPARISON)
        return _Symbol(
            f"{left.within(binding + (not leans_left))} {sign} {right.within(binding + 1)}", binding
        )
    if name in FUNCTIONS:
        return _Symbol(f"{name}({', '.join(operand.text for operand in operands)})")
    if name in _REWRITTEN:
        return _REWRITTEN[name](*operands)
    raise Untraceable(f"it calls {name}, which expressions do not have")


_REWRITTEN: dict[str, Callable[..., _Symbol]] = {
    "negative": _Symbol.__neg__,
    "logical_not": _Symbol.__invert__,
    "square": lambda x: _apply("power", x, 2),
    "reciprocal": lambda x: _apply("divide", 1, x),
    "exp2": lambda x: _apply("power", 2, x),
    "float_power": lambda x, y: _apply("power", x, y),
    "ones_like": lambda x: _symbol(1),
    "zeros_like": lambda x: _symbol(0),
}

for _name, (_, _binding, _method) in _OPERATORS.items():
    setattr(_Symbol, f"__{_method}__", lambda left, right, name=_name: _apply(name, left, right))
    if _binding != _COMPARISON:
        setattr(_Symbol, f"__r{_method}__", lambda right, left, name=_name: _apply(name, left, right))


def arguments_of(function: Callable[..., Any], available: list[str]) -> list[str]:
    """The names to call `function` with: those it requires, and those of `available` that it accepts."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise ProblemError("the function's arguments have no names. Wrap it in a def or a lambda.") from None
    names = []
    for parameter in parameters:
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.VAR_POSITIONAL):
            raise ProblemError("the function must take its arguments by name. Wrap it in a def or a lambda.")
        if parameter.kind is parameter.VAR_KEYWORD:
            names += [name for name in available if name not in names]
        elif parameter.default is parameter.empty or parameter.name in available:
            names.append(parameter.name)
    return names


def trace(function: Callable[..., Any], trial: Mapping[str, NDArray[Any]]) -> str:
    """The function's expression, once it is seen to agree with the function on the `trial` values."""
    names = arguments_of(function, list(trial))
    try:
        with np.errstate(all="ignore"):
            text = _symbol(function(**{name: _Symbol(quoted(name)) for name in names})).text
            if not set(names) <= set(trial):
                return text  # Compiling it names what is unknown.
            direct = np.asarray(function(**{name: trial[name].copy() for name in names}), dtype=float)
            traced = _evaluate(text, trial)
            size = np.abs(traced[np.isfinite(traced)])
            floor = 1e-12 * float(np.median(size)) if size.size else 0.0
            agrees = np.allclose(traced, direct, rtol=1e-8, atol=floor, equal_nan=True)
    except (Untraceable, ProblemError) as error:
        raise Untraceable(str(error).rstrip(".")) from None
    except Exception as error:
        raise Untraceable(f"it raised {type(error).__name__} when it was tried") from None
    if not agrees:
        raise Untraceable("it gives other values on arrays than its trace does")
    return text


def _evaluate(text: str, trial: Mapping[str, NDArray[Any]]) -> NDArray[np.float64]:
    tape = Tape(len(trial))
    names: dict[str, Value | Label] = dict(zip(trial, tape.inputs, strict=True))
    columns = list(trial.values())
    for index, (name, column) in enumerate(trial.items()):
        if column.dtype.kind == "U":
            levels, columns[index] = np.unique(column, return_inverse=True)
            names[name] = Label(name, tape.inputs[index], tuple(levels.tolist()))
    return run(tape.finish([compile_expression(text, tape, names)]), columns)[0]
