"""The gradients and the updates that a search takes, against differences of whole scores."""

import numpy as np
import pytest
from quick_paths import (
    BAYESIAN_LOSSES,
    BUMPS,
    CONJUGATE,
    GUESSES,
    OTHER_CONJUGATE,
    POSITIVE,
    PRIORS,
    glm,
    has_closed_form,
    informative,
    linear,
    make,
    peak,
    spread,
)

import altdesign as ad
from altdesign import _core
from altdesign._problem import lower

STEP = 1e-5


def probe(problem, design, method="exact", draws=64, seed=1, **moves):
    return _core.probe(lower(problem).engine, method, design, seed, draws, **moves)


def moved(problem, design, steps):
    """By steps on the unit scale."""
    design = design.copy()
    for column, factor in enumerate(problem.factors.values()):
        if isinstance(factor, ad.Range) and factor.scale == "log":
            design[:, column] *= (factor.high / factor.low) ** steps[:, column]
        elif isinstance(factor, ad.Range):
            design[:, column] += (factor.high - factor.low) * steps[:, column]
    return design


def directions(problem, design, count):
    found = np.random.default_rng(0).normal(size=(count, *design.shape))
    found[..., len(problem.factors) :] = 0
    found[..., : len(problem.factors)] *= [
        isinstance(factor, ad.Range) for factor in problem.factors.values()
    ]
    return found


def assert_exact_slopes(problem, tolerance, **options):
    design = spread(problem, 1)
    slopes = np.reshape(probe(problem, design, **options)["slopes"], design.shape)
    for direction in directions(problem, design, 2):
        up, down = (probe(problem, moved(problem, design, h * direction), **options) for h in (STEP, -STEP))
        due = (up["loss"] - down["loss"]) / (2 * STEP)
        assert np.sum(slopes * direction) == pytest.approx(due, abs=tolerance * np.linalg.norm(slopes))


def closed_forms(keys):
    problems = [make(loss, **keys) for loss in BAYESIAN_LOSSES.values()]
    return [problem for problem in problems if has_closed_form(problem)]


def needs_distribution(problem):
    is_logarithmic = problem.loss.name in ("self_information", "entropy") and not problem.loss.delta
    return (
        is_logarithmic
        and problem.designer is not None
        and isinstance(problem.fitted.noise.variance, ad.InverseGamma)
    )


@pytest.mark.parametrize("name", CONJUGATE)
def test_a_closed_form_has_its_exact_gradient(name):
    problems = [problem for problem in closed_forms(CONJUGATE[name]) if not needs_distribution(problem)]
    assert len(problems) >= 5
    for problem in problems:
        assert_exact_slopes(problem, 1e-5)


def test_predictions_by_a_spline_have_their_exact_gradient():
    fitted = {"model": "spline", "sizes": [9]}
    designer = {"discrepancy": {"variance_ratio": 1.5, "length_scale": 0.2}}
    problem = make("predictive_squared_error", factors={"a": (2, 5)}, fitted=fitted, designer=designer)
    assert_exact_slopes(problem, 1e-5)


@pytest.mark.parametrize("name", CONJUGATE | OTHER_CONJUGATE)
@pytest.mark.parametrize("rows", [[3], [0, 1, 4]])
def test_a_closed_forms_updates_equal_whole_scores(name, rows):
    for problem in closed_forms((CONJUGATE | OTHER_CONJUGATE)[name]):
        design = spread(problem, 1)
        design[1] = design[0]
        trials = np.vstack([spread(problem, 2)[:9], design[2]])
        trials[:, len(problem.factors) :] = design[0, len(problem.factors) :]
        found = probe(problem, design, rows=rows, trials=trials.ravel().tolist())
        if found["tried"] is None:
            assert needs_distribution(problem)
            assert problem.fitted.discrepancy is not None
            continue
        due = []
        for trial in trials:
            design[rows] = trial
            due.append(probe(problem, design)["loss"])
        np.testing.assert_allclose([found["tried"], found["taken"]], [due, due], rtol=1e-7)


@pytest.mark.parametrize("loss", ["D", "A", "I", "DE", {"name": "D", "interest": ["a", "a:b"]}])
def test_a_linear_criterion_has_its_exact_gradient(loss):
    assert_exact_slopes(make(loss, fitted=linear(noise={"sd": 2}), blocks=[5, 6]), 1e-6)


@pytest.mark.parametrize("kind", informative(GUESSES))
def test_a_criterion_of_any_model_has_a_gradient(kind):
    tolerance = 2e-3 if kind in ("ode", "untraced") else 2e-5
    for priors in (GUESSES, PRIORS):
        for loss in ("D", "A", "I", {"name": "D", "interest": ["k"]}):
            problem = make(loss, factors=POSITIVE, fitted=informative(priors)[kind])
            assert_exact_slopes(problem, tolerance, method="asymptotic")


