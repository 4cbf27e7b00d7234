"""The closed form of predictions under a discrepancy, against its definition on a fine grid."""

import itertools

import numpy as np
import pytest
from scipy import interpolate, stats

import altdesign as ad

RATIO = 2
PRIOR_RATIO = 10
KERNELS = {
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "exponential": lambda r: np.exp(-r),
    "squared_exponential": lambda r: np.exp(-(r**2) / 2),
}


def by_definition(terms, design, points, weights, correlation):
    """On the unit scale. The prediction at a point is a row of `smoother` times the data."""
    matrix, at_points = terms(design), terms(points)
    smoother = at_points @ np.linalg.solve(
        matrix.T @ matrix + np.eye(matrix.shape[1]) / PRIOR_RATIO, matrix.T
    )
    between = RATIO * correlation(np.linalg.norm(design[:, None] - design, axis=-1))
    to_runs = RATIO * correlation(np.linalg.norm(points[:, None] - design, axis=-1))
    shrinkage = PRIOR_RATIO * np.sum((smoother @ matrix - at_points) ** 2, axis=1)
    noise = np.sum(smoother @ (np.eye(len(design)) + between) * smoother, axis=1)
    return weights @ (shrinkage + noise + RATIO - 2 * np.sum(smoother * to_runs, axis=1)) / weights.sum()


