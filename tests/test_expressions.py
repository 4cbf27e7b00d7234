"""Expressions, constraints and traced functions mean what they say, and nothing in them is run."""

import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lowering import mean_at, member, problem
from scipy import special

import altdesign as ad
from altdesign._problem import lower

X = np.array([0.1, 0.35, 0.8])
FACTORS = {"x": (0, 1), "salt": ["KCl", "NaCl", "salt, fine"]}


def with_mean(mean, factors=FACTORS):
    return problem(factors=factors, fitted=ad.NonlinearModel(mean, priors={"b": ad.Uniform(1, 3)}))


def allowed(constraint, factors, *columns):
    engine = lower(problem(factors=factors, fitted=ad.LinearModel("1"), constraints=[constraint])).engine
    runs = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
    return [int(not engine.violations(run[np.newaxis])) for run in runs]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 * b + 1", -(X**2) * 2 + 1),
        ("b ** -x ** 2", 2 ** -(X**2)),
        ("b * log10(x) + log2(x) - ln(x)", 2 * np.log10(X) + np.log2(X) - np.log(X)),
        ("logit(x) * b + expit(x) + exprel(x)", special.logit(X) * 2 + special.expit(X) + special.exprel(X)),
        ("where(0.2 < x <= 0.35, b, pi)", [math.pi, 2, math.pi]),
        ("b if x > 0.5 or not x > 0.2 else 0", [2, 0, 2]),
        ("min(x, b, 0.5) + clip(x, 0.2, 0.4)", [0.3, 0.7, 0.9]),
        ("b * (x % 0.3) + x // 0.3", 2 * (X % 0.3) + X // 0.3),
        ("b * (salt == 'NaCl') + (salt not in ['KCl', 'NaCl'])", [0, 2, 1]),
        ("b \N{MULTIPLICATION SIGN} x\n  \N{MINUS SIGN} 1_000e-3", 2 * X - 1),
        ("b" + " + x" * 900, 2 + 900 * X),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(mean_at(with_mean(text), X, [0, 1, 2], 2), expected)


@pytest.mark.parametrize(
    "name", ["Flow rate", "débit", "\N{MICRO SIGN}g", "lambda", "T (°C)", "exp", "_0_", "pi"]
)
def test_any_name_can_be_a_factor(name):
    text = f"`{name}`" if " " in name else name
    np.testing.assert_allclose(mean_at(with_mean(f"b * {text}", {name: (0, 1)}), X, 2), 2 * X)
    linear = problem(factors={name: (0, 1)}, fitted=ad.LinearModel(f"{text} + I({text}^2)"))
    assert member(linear)["parameters"] == ["Intercept", name, f"I({text} ** 2)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("b * __import__('os').getcwd()", "unknown|not allowed"),
        ("b * x.real", "not allowed"),
        ("b * [x][0]", "not allowed"),
        ("b * eval('1')", "not an allowed function"),
        ("(lambda: b)()", "not Python code"),
        ("b * np.exp(x)", r"Write exp\("),
        ("b * expp(x)", "Did you mean 'exp'"),
        ("b(x + 1)", r"write b \*"),
        ("b * z", "fitted.mean: the name 'z' is unknown"),
        ("y = b * x", "Leave out"),
        ("b * (x", "parentheses"),
        ("0,5 * b", "decimals"),
        ("b * salt", "text levels"),
        ("b * (salt == 'kcl')", "Did you mean 'KCl'"),
        ("b * (salt == KCl)", "needs quotes"),
        ("b * (salt == 'KCl' or 'NaCl')", "not a number"),
        ("b * log(x, 10)", "takes 1"),
        ("b * 1e999", "finite"),
        ("b + " + "-" * 150 + "x", "limit of 100"),
        ("b" + " + x" * 20_000, "limit of 50,000"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_are_named(text, message):
    with pytest.raises(ad.ProblemError, match=message):
        with_mean(text)


def test_a_very_long_sum_is_right_or_refused():
    # How long a sum Python's parser takes depends on its version.
    try:
        long = with_mean("b" + "+x" * 20_000, {"x": (0, 1)})
    except ad.ProblemError as error:
        assert "too many terms" in str(error)  # noqa: PT017
    else:
        np.testing.assert_allclose(mean_at(long, X, 2), 2 + 20_000 * X)


def test_constraints_forgive_rounding_and_nothing_more():
    factors = {"a": (0, 1), "b": (0, 1)}
    a, b = [0.1, 0.1, 0.1], [0.2, 0.2 + 1e-8, 0.2 - 1e-8]
    assert a[0] + b[0] > 0.3
    assert allowed("a + b <= 0.3", factors, a, b) == [1, 0, 1]
    assert allowed("a + b - 0.3 <= 0", factors, a, b) == [1, 0, 1]
    assert allowed("not a + b > 0.3", factors, a, b) == [1, 0, 1]
    assert allowed("a + b == 0.3", factors, a, b) == [1, 0, 0]
    assert allowed("a + b < 0.3", factors, a, b) == [0, 0, 1]
    assert allowed("a <= 2e-20", factors, [1e-20, 3e-20], 0) == [1, 0]
    assert allowed("1 / a <= 5", factors, [0, 0.5], 0) == [0, 1]


def test_text_factors_compare_by_label():
    factors = {"first": ["p", "q"], "second": ["q", "r", "p"]}
    assert allowed("first != second", factors, [0, 0, 1, 1], [0, 2, 0, 1]) == [1, 0, 0, 1]
    assert allowed(
        lambda first, second: (first == "p") & ~(second == "q"), factors, [0, 0, 1], [0, 1, 1]
    ) == [0, 1, 0]


@pytest.mark.parametrize("text", ["a + b", "a == 1 or 2", "a > 0 & b > 0"])
def test_a_constraint_is_a_condition(text):
    with pytest.raises(ad.ProblemError, match=r"constraints\[0\]"):
        allowed(text, {"a": (0, 1), "b": (0, 1)})


@pytest.mark.parametrize(
    "function",
    [
        lambda x, b: b * x / (b + x),
        lambda x, b, shift=3: (-2) ** 2 * (x - (b - shift)) / (b / x) - (-x) ** 2 + (b**x) ** b,
        lambda x, b: np.float64(2) * np.exp(-b * x) + special.expit(x) + np.square(x) + abs(1 - b),
        lambda x, b: np.where((x > 0.3) & (x < 0.5), b, np.clip(x, 0.2, 0.6)) + np.ones_like(x),
        lambda **names: names["b"] * names["x"],
    ],
)
def test_a_traced_function_becomes_an_expression(function):
    with warnings.catch_warnings(action="error"):
        traced = with_mean(function)
    np.testing.assert_allclose(mean_at(traced, X, 0, 2), function(x=X, b=2))
    assert pickle.loads(pickle.dumps(traced)) == traced


def swallows_errors(x, b):
    try:
        return b * np.interp(x, [0, 1], [1, 5])
    except Exception:
        return b * x


@pytest.mark.parametrize(
    "function",
    [
        lambda x, b: b * special.j0(x),
        lambda x, b: b * math.exp(x),
        lambda x, b: b if x > 0.3 else -b,
        lambda x, b: b * x**2 if isinstance(x, np.ndarray | float) else b * x,
        swallows_errors,
    ],
)
def test_an_untraceable_function_is_called_on_batches(function):
    with pytest.warns(ad.DesignWarning, match="cannot be traced") as caught:
        lowered = lower(with_mean(function))
    assert caught[0].filename.endswith("lowering.py")
    means = lowered.scope.callbacks[0](np.array([[2.0, 3.0]]), np.column_stack([X, 0 * X]))
    np.testing.assert_allclose(means, [[function(float(x), b) for b in (2.0, 3.0)] for x in X])


def _grow(inner):
    return st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner),
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}({})".format, st.sampled_from(["-", "sin", "abs", "tanh", "arctan"]), inner),
        st.builds("where({} < {}, {}, x) ** 2".format, inner, inner, inner),
    )


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.recursive(st.sampled_from(["x", "b", "(x + 0.5)"]), _grow, max_leaves=12))
def test_text_and_traces_agree_with_numpy(text):
    function = eval(f"lambda x, b: b + {text}", vars(np).copy())
    with np.errstate(all="ignore"):
        expected = np.broadcast_to(function(X, np.float64(2)), 3)
    for mean in (f"b + {text}", function):
        np.testing.assert_allclose(mean_at(with_mean(mean), X, 0, 2), expected, rtol=1e-12)
