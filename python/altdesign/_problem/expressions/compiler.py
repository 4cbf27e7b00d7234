"""Turns a syntax tree into tape operations. Whatever is not listed here is refused."""

from __future__ import annotations

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

from altdesign import _limits
from altdesign._errors import ProblemError, did_you_mean
from altdesign._problem.spec import shown, to_number

from .functions import FUNCTIONS
from .habits import function_remedy, name_remedy
from .syntax import parse, quoted
from .tape import Tape, Value, run

_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.Pow: "pow"}
_CONDITIONS = {"less", "less_equal", "equal", "not_equal", "and", "or", "not"}


@dataclass(frozen=True)
class Label:
    """A text factor, whose value is the index of its level."""

    name: str
    index: Value
    levels: tuple[str, ...]

    def equals(self, level: str) -> Value:
        if level not in self.levels:
            raise ProblemError(f"{self.name} has no level {shown(level)}. {did_you_mean(level, self.levels)}")
        return self.index.equals(self.levels.index(level))


Names = Mapping[str, Value | Label]
_Operand = Value | Label | str


def compile_expression(text: str, tape: Tape, names: Names) -> Value:
    """Appends the steps of `text` to the tape, and returns the last."""
    return _Compiler(text, tape, names).number(parse(text))


def compile_condition(text: str, tape: Tape, names: Names) -> Value:
    """The same for an expression that must be true or false, which a tape gives as 1 or 0."""
    value = _Compiler(text, tape, names).number(parse(text))
    if value.op not in _CONDITIONS:
        raise ProblemError(
            f"{shown(text)} is not a condition. Compare it with something, as in 'a + b <= 1'."
        )
    return value


def constant_value(node: ast.expr, text: str) -> float:
    """The value of a part of `text` that reads no names."""
    tape = Tape(0)
    return float(run(tape.finish([_Compiler(text, tape, {}).number(node)]), [])[0])


def _remedy(function: str, arguments: list[ast.expr]) -> str | None:
    """Only a name is quoted, as an argument may be of any length."""

    def short(node: ast.expr) -> str:
        if isinstance(node, ast.Name):
            return quoted(node.id)
        return "[...]" if isinstance(node, ast.List | ast.Tuple) else "..."

    return function_remedy(function, list(map(short, arguments)))


