"""Formulas give the model matrices that formulaic and SciPy give."""

import itertools

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix as formulaic_matrix
from lowering import member, model_matrix, problem
from scipy.interpolate import BSpline

import altdesign as ad

FACTORS = {"a": (-1, 1), "b": (-1, 1), "g": ["p", "q", "r"], "h": ["u", "v"]}
DESIGN = np.array(list(itertools.product([-1, 0.2, 1], [-0.5, 0.1, 1], range(3), range(2))))
PARTS = dict.fromkeys("abc", (0, 1))


def linear(terms, factors=FACTORS, **keys):
    return problem(factors=factors, fitted=ad.LinearModel(terms, coded=keys.pop("coded", True)), **keys)


@pytest.mark.parametrize(
    "formula",
    [
        "a * b + I(a**2)",
        "(a + b + g + h)**2",
        "0 + g + a",
        "0 + g:h",
        "a:g",
        "g / a",
        "g * h * a - 1",
        "y ~ b:a + I(a * b**2)",
    ],
)
def test_columns_and_names_are_formulaic_s(formula):
    frame = pd.DataFrame(DESIGN, columns=list(FACTORS))
    for name in "gh":
        frame[name] = np.array(FACTORS[name])[frame[name].astype(int)]
    contrasts = formula.removeprefix("y ~").replace("g", "C(g, contr.sum)").replace("h", "C(h, contr.sum)")
    expected = formulaic_matrix(contrasts, frame)
    expected.columns = [name.replace("C(", "").replace(", contr.sum)", "") for name in expected.columns]
    names = member(linear(formula))["parameters"]
    assert sorted(names) == sorted(expected.columns)
    np.testing.assert_allclose(model_matrix(linear(formula), DESIGN), expected[names])


def test_factors_are_coded_unless_asked_otherwise():
    factors, design = {"a": (0, 55), "b": ad.Levels([0.006, 0.01])}, [[0, 0.01], [27.5, 0.007]]
    np.testing.assert_allclose(model_matrix(linear("linear", factors), design), [[1, -1, 1], [1, 0, -0.5]])
    np.testing.assert_allclose(model_matrix(linear("0 + a + b", factors, coded=False), design), design)


def test_a_caret_binds_as_a_power_does():
    matrix = model_matrix(linear("0 + I(a^(2*b)) + I(2*a^2)", coded=False), [[3, 2, 0, 0]])
    assert matrix.tolist() == [[81, 18]]


def test_numeric_levels_can_be_categories():
    assert member(linear("C(n)", {"n": [1, 2.5, 4]}))["parameters"] == [
        "Intercept",
        "C(n)[S.1]",
        "C(n)[S.2.5]",
    ]


@pytest.mark.parametrize(
    ("terms", "extra", "expected"),
    [
        ("linear", {}, "a b c"),
        ("a + b + c", {}, "a b c"),
        ("special_cubic", {}, "a b c a:b a:c b:c a:b:c"),
        ("linear", {"g": ["p", "q"]}, "a b c g[S.p]"),
        (
            "interactions",
            {"z": (5, 9), "g": ["p", "q"]},
            "a b c a:b a:c a:z a:g[S.p] b:c b:z b:g[S.p] c:z c:g[S.p] z:g[S.p]",
        ),
        ("(a + b + c) * z", {"z": (5, 9)}, "a b c a:z b:z c:z"),
        ("(a + b + c) * g", {"g": ["p", "q"]}, "a b c a:g[S.p] b:g[S.p] c:g[S.p]"),
        ("quadratic", {"z": (5, 9)}, "a b c I(z**2) a:b a:c a:z b:c b:z c:z"),
    ],
)
def test_mixtures_get_scheffe_forms_of_full_rank(terms, extra, expected):
    mixed = linear(terms, PARTS | extra, mixture=list(PARTS))
    assert [name.replace(" ", "") for name in member(mixed)["parameters"]] == expected.split()
    rng = np.random.default_rng(0)
    design = np.column_stack([rng.dirichlet([1, 1, 1], 40), *rng.integers(0, 3, (len(extra), 40))])
    matrix = model_matrix(mixed, design)
    np.testing.assert_allclose(matrix[:, :3], design[:, :3])
    assert np.linalg.matrix_rank(matrix) == matrix.shape[1]


PROCESS = {
    "temp": (ad.Range(20, 60), [20, 30, 45, 60]),
    "two levels": (ad.Levels([1, 4]), [1, 4]),
    "two_steps": (ad.Range(0, 1, 0.6), [0, 0.6]),
    "salt": (ad.Levels(["KCl", "NaCl"]), [0, 1]),
    "g": (ad.Levels(["p", "q", "r"]), [0, 1, 2]),
}


@pytest.mark.parametrize("keyword", ["linear", "interactions", "quadratic", "special_cubic"])
def test_keywords_have_full_rank_for_every_mix_of_factors(keyword):
    rng = np.random.default_rng(0)
    values = {name: rng.choice(choices, 200) for name, (_, choices) in PROCESS.items()}
    values |= dict(zip(PARTS, rng.dirichlet([1, 1, 1], 200).T, strict=True))
    for names in [*itertools.combinations(PROCESS, 2), PROCESS]:
        process = {name: PROCESS[name][0] for name in names}
        for factors in [PARTS | process, process | PARTS] + [process] * (keyword != "special_cubic"):
            made = linear(keyword, factors, runs=60, mixture=list(PARTS) if "a" in factors else None)
            matrix = model_matrix(made, np.column_stack([values[name] for name in factors]))
            assert np.linalg.matrix_rank(matrix) == matrix.shape[1], list(factors)


@pytest.mark.parametrize(
    "formula", ["a + a**2", "a + a^2", "a + a*a", "a + a:a", "(1 + a)**2", "a * (a + b)", "a*b*a", "(a:b)**2"]
)
def test_a_square_is_never_dropped(formula):
    with pytest.raises(ad.ProblemError, match=r"Write I\(a\*\*2\)"):
        linear(formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("quadratc", "Did you mean 'quadratic'"),
        ("a + z", "'z' is unknown"),
        ("log(a)", "coded = false"),
        ("poly(a, 2)", r"I\(x\*\*2\)"),
        ("a + open('file')", "not an allowed function"),
        ("a | b", "cannot read"),
        ("a + 1/a", r"I\(1 / x\)"),
        ("I(1/a)", "coded = false"),
        ("0", "no term"),
        ("(a + b + g + h)**30", "limit"),
        ("I(g**2)", "text levels"),
    ],
)
def test_faults_are_named(formula, message):
    with pytest.raises(ad.ProblemError, match=message):
        linear(formula)


@pytest.mark.parametrize("size", [4, 5, 9])
def test_splines_are_scipy_s(size):
    x = np.linspace(1.5, 6.5, 41)
    knots = np.r_[[2] * 3, np.linspace(2, 6, size - 2), [6] * 3]
    spline = problem(factors={"x": (2, 6)}, fitted=ad.SplineModel([size]))
    expected = BSpline.design_matrix(x, knots, 3, extrapolate=True).toarray()
    np.testing.assert_allclose(model_matrix(spline, x[:, None]), expected, atol=1e-12)


def test_block_effects_sum_to_zero_and_existing_runs_have_their_own():
    blocked = linear("a", {"a": (-1, 1)}, runs=4, blocks=[2, 2], existing={"a": [0.5]})
    assert member(blocked)["interest"] == [0, 1]
    matrix = model_matrix(blocked, [[0.5, 0], [0, 1], [0, 2]])
    assert matrix[:, 2:].tolist() == [[1, 0], [0, 1], [-1, -1]]
