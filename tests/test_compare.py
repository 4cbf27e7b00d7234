"""Efficiencies and the three losses of Lemma 2.1, against closed forms and the scatter between seeds."""

import math

import numpy as np
import pytest

import altdesign as ad

LINE = ad.Problem(factors={"x": (-1, 1)}, runs=2, loss="D", fitted=ad.LinearModel(terms="x"))
RUNS = [-1, -1, -0.5, 0, 0.25, 0.5, 1, 1]


def shared(fitted, designer, loss):
    prior = {"mean": 0, "variance_ratio": 2}
    return LINE.replace(
        runs=8,
        loss=loss,
        fitted=ad.LinearModel(terms=fitted, coefficients=prior),
        designer=ad.LinearModel(terms=designer, coefficients=prior),
    )


def test_efficiency_is_a_ratio_or_per_parameter():
    # At ±h, X'X is diag(2, 2h²).
    designs = {"ends": [-1, 1], "halves": [-0.5, 0.5], "<one>": [1, 1]}
    comparison = ad.compare([LINE, LINE.replace(loss="A")], designs)
    np.testing.assert_allclose(comparison.losses, [[-math.log(4), 1], [0, 2.5], [np.inf, np.inf]], atol=1e-12)
    np.testing.assert_allclose(comparison.efficiencies[["D", "A"]], [[1, 1], [0.5, 0.4], [0, 0]])
    assert not comparison.efficiency_errors.to_numpy().any()
    assert str(comparison).splitlines()[2].split()[:2] == ["halves", "50.0%"]
    assert "&lt;one&gt;" in comparison._repr_html_()


@pytest.mark.parametrize("loss", ["squared_error", "self_information"])
def test_paired_errors_match_the_scatter_between_seeds(loss):
    problem, designs = shared("x", "x + I(x**2)", loss), [RUNS, np.multiply(RUNS, 0.6)]
    exact = ad.compare(problem, designs).efficiencies[loss]
    simulated = [ad.compare(problem, designs, method="conjugate", draws=2048, rng=seed) for seed in range(60)]
    worse = exact.idxmin()
    deviations = np.array([each.efficiencies.at[worse, loss] - exact[worse] for each in simulated])
    errors = np.array([each.efficiency_errors.at[worse, loss] for each in simulated])
    # A root mean square of 60 has a relative standard error of 0.09.
    assert np.sqrt(np.mean(deviations**2) / np.mean(errors**2)) == pytest.approx(1, abs=3.5 * 0.09)


def test_a_comparison_keeps_its_warnings():
    problem = shared("x", "x", "self_information")
    with pytest.warns(ad.AccuracyWarning) as caught:
        comparison = ad.compare(problem, {"ours": RUNS}, method="nested", draws=256, inner_draws=8, rng=1)
    assert f"ours (self_information). Warning: {caught[0].message}" in str(comparison)


def test_compare_names_the_faulty_design():
    with pytest.raises(ad.ProblemError, match="design 'theirs', row 2"):
        ad.compare(LINE, {"ours": [-1, 1], "theirs": [0, None]})
    with pytest.raises(ad.ProblemError, match="designs: "):
        ad.compare(LINE, {})


@pytest.mark.parametrize(
    ("loss", "external", "designer", "bounded"),
    [
        ("squared_error", 0.894451, 0.448567, True),
        ("self_information", 3.409410, 1.334796, True),
        ("trace_variance", 0.315636, 0.448567, False),
    ],
)
def test_the_three_losses_in_closed_form(loss, external, designer, bounded):
    parts = ad.decompose_loss(shared("x", "x + I(x**2)", loss), RUNS)
    internal = 0.957641 if loss == "self_information" else 0.315636
    found = [part.value for part in (parts.internal, parts.external, parts.designer, parts.gap)]
    assert found == pytest.approx([internal, external, designer, external - designer], abs=2e-6)
    assert (parts.gap.standard_error, parts.bounded) == (0, bounded)


def test_the_lemma_is_not_claimed_for_relative_errors():
    line = ad.NonlinearModel("b * x", priors={"b": ad.Uniform(1, 9)})
    problem = ad.Problem(
        factors={"x": (0, 1)}, runs=1, fitted=line, loss=ad.Loss("squared_error", relative=True)
    )
    assert not ad.decompose_loss(problem, [1], draws=256, rng=1).bounded


def test_a_simulated_gap_agrees_with_the_closed_form():
    gap = ad.decompose_loss(shared("x", "x + I(x**2)", "squared_error"), RUNS, method="conjugate", rng=1).gap
    assert 0 < gap.standard_error < 0.02
    assert gap.value == pytest.approx(0.894451 - 0.448567, abs=4 * gap.standard_error)


def test_a_designer_with_a_discrepancy_is_fitted_with_it():
    # With covariance C and a N(0, 1) slope, the posterior variance is 1 / (1 + x'C⁻¹x).
    x = np.array([0.2, 0.3, 1.0])
    fitted = ad.NonlinearModel(mean="b * x", priors={"b": ad.Normal(mean=0, sd=1)}, noise=ad.Noise(sd=0.5))
    bumps = ad.GaussianProcess(kernel="exponential", variance_ratio=4, length_scale=0.5)
    problem = ad.Problem(
        factors={"x": (0, 1)},
        runs=3,
        loss="squared_error",
        fitted=fitted,
        designer=fitted.replace(discrepancy=bumps),
    )
    covariance = 0.25 * np.eye(3) + np.exp(-np.abs(x[:, None] - x) / 0.5)
    designer = ad.decompose_loss(problem, x, draws=2048, rng=1).designer
    expected = 1 / (1 + x @ np.linalg.solve(covariance, x))
    assert designer.value == pytest.approx(expected, abs=4 * designer.standard_error + 1e-9)


def test_models_that_are_not_compatible_are_refused():
    problem = shared("x + I(x**2)", "x + I(x**3)", "squared_error")
    with pytest.raises(ad.ProblemError, match=r"not compatible: the designer lacks I\(x ?\*\* ?2\)"):
        ad.decompose_loss(problem, RUNS)
    assert ad.decompose_loss(problem.replace(interest=["x"]), RUNS).gap.value > 0