@dataclass
class _Compiler:
    """Walks the tree of one expression. `text` is kept for messages."""

    text: str
    tape: Tape
    names: Names
    depth: int = 0

    def fault(self, cause: str) -> ProblemError:
        return ProblemError(f"in {shown(self.text)}, {cause}")

    def number(self, node: ast.expr) -> Value:
        """Compiles a node that must not be text."""
        operand = self.operand(node)
        if isinstance(operand, Label):
            example = f"{quoted(operand.name)} == {operand.levels[0]!r}"
            raise self.fault(
                f"{operand.name} has text levels, so it is not a number. Compare it, as in {example}."
            )
        if isinstance(operand, str):
            raise self.fault(
                f"the text {shown(operand)} is not a number. A name with spaces goes in `backticks`."
            )
        return operand

    def operand(self, node: ast.expr) -> _Operand:
        """Compiles any node, within the limit on nesting."""
        self.depth += 1
        if self.depth > _limits.EXPRESSION_NESTING:
            raise self.fault(
                f"the nesting is deeper than the limit of {_limits.EXPRESSION_NESTING}. Simplify it."
            )
        operand = self.visit(node)
        self.depth -= 1
        return operand

    def visit(self, node: ast.expr) -> _Operand:
        apply = self.tape.apply
        match node:
            case ast.Constant(value=str() as text):
                return text
            case ast.Constant(value=int() | float() as value):
                # Adding 0 makes a number of True and False.
                return self.tape.constant(to_number(value + 0))
            case ast.Name(id=name):
                return self.name(name)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.number(node.operand)
            case ast.UnaryOp(op=ast.USub() | ast.Not()):
                return apply("neg" if isinstance(node.op, ast.USub) else "not", self.number(node.operand))
            case ast.BinOp():
                return self.chain(node)
            case ast.BoolOp():
                op = "and" if isinstance(node.op, ast.And) else "or"
                return self.join(op, [self.condition(value) for value in node.values])
            case ast.Compare():
                # a < b < c is a < b and b < c.
                pairs = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
                return self.join("and", [self.compare(*pair) for pair in pairs])
            case ast.IfExp():
                return apply("where", *map(self.number, (node.test, node.body, node.orelse)))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self.call(name, node.args)
            case ast.Tuple():
                raise self.fault("there is a stray comma. Write decimals with a point.")
        raise self.fault(
            "there is Python code that is not allowed. Use only arithmetic on names and numbers."
        )

    def name(self, name: str) -> _Operand:
        if name in self.names:
            return self.names[name]
        if name == "pi":
            return self.tape.constant(math.pi)
        if any(isinstance(item, Label) and name in item.levels for item in self.names.values()):
            raise self.fault(f"the level {name} needs quotes: {name!r}.")
        fix = name_remedy(name) or did_you_mean(name, self.names)
        if name.partition(".")[0] in self.names:
            fix = f"Python's attributes are not allowed. {fix}"
        raise self.fault(f"the name {shown(name)} is unknown. {fix}")

    def condition(self, node: ast.expr) -> Value:
        value = self.number(node)
        if value.op not in _CONDITIONS:
            raise self.fault("`and` and `or` join comparisons. Write each in full, as in 'a == 1 or a == 2'.")
        return value

    def join(self, op: str, values: list[Value]) -> Value:
        return reduce(lambda left, right: self.tape.apply(op, left, right), values)

    def chain(self, node: ast.BinOp) -> Value:
        """A long sum leans to the left in the tree, and should not count as nesting."""
        steps = [node]
        while isinstance(steps[-1].left, ast.BinOp):
            steps.append(steps[-1].left)
        value = self.number(steps[-1].left)
        for step in reversed(steps):
            value = self.arithmetic(value, step.op, self.number(step.right))
        return value

    def arithmetic(self, left: Value, op: ast.operator, right: Value) -> Value:
        if type(op) in _ARITHMETIC:
            return self.tape.apply(_ARITHMETIC[type(op)], left, right)
        if isinstance(op, ast.FloorDiv | ast.Mod):
            quotient = self.tape.apply("floor", left / right)
            return quotient if isinstance(op, ast.FloorDiv) else left - quotient * right
        if isinstance(op, ast.BitAnd | ast.BitOr) and {left.op, right.op} <= _CONDITIONS:
            return self.tape.apply("and" if isinstance(op, ast.BitAnd) else "or", left, right)
        raise self.fault("an operator is not allowed. Use + - * / **, and the words `and` and `or`.")

    def call(self, name: str, arguments: list[ast.expr]) -> Value:
        if name not in FUNCTIONS:
            fix = _remedy(name, arguments) or did_you_mean(name, FUNCTIONS)
            if name in self.names:
                fix = f"For a product, write {name} * (...)."
            elif (bare := name.rpartition(".")[2]) in FUNCTIONS and not _remedy(name, arguments):
                raise self.fault(f"functions need no module in front. Write {bare}(...).")
            raise self.fault(f"{shown(name)} is not an allowed function. {fix}")
        expected, build = FUNCTIONS[name]
        if len(arguments) != expected and not (expected is None and len(arguments) >= 2):
            cause = f"{name} takes {expected or 'at least 2'} argument(s), not {len(arguments)}."
            raise self.fault(f"{cause} {_remedy(name, arguments) or ''}".rstrip())
        return build(*map(self.number, arguments))

    def compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Value:
        if isinstance(op, ast.Lt | ast.LtE):
            return self.below(self.number(left), self.number(right), strictly=isinstance(op, ast.Lt))
        if isinstance(op, ast.Gt | ast.GtE):
            return self.below(self.number(right), self.number(left), strictly=isinstance(op, ast.Gt))
        choices = [right]
        if isinstance(op, ast.In | ast.NotIn):
            if not isinstance(right, ast.List | ast.Tuple | ast.Set) or not right.elts:
                raise self.fault("`in` needs a list, as in \"salt in ['KCl', 'NaCl']\".")
            choices = right.elts
        subject = self.operand(left)
        found = self.join("or", [self.equal(subject, self.operand(choice)) for choice in choices])
        return found if isinstance(op, ast.Eq | ast.In) else self.tape.apply("not", found)

    def below(self, left: Value, right: Value, *, strictly: bool) -> Value:
        return self.tape.apply("less" if strictly else "less_equal", left, right)

    def equal(self, left: _Operand, right: _Operand) -> Value:
        match left, right:
            case Value(), Value():
                return left.equals(right)
            case (Label() as factor, str() as level) | (str() as level, Label() as factor):
                return factor.equals(level)
            case Label(), Label():
                shared = [level for level in left.levels if level in right.levels]
                both = [self.tape.apply("and", left.equals(level), right.equals(level)) for level in shared]
                if both:
                    return self.join("or", both)
                raise self.fault(f"{left.name} and {right.name} have no level in common.")
        raise self.fault(
            "only a factor with text levels can be compared with text, and its levels need quotes."
        )
