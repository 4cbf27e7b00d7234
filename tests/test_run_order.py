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


def test_a_carry_over_is_seen_and_the_order_is_printed():
    def carried(x, a, rng):
        return rng.normal(a * x + np.r_[0, x[:-1]], 0.1)

    fitted = ad.NonlinearModel("a * x", priors={"a": ad.Normal(mean=0, sd=1)}, noise={"sd": 0.1})
    designer = ad.CustomModel(simulate=carried, priors=fitted.priors)
    keys = {"factors": {"x": ad.Levels([0, 0.5, 1])}, "runs": 5, "loss": "squared_error"}
    result = ad.find_design(ad.Problem(**keys, fitted=fitted, designer=designer), starts=2, rng=1)
    # Only a run at 0 is blind to what the one before it leaves.
    assert list(result.run_sheet()["x"]) == [1, 0, 1, 0, 1]
    assert "in this order" in str(result)


def test_a_slight_drift_is_seen():
    assert ad.find_design(problem(slope=0.3), starts=1, rng=1).loss.diagnostics["order_matters"] == 1
