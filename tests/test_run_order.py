"""A simulator may depend on the order of the runs."""

import numpy as np
import pytest

import altdesign as ad

PRIORS = {"a": ad.Normal(mean=0, sd=10), "b": ad.Normal(mean=0, sd=10)}


def drifting(x, a, b, slope, rng):
    mean = a + b * x + slope * np.linspace(-1, 1, len(x))
    return rng.normal(mean, 1)


def problem(slope):
    return ad.Problem(
        factors={"x": ad.Levels([-1, 1])},
        runs=8,
        loss="squared_error",
        fitted=ad.NonlinearModel("a + b * x", priors=PRIORS),
        designer=ad.CustomModel(simulate=drifting, priors=PRIORS, constants={"slope": slope}),
    )


def test_an_order_that_cancels_a_drift_is_found_and_kept():
    result = ad.find_design(problem(slope=3), starts=2, rng=1)
    x = result.design["x"].to_numpy()
    assert x.sum() == 0
    assert x @ np.linspace(-1, 1, 8) == pytest.approx(0, abs=1e-12)
    assert result.loss.value == pytest.approx(2 / 8, rel=0.03)
    assert result.loss.diagnostics["order_matters"] == 1
    assert all(list(result.run_sheet(rng=seed)["x"]) == list(x) for seed in range(3))


def test_without_a_drift_the_design_is_sorted_and_the_sheet_shuffled():
    result = ad.find_design(problem(slope=0), starts=2, rng=1)
    assert list(result.design["x"]) == [-1] * 4 + [1] * 4
    assert len({tuple(result.run_sheet(rng=seed)["x"]) for seed in range(3)}) > 1


def test_rounding_does_not_make_the_order_matter_to_a_criterion():
    result = ad.find_design(problem(slope=3).replace(factors={"x": (0, 1)}, loss="D"), starts=2, rng=1)
    assert "order_matters" not in result.loss.diagnostics