def grid(factors, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    points = np.array(list(itertools.product((nodes + 1) / 2, repeat=factors)))
    return points, np.prod(list(itertools.product(weights, repeat=factors)), axis=1)


def quadratic(units):
    x = 2 * units - 1
    pairs = [x[:, one] * x[:, other] for one, other in itertools.combinations(range(x.shape[1]), 2)]
    return np.column_stack([np.ones(len(x)), x, x**2, *pairs])


def score(design, discrepancy, fitted=None, **keys):
    problem = ad.Problem(
        factors=dict.fromkeys("abcde"[: design.shape[1]], (0, 1)),
        runs=len(design),
        loss="predictive_squared_error",
        fitted={"model": "linear", "terms": "quadratic"}
        | (fitted or {})
        | {"coefficients": {"mean": 0, "variance_ratio": PRIOR_RATIO}},
        designer={"discrepancy": {"variance_ratio": RATIO} | discrepancy},
        **keys,
    )
    estimate = ad.expected_loss(problem, design)
    assert estimate.method == "exact"
    return estimate.value


def runs(count, factors):
    return np.random.default_rng(factors).uniform(-0.2, 1.2, (count, factors)).clip(0, 1)


def test_the_face_centred_design_has_its_reference_value():
    design = np.vstack([list(itertools.product([-1, 1], repeat=3)), np.eye(3), -np.eye(3), np.zeros((2, 3))])
    found = score((design + 1) / 2, {"variance_ratio": 1, "length_scale": 0.3})
    assert found == pytest.approx(1.009243, abs=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("factors", "count", "length"), [(1, 1500, 0.02), (1, 1500, 0.5), (2, 150, 0.15)])
def test_each_kernel_in_a_box(kernel, factors, count, length):
    design = runs(9, factors)
    due = by_definition(quadratic, design, *grid(factors, count), lambda d: KERNELS[kernel](d / length))
    assert score(design, {"kernel": kernel, "length_scale": length}) == pytest.approx(due, rel=1e-4)


def test_five_factors_lose_no_digits():
    design = runs(25, 5)
    due = by_definition(quadratic, design, *grid(5, 8), lambda d: KERNELS["squared_exponential"](d / 0.3))
    assert score(design, {"kernel": "squared_exponential", "length_scale": 0.3}) == pytest.approx(
        due, rel=1e-6
    )


def test_priors_of_the_settings_are_averaged_over():
    design = runs(7, 1)
    lengths = stats.lognorm(0.7, scale=0.2).ppf((np.arange(400) + 0.5) / 400)
    due = by_definition(
        quadratic, design, *grid(1, 300), lambda d: KERNELS["matern52"](d[..., None] / lengths).mean(axis=-1)
    )
    settings = {
        "variance_ratio": f"exponential(mean={RATIO})",
        "length_scale": "lognormal(median=0.2, sigma=0.7)",
    }
    assert score(design, settings) == pytest.approx(due, rel=1e-4)


def test_a_spline_of_one_size():
    design = runs(10, 1)
    knots = np.r_[0, 0, 0, np.linspace(0, 1, 5), 1, 1, 1]

    def terms(units):
        return interpolate.BSpline.design_matrix(units[:, 0], knots, 3).toarray()

    due = by_definition(terms, design, *grid(1, 600), lambda d: KERNELS["matern52"](d / 0.2))
    problem = ad.Problem(
        factors={"x": (0, 1)},
        runs=10,
        loss="predictive_squared_error",
        fitted={"model": "spline", "sizes": [7], "coefficients": {"mean": 0, "variance_ratio": PRIOR_RATIO}},
        designer={"discrepancy": {"variance_ratio": RATIO, "length_scale": 0.2}},
    )
    assert ad.expected_loss(problem, design, method="exact").value == pytest.approx(due, rel=1e-5)


def test_a_triangle_and_a_term_that_is_no_product():
    square, weights = grid(2, 80)
    triangle = np.column_stack([square[:, 0], square[:, 1] * (1 - square[:, 0])])
    design = triangle[:: len(triangle) // 11]

    def correlation(distance):
        return KERNELS["matern52"](distance / 0.3)

    def ridge(units):
        x = 2 * units - 1
        return np.column_stack([np.ones(len(x)), x[:, 0], np.sin(x.sum(axis=1))])

    due = by_definition(quadratic, design, triangle, weights * (1 - square[:, 0]), correlation)
    assert score(design, {"length_scale": 0.3}, constraints=["a + b <= 1"]) == pytest.approx(due, rel=1e-3)
    due = by_definition(ridge, design, square, weights, correlation)
    assert score(design, {"length_scale": 0.3}, {"terms": "a + I(sin(a + b))"}) == pytest.approx(
        due, rel=3e-4
    )


def test_a_discrepancy_too_sharp_for_the_region_brings_a_warning():
    with pytest.warns(ad.AccuracyWarning, match="discrepancy or a term changes too sharply"):
        score(runs(9, 1), {"length_scale": 0.001})


@pytest.mark.parametrize(
    ("term", "function"),
    [("I(1.0 * (a > 0.3))", lambda x: x > 0.3), ("abs(a - 0.3)", lambda x: abs(x - 0.3))],
    ids=["step", "hinge"],
)
def test_a_term_that_is_not_smooth(term, function):
    design = runs(9, 1)
    points = (np.arange(20_000)[:, None] + 0.5) / 20_000
    due = by_definition(
        lambda x: np.column_stack([np.ones(len(x)), x, function(x)]),
        design,
        points,
        np.ones(len(points)),
        lambda distance: KERNELS["matern52"](distance / 0.1),
    )
    found = score(design, {"length_scale": 0.1}, {"terms": f"a + {term}", "coded": False})
    assert found == pytest.approx(due, abs=4e-4 * RATIO)


def test_steps_across_two_factors():
    def terms(x):
        return np.column_stack([np.ones(len(x)), x, x[:, 0] > x[:, 1], x.sum(axis=1) > 1])

    design = runs(12, 2)
    points = stats.qmc.Sobol(2, rng=0).random(2**18)
    due = by_definition(terms, design, points, np.ones(len(points)), lambda r: KERNELS["matern52"](r / 0.3))
    fitted = {"terms": "a + b + I(1.0 * (a > b)) + I(1.0 * (a + b > 1))", "coded": False}
    assert score(design, {"length_scale": 0.3}, fitted) == pytest.approx(due, rel=1e-3)
