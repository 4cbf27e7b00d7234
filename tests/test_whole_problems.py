"""What must hold for any whole problem: methods agree, and neither units nor the order of runs matter.

Each problem comes from its seed, which is the test's id. ALTDESIGN_WHOLE_PROBLEMS=500 runs the first 500,
and ALTDESIGN_WHOLE_PROBLEMS=500:600 the next hundred.
"""

import itertools
import math
import os
import random
import warnings
from dataclasses import dataclass, replace
from functools import cache

import pytest
from whole_problems import CRITERIA, IN_NATS, Errors, Recipe, Units, draw_recipe, draw_units

import altdesign as ad

QUICK_PROBLEMS = 16
SEEDS = range(*map(int, os.environ.get("ALTDESIGN_WHOLE_PROBLEMS", str(QUICK_PROBLEMS)).split(":")))
#: The fewest at which the package judges the shape of a tail. Cheap estimates take these.
TAIL_DRAWS = 8192
METHODS = {
    "exact": {},
    "conjugate": {"draws": TAIL_DRAWS},
    "laplace": {"draws": 512},
    "nested": {"draws": 512, "inner_draws": 4096},
    "asymptotic": {"draws": 512},
}
#: A fitted cv with a fitted discrepancy needs a factorisation at each inner point, which is slow.
FEW_DRAWS = 64
#: The rule: an estimate is within one of these of the truth, or else it warns.
RELATIVE_TOLERANCE = 0.01
NATS_TOLERANCE = 0.02
STANDARD_ERRORS = 3
#: For results that differ only by rounding.
ROUNDING = 1e-6
#: About one sound comparison in a hundred is past three standard errors. So one that fails is made again
#: with fresh random numbers, and must fail in most of those too.
REPEATS = 3


@dataclass(frozen=True)
class Score:
    """An estimate, taken back to units of 1."""

    value: float
    error: float
    accuracy_codes: frozenset[str]
    design_codes: frozenset[str]


@cache
def score(recipe: Recipe, method: str, rng: int, order: tuple[int, ...] | None = None) -> Score | None:
    """None if the method does not apply."""
    settings = METHODS[method]
    if settings and recipe.fitted.cv and recipe.fitted.discrepancy:
        settings = settings | {"draws": FEW_DRAWS}
    elif method == "asymptotic" and recipe.loss in CRITERIA:
        settings = {"draws": TAIL_DRAWS}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            problem, design = recipe.problem(), recipe.design(order)
            estimate = ad.expected_loss(problem, design, method=method, rng=rng, threads=1, **settings)
        except ad.ProblemError as error:
            if error.code == "not_applicable":
                return None
            if error.code != "infinite_loss":
                error.add_note(describe(recipe))
                raise
            estimate = ad.Estimate(math.inf, 0.0, method)

    def codes(kind):
        return frozenset(each.message.code for each in caught if isinstance(each.message, kind))

    factor, shift = recipe.conversion()
    value, error = (estimate.value - shift) / factor, estimate.standard_error / factor
    return Score(value, error, codes(ad.AccuracyWarning), codes(ad.DesignWarning))


def describe(recipe: Recipe) -> str:
    return f"problem = {recipe.as_dict()}\ndesign = {recipe.design()}"


def is_close(recipe: Recipe, one: Score, other: Score, *, to_rounding=False) -> bool:
    if not (math.isfinite(one.value) and math.isfinite(other.value)):
        return one.value == other.value
    in_nats = recipe.loss in (*IN_NATS, "D")
    scale = 1.0 if in_nats else max(abs(one.value), abs(other.value))
    difference = abs(one.value - other.value)
    if to_rounding or one.error == other.error == 0:
        return difference <= ROUNDING * scale
    tolerance = scale * (NATS_TOLERANCE if in_nats else RELATIVE_TOLERANCE)
    return difference <= max(tolerance, STANDARD_ERRORS * math.hypot(one.error, other.error))


def is_close_or_warned(recipe: Recipe, one: Score, other: Score) -> bool:
    return bool(one.accuracy_codes or other.accuracy_codes) or is_close(recipe, one, other)


