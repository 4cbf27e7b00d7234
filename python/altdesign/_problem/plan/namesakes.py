"""Finds a designer's parameters that were meant to be the fitted model's, but are spelt otherwise.

Parameters are common by name. One that the designer lacks is compared with a draw from its own posterior,
so a slip of spelling hides all of the bias that the designer was written to show.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection

from altdesign._errors import Caution, listed
from altdesign._problem.losses import Loss
from altdesign._problem.models import Member

_GREEK = ("alpha", "beta", "gamma", "delta", "theta", "kappa", "lambda", "mu", "sigma", "tau", "phi")
# What people put beside a term's name to name its coefficient, and what they call an intercept.
_COEFFICIENT = "(?:b|beta|c|coef|coeff|theta|slope|effect)"
_INTERCEPT = re.compile(r"(?:[a-z]|beta|theta)0|b?(?:int|intercept|const|constant)")
# Shorter names that differ by one letter are different names, as ka and ke are.
_SHORTEST_MISSPELT = 4


def namesake_cautions(
    fitted: list[Member], designer: list[Member], loss: Loss, of_interest: Collection[str]
) -> list[Caution]:
    """One caution, about the first of the designer's members that seems to misname a parameter."""
    definition = loss._definition
    if not (definition.has_interest or definition.is_criterion):
        return []
    estimated = {name for member in fitted for name in member.own}
    for source in designer:
        unshared = [name for name in source.own if name not in estimated]
        for member in fitted:
            # The information of a linear model does not depend on its coefficients.
            if not _can_misname(member, source) or (definition.is_criterion and _is_linear(member)):
                continue
            wanted = [name for name in member.own if name in of_interest]
            lacking = [name for name in wanted if name not in source.own]
            # A designer that shares some names has probably left out the others on purpose.
            tests: list[_Test] = _tests(member, source) if lacking == wanted else [_same_letters]
            if pairs := _pairs(lacking, unshared, tests):
                return [_caution(pairs, member, source, loss)]
    return []


def _is_linear(member: Member) -> bool:
    return bool(member.mean["kind"] == "linear")


def _can_misname(member: Member, source: Member) -> bool:
    """The package itself names a spline's coefficients, and those of terms."""
    has_spline = any(_is_linear(each) and not each.has_terms for each in (member, source))
    return not has_spline and not (member.has_terms and source.has_terms)


_Test = Callable[[str, str], bool]


def _tests(member: Member, source: Member) -> list[_Test]:
    """Tests of a fitted name against a designer's name, the surest first."""
    if member.has_terms:
        return [_same_letters, _names_coefficient]
    if source.has_terms:
        return [_same_letters, lambda name, term: _names_coefficient(term, name)]
    return [_same_letters, _one_has_affix, _is_misspelt, _is_abbreviated]


def _pairs(lacking: list[str], unshared: list[str], tests: list[_Test]) -> dict[str, str]:
    """The designer's namesake of each fitted name that has just one. k has none in k1 and k2."""
    pairs: dict[str, str] = {}
    for test in tests:
        for name in lacking:
            matches = [other for other in unshared if other not in pairs.values() and test(name, other)]
            if name not in pairs and len(matches) == 1:
                pairs[name] = matches[0]
    return {name: pairs[name] for name in lacking if name in pairs}


def _words(name: str) -> list[str]:
    """In lower case, split at punctuation, digits and capitals, with Greek letters spelt out."""
    name = unicodedata.normalize("NFKC", name)
    name = re.sub("[\u0391-\u03c9]", lambda letter: f" {unicodedata.name(letter[0], '?').split()[-1]} ", name)
    name = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"\d+|[^\W\d_]+", name.casefold().replace("lamda", "lambda"))


def _letters(name: str) -> str:
    return "".join(_words(name))


def _same_letters(first: str, second: str) -> bool:
    """As V_max and vmax."""
    return _letters(first) == _letters(second)


def _one_has_affix(first: str, second: str) -> bool:
    """As km and km_true, or km2."""
    short, long = sorted((first, second), key=lambda name: len(_letters(name)))
    words = _words(long)
    ends = [part for cut in range(1, len(words)) for part in (words[:cut], words[cut:])]
    return _letters(short) in map("".join, ends)


def _is_misspelt(first: str, second: str) -> bool:
    """One letter is changed, added or swapped with the next. Other digits make another parameter."""
    first = _letters(first)
    second = _letters(second)
    if max(len(first), len(second)) < _SHORTEST_MISSPELT or _digits(first) != _digits(second):
        return False
    return bool(_deletions(first) & _deletions(second))


def _digits(name: str) -> list[str]:
    return re.findall(r"\d+", name)


def _deletions(name: str) -> set[str]:
    return {name[:index] + name[index + 1 :] for index in range(len(name) + 1)}


def _is_abbreviated(first: str, second: str) -> bool:
    """As vm and vmax, or b1 and beta1."""
    short, long = sorted((re.sub(r"\d", "", _letters(name)) for name in (first, second)), key=len)
    is_start = bool(short) and long.startswith(short) and (len(short) > 1 or long in _GREEK)
    return is_start and _digits(first) == _digits(second)


def _names_coefficient(term: str, name: str) -> bool:
    """As b_x for the term x, b1 for x1, and b0 for the intercept."""
    if term == "Intercept":
        return bool(_INTERCEPT.fullmatch(_letters(name)))
    stem = re.escape(_letters(term.removeprefix("I(")))
    number = "".join(_digits(term)) or stem
    return bool(re.fullmatch(f"{_COEFFICIENT}(?:{stem}|{number})|{stem}{_COEFFICIENT}", _letters(name)))


def _caution(pairs: dict[str, str], member: Member, source: Member, loss: Loss) -> Caution:
    theirs = listed(pairs.values())
    ours = listed(pairs)
    if loss._definition.is_criterion:
        effect = "the loss does not use the designer's priors for them"
    else:
        effect = "the loss does not compare the estimates with the designer's values, and misses their bias"
    if member.has_terms or source.has_terms:
        remedy = (
            "Coefficients of `terms` are named after the terms, so give both models `terms`, "
            "or write both as expressions with the same names."
        )
    else:
        remedy = f"If they are the same, write {ours} in the designer too."
    message = (
        f"designer: it has {theirs} where the fitted model has {ours}. Parameters are common only by exact "
        f"name, so {effect}. {remedy}"
    )
    return Caution("names_differ", "designer", message)