@pytest.mark.parametrize(
    "loss", ["squared_error", "self_information", {"name": "self_information", "interest": ["k", "r"]}]
)
def test_a_guide_has_a_gradient_under_a_designer(loss):
    designer = {
        "mean": "c * a * exp(-k * a) * (1 + r * b)",
        "discrepancy": BUMPS,
        "noise": {"sd": 1, "cv": 0.2},
    }
    problem = make(loss, factors=POSITIVE, fitted=peak(PRIORS), designer=designer)
    assert_exact_slopes(problem, 2e-5, method="nested", draws=None)


def assert_unbiased(problem, due_along, draws, seeds=8):
    """The mean slope in each of two directions is within its noise of the one due, and clear of 0."""
    design = spread(problem, 1)
    samples = np.array([probe(problem, design, "laplace", draws, seed)["slopes"] for seed in range(seeds)])
    # The first direction is the steepest, as other draws find it.
    steepest = np.reshape(probe(problem, design, "laplace", 2 * draws, seeds)["slopes"], design.shape)
    direction = steepest / np.linalg.norm(steepest)
    slopes = samples @ direction.ravel()
    error = slopes.std(ddof=1) / np.sqrt(seeds)
    due, its_error = due_along(design, direction)
    assert np.hypot(error, its_error) < 0.1 * due
    assert slopes.mean() == pytest.approx(due, abs=4 * np.hypot(error, its_error) + 0.04 * due)


def by_differences(problem, method, step, draws):
    def due_along(design, direction):
        ends = [moved(problem, design, h * direction) for h in (step, -step)]
        up, down = lower(problem).engine.evaluate(np.array(ends), method, 1, draws)["replicates"]
        if not len(up):
            up, down = lower(problem).engine.evaluate(np.array(ends), method, 1)["values"]
            return (up - down) / (2 * step), 0
        slopes = (up - down) / (2 * step)
        return slopes.mean(), slopes.std(ddof=1) / np.sqrt(len(slopes))

    return due_along


@pytest.mark.parametrize(
    ("loss", "designer"),
    [
        ("squared_error", {"discrepancy": {"variance_ratio": 8, "length_scale": 0.4}}),
        ("squared_error", {"noise": {"sd": 0.3, "cv": 0.7}, "discrepancy": BUMPS}),
        ("squared_error", {"terms": "a + I(a**2)"}),
        ("self_information", {"discrepancy": BUMPS}),
        ({"name": "self_information", "interest": ["a"]}, {"terms": "a + b + I(a**2)"}),
        ("entropy", None),
        ("trace_variance", {"noise": {"sd": 2}}),
        ("predictive_squared_error", {"terms": "a + b + I(a**2)"}),
    ],
)
def test_a_pathwise_gradient_estimates_that_of_the_closed_form(loss, designer):
    problem = make(loss, runs=5, fitted=linear("a + b"), designer=designer)
    assert_unbiased(problem, by_differences(problem, "exact", STEP, None), 512)


@pytest.mark.parametrize(
    ("loss", "fitted", "designer"),
    [
        ("squared_error", peak(PRIORS, noise={"variance": "exponential(mean=0.05)"}), {"discrepancy": BUMPS}),
        ({"name": "squared_error", "relative": True}, peak(PRIORS, noise={"sd": 0.1, "cv": 0.1}), None),
        ("self_information", glm("gamma", PRIORS, dispersion=0.05), None),
        ("entropy", glm("poisson", PRIORS | {"c": "uniform(15, 20)"}, dispersion=0.01), None),
    ],
)
def test_a_stochastic_gradient_estimates_that_of_the_simulation(loss, fitted, designer):
    problem = make(loss, runs=4, factors=POSITIVE, fitted=fitted, designer=designer)
    assert_unbiased(problem, by_differences(problem, "laplace", 0.01, 8192), 512)


@pytest.mark.parametrize("loss", ["self_information", "squared_error"])
@pytest.mark.parametrize(("family", "keys"), [("binomial", {"link": "probit", "trials": 2}), ("poisson", {})])
def test_a_reweighted_sample_gives_the_loss_of_counts_and_its_gradient(loss, family, keys):
    wide = {"c": "normal(mean=3, sd=2)", "k": "uniform(0, 1)", "r": "uniform(-1, 1)"}
    problem = make(loss, runs=4, factors=POSITIVE, fitted=glm(family, wide, **keys))
    assert_unbiased(problem, by_differences(problem, "laplace", 0.03, 16_384), 256)
    design = spread(problem, 1)
    due = lower(problem).engine.evaluate(design[np.newaxis], "laplace", 1, 8192)["values"][0]
    assert probe(problem, design, "laplace", 16_384)["loss"] == pytest.approx(due, rel=0.02, abs=0.02)