def lasting_fault(holds, pair_for) -> list[tuple[Score, Score]]:
    """The pairs that `pair_for(rng)` gives and for which `holds` fails, unless chance explains them."""
    if holds(*pair_for(0)):
        return []
    failed = [pair for pair in map(pair_for, range(REPEATS + 1)) if not holds(*pair)]
    return failed if len(failed) - 1 > REPEATS / 2 else []


def asymptotic_is_exact(recipe: Recipe) -> bool:
    """It defines the criteria, and least squares with a known variance needs no large sample."""
    is_least_squares = recipe.model == "linear" and recipe.coefficients is None
    return recipe.loss in CRITERIA or (is_least_squares and recipe.fitted == Errors(sd=recipe.fitted.sd))


def routes(recipe: Recipe) -> list[tuple[Recipe, str]]:
    """Each way to write the problem, with each method that should give its true loss."""
    forms = [recipe, replace(recipe, as_nonlinear=True)] if recipe.can_be_written_as_nonlinear else [recipe]
    methods = [method for method in METHODS if method != "asymptotic" or asymptotic_is_exact(recipe)]
    return [(form, method) for form in forms for method in methods if score(form, method, 0)]


def report(recipe: Recipe, faults: dict[str, list]) -> None:
    lines = [f"{label}: {one} against {other}" for label, pairs in faults.items() for one, other in pairs[:1]]
    if lines:
        pytest.fail("\n".join([*lines, describe(recipe)]), pytrace=False)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_method_and_form_gives_the_same_loss(seed):
    recipe = draw_recipe(seed)
    faults = {}
    for pair in itertools.combinations(routes(recipe), 2):
        label = " and ".join(method + " as nonlinear" * form.as_nonlinear for form, method in pair)
        faults[label] = lasting_fault(
            lambda one, other: is_close_or_warned(recipe, one, other),
            lambda rng, pair=pair: [score(form, method, rng) for form, method in pair],
        )
    report(recipe, faults)


def check_units(recipe: Recipe, units: Units) -> None:
    converted = replace(recipe, units=units)

    def is_same(one, other):
        if one is None or other is None:
            return one is other
        same_codes = (one.accuracy_codes, one.design_codes) == (other.accuracy_codes, other.design_codes)
        return same_codes and is_close(recipe, one, other)

    faults = {
        method: lasting_fault(
            is_same, lambda rng, method=method: (score(recipe, method, rng), score(converted, method, rng))
        )
        for method in METHODS
    }
    report(converted, faults)


@pytest.mark.parametrize("seed", SEEDS)
def test_units_only_convert_the_loss(seed):
    check_units(draw_recipe(seed), draw_units(seed))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_decide_whether_a_long_tail_warns(unit):
    # Few drawn problems have such a tail: this criterion grows as the fourth power of a wide lognormal.
    recipe = Recipe("vague constant", "A", (0.05, 0.15, 0.4), Errors(sd=0.1))
    check_units(recipe, Units(factor=unit, parameters=(unit,)))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_runs_changes_only_the_random_numbers(seed):
    recipe = draw_recipe(seed)
    order = tuple(random.Random(seed).sample(range(len(recipe.runs)), len(recipe.runs)))
    faults = {}
    for method in METHODS:

        def is_same(one, other, method=method):
            if one is None or other is None:
                return one is other
            if one.design_codes != other.design_codes:
                return False
            if method in ("exact", "asymptotic"):
                # These simulate no responses, so not even the random numbers change.
                same_codes = one.accuracy_codes == other.accuracy_codes
                is_excused = bool(one.accuracy_codes)
                return same_codes and (is_excused or is_close(recipe, one, other, to_rounding=True))
            return is_close_or_warned(recipe, one, other)

        faults[f"{method} in the order {order}"] = lasting_fault(
            is_same,
            lambda rng, method=method: (score(recipe, method, rng), score(recipe, method, rng, order)),
        )
    report(recipe, faults)


def test_refusals_and_warnings_do_not_excuse_every_comparison():
    def has_two_unwarned_routes(seed):
        return sum(not score(*route, 0).accuracy_codes for route in routes(draw_recipe(seed))) >= 2

    wanted = QUICK_PROBLEMS // 3
    compared = itertools.islice(filter(has_two_unwarned_routes, range(QUICK_PROBLEMS)), wanted)
    assert len(list(compared)) == wanted
