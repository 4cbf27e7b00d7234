"""Reads the text of an expression into a syntax tree."""

from __future__ import annotations

import ast
import keyword
import re
from typing import NamedTuple

from altdesign import _limits
from altdesign._errors import ProblemError
from altdesign._problem.spec import shown

from .habits import syntax_remedy

# Python's reserved words that keep their meaning in an expression.
_WORDS = {"and", "or", "not", "in", "if", "else", "True", "False"}
# A letter, then letters, digits and combining accents.
_NAME = r"[^\W\d][\w\u0300-\u036f]*"
# R's names may have points in them, as flow.rate and x.1 do.
_DOTTED = rf"{_NAME}(?:\.\w[\w\u0300-\u036f]*)*"
# How people write operators, and how Python does.
_SYMBOLS = {
    "^": "**",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{MULTIPLICATION SIGN}": "*",
    "·": "*",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
}
# A quote that is not closed takes the rest, or each later one would be followed to the end as well.
_TOKEN = re.compile(
    r"""(?P<text>'(?:[^'\\]|\\.)*'?|"(?:[^"\\]|\\.)*"?)|"""
    rf"`(?P<quoted>[^`]+)`|(?P<name>{_DOTTED})|(?P<other>\s+|.)",
    re.DOTALL,
)


def quoted(name: str) -> str:
    """A name as an expression would spell it."""
    return name if re.fullmatch(_NAME, name) and name not in _WORDS else f"`{name}`"


class Masked(NamedTuple):
    source: str
    #: The name that each stand-in replaces.
    names: dict[str, str]


def mask_names(text: str) -> Masked:
    """Python source for `text`, with stand-ins such as _0_ for awkward names.

    Python would refuse or alter names in backticks or with points, words such as `lambda`, and some accents.
    """
    stand_ins: dict[str, str] = {}

    def rewrite(token: re.Match[str]) -> str:
        if token["text"]:
            return token["text"]
        if other := token["other"]:
            if other in "#`":
                raise ProblemError(f"{shown(text)} has a stray {other}. Remove it.")
            return " " if other.isspace() else _SYMBOLS.get(other, other)
        name = token["name"]
        # The rest of a number such as 1_000 or 1e5 looks like a name.
        is_in_number = bool(name) and text[token.start() - 1 : token.start()].isdigit()
        if name and (name in _WORDS or is_in_number or _is_plain(name)):
            return name
        stand_in = stand_ins.setdefault(name or token["quoted"], f"_{len(stand_ins)}_")
        # A formula sees a call only where the parenthesis follows at once.
        is_called = text.startswith("(", token.end()) and "." in (name or "")
        return f" {stand_in}" if is_called else f" {stand_in} "

    source = _TOKEN.sub(rewrite, text).strip()
    return Masked(source, {stand_in: name for name, stand_in in stand_ins.items()})


def _is_plain(name: str) -> bool:
    return name.isascii() and name.isidentifier() and not keyword.iskeyword(name) and not name.startswith("_")


def parse(text: str) -> ast.expr:
    """The tree of an expression, with the names as the user wrote them."""
    if len(text) > _limits.EXPRESSION_CHARACTERS:
        raise ProblemError(
            f"the expression is longer than the limit of {_limits.EXPRESSION_CHARACTERS:,} characters.",
            code="too_large",
        )
    source, names = mask_names(text)
    try:
        tree = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise ProblemError(
            "the expression is nested too deeply, or has too many terms. Simplify it."
        ) from None
    except (SyntaxError, ValueError) as error:
        raise ProblemError(f"cannot read {shown(text)}. {_advice(source, error)}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return tree


def _advice(source: str, error: Exception) -> str:
    if not source:
        return "It is empty."
    if "too many nested" in str(error):
        return f"It is nested more deeply than the limit of {_limits.EXPRESSION_NESTING}."
    if source.count("(") != source.count(")"):
        return "Its parentheses do not match."
    if "|" not in source and (remedy := syntax_remedy(source)):
        return remedy
    if re.search(r"(?<![<>=!])=(?!=)|~", source):
        return "Leave out any `y =` in front, and write == to compare."
    if re.search(r"&&|\|\||!(?!=)", source):
        return "Write `and`, `or` and `not`."
    return (
        "An expression is arithmetic over names, not Python code. "
        "Write * for every product, and put a name with spaces in `backticks`."
    )


def names_in(text: str, *, called: bool = False) -> list[str]:
    """The names whose values an expression reads, in order, and with `called` those of functions too."""
    nodes = list(ast.walk(parse(text)))
    skipped = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    skipped |= {node.func for node in nodes if isinstance(node, ast.Call) and not called}
    names = [node for node in nodes if isinstance(node, ast.Name) and node not in skipped]
    return list(dict.fromkeys(node.id for node in sorted(names, key=lambda node: node.col_offset)))
