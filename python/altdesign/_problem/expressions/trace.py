"""Recovers the expression that a Python function computes, by calling it on symbols."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from enum import IntEnum, auto
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from altdesign import _limits
from altdesign._errors import ProblemError

from .compiler import Label, compile_expression
from .functions import FUNCTIONS
from .syntax import quoted
from .tape import Tape, Value, run

# A trace must agree with its function to this relative error; near 0, to this fraction of a typical value.
_RELATIVE_TOLERANCE = 1e-8
_ABSOLUTE_TOLERANCE = 1e-12


class _Precedence(IntEnum):
    """Python's, from the loosest to the tightest."""

    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARISON = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGN = auto()
    POWER = auto()
    ATOM = auto()


class _Operator(NamedTuple):
    sign: str
    precedence: _Precedence
    #: Of its special method, without the underscores.
    method: str


# By NumPy's name for each.
_OPERATORS = {
    "add": _Operator("+", _Precedence.SUM, "add"),
    "subtract": _Operator("-", _Precedence.SUM, "sub"),
    "multiply": _Operator("*", _Precedence.PRODUCT, "mul"),
    "divide": _Operator("/", _Precedence.PRODUCT, "truediv"),
    "floor_divide": _Operator("//", _Precedence.PRODUCT, "floordiv"),
    "remainder": _Operator("%", _Precedence.PRODUCT, "mod"),
    "power": _Operator("**", _Precedence.POWER, "pow"),
    "less": _Operator("<", _Precedence.COMPARISON, "lt"),
    "less_equal": _Operator("<=", _Precedence.COMPARISON, "le"),
    "greater": _Operator(">", _Precedence.COMPARISON, "gt"),
    "greater_equal": _Operator(">=", _Precedence.COMPARISON, "ge"),
    "equal": _Operator("==", _Precedence.COMPARISON, "eq"),
    "not_equal": _Operator("!=", _Precedence.COMPARISON, "ne"),
    "logical_and": _Operator("and", _Precedence.AND, "and"),
    "logical_or": _Operator("or", _Precedence.OR, "or"),
}


class Untraceable(Exception):
    """Says why a function has no expression."""


class _Symbol:
    """Stands for an array, and records what is done to it."""

    def __init__(self, text: str, precedence: int = _Precedence.ATOM) -> None:
        if len(text) > _limits.EXPRESSION_CHARACTERS:
            raise Untraceable("its expression would be too long")
        self.text = text
        self.precedence = precedence

    def within(self, precedence: int) -> str:
        """Its text, in parentheses if it binds more loosely than its place needs."""
        return self.text if self.precedence >= precedence else f"({self.text})"

    def __neg__(self) -> _Symbol:
        return _Symbol(f"-{self.within(_Precedence.POWER)}", _Precedence.SIGN)

    def __pos__(self) -> _Symbol:
        return self

    def __invert__(self) -> _Symbol:
        return _Symbol(f"not {self.within(_Precedence.ATOM)}", _Precedence.NOT)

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
    return _Symbol(text, _Precedence.SIGN if text.startswith("-") else _Precedence.ATOM)


def _apply(name: str, *values: Any) -> _Symbol:
    operands = [_symbol(value) for value in values]
    if name in _OPERATORS:
        operator = _OPERATORS[name]
        left, right = operands
        tighter = operator.precedence + 1
        # (a - b) - c needs no parentheses, but (a ** b) ** c and (a < b) < c do.
        groups_left = operator.precedence not in (_Precedence.POWER, _Precedence.COMPARISON)
        left_text = left.within(operator.precedence if groups_left else tighter)
        return _Symbol(f"{left_text} {operator.sign} {right.within(tighter)}", operator.precedence)
    if name in FUNCTIONS:
        return _Symbol(f"{name}({', '.join(operand.text for operand in operands)})")
    if name in _REWRITTEN:
        return _REWRITTEN[name](*operands)
    raise Untraceable(f"it calls {name}, which expressions do not have")


# NumPy's functions that expressions spell in another way.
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

# Gives symbols Python's operators: __add__, __radd__ and so on.
for _name, _operator in _OPERATORS.items():
    setattr(_Symbol, f"__{_operator.method}__", lambda left, right, name=_name: _apply(name, left, right))
    if _operator.precedence != _Precedence.COMPARISON:
        setattr(
            _Symbol, f"__r{_operator.method}__", lambda right, left, name=_name: _apply(name, left, right)
        )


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
            floor = _ABSOLUTE_TOLERANCE * float(np.median(size)) if size.size else 0.0
            agrees = np.allclose(traced, direct, rtol=_RELATIVE_TOLERANCE, atol=floor, equal_nan=True)
    except (Untraceable, ProblemError) as error:
        raise Untraceable(str(error).rstrip(".")) from None
    except Exception as error:
        raise Untraceable(f"it raised {type(error).__name__} when it was tried") from None
    if not agrees:
        raise Untraceable("it gives other values on arrays than its trace does")
    return text


def _evaluate(text: str, trial: Mapping[str, NDArray[Any]]) -> NDArray[np.float64]:
    """The expression at the trial values, among which a column of text is a text factor."""
    tape = Tape(len(trial))
    names: dict[str, Value | Label] = dict(zip(trial, tape.inputs, strict=True))
    columns = list(trial.values())
    for index, (name, column) in enumerate(trial.items()):
        if column.dtype.kind == "U":
            levels, columns[index] = np.unique(column, return_inverse=True)
            names[name] = Label(name, tape.inputs[index], tuple(levels.tolist()))
    return run(tape.finish([compile_expression(text, tape, names)]), columns)[0]
