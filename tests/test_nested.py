"""The paper's estimator: the fused kernel against plain NumPy on the same draws, and the paper's example."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from quadrature import EXAMPLES, Recorder, example
from scipy import special, stats

import altdesign as ad
from altdesign import _core

pytestmark = pytest.mark.filterwarnings("ignore:.*too thin")
X = np.linspace(20, 400, 20)
PRIORS = {"a": ad.Uniform(20, 200), "b": ad.Uniform(20, 200)}
INNER = 3001


def inner_draws(priors):
    """The inner sample depends on the seed and the priors alone, so a user's likelihood gets to see it."""
    seen = []

    def log_likelihood(y, x, a, b, v):
        seen.append(np.hstack([a, b, v]))
        return np.zeros(len(y))

    fitted = ad.CustomModel(simulate=lambda x, a, rng: a + x, log_likelihood=log_likelihood, priors=priors)
    problem = ad.Problem(factors={"x": (0, 400)}, runs=1, loss="squared_error", fitted=fitted)
    ad.expected_loss(problem, [[1.0]], method="nested", draws=32, inner_draws=INNER, rng=1)
    return next(batch for batch in seen if len(batch) == INNER).T[:, :, None]


def assert_matches_numpy(fitted, respond, ln_likelihood, third=None):
    a, b, v = inner_draws({**PRIORS, "v": third or ad.Uniform(0, 1)})
    recorder = Recorder(PRIORS, respond)
    problem = ad.Problem(
        factors={"x": (0, 400)}, runs=20, loss="entropy", fitted=fitted, designer=recorder.model
    )
    points = np.hstack([a, b])
    for loss in ["squared_error", "trace_variance"] + ([] if third else ["self_information", "entropy"]):
        recorder.batches.clear()
        found = ad.expected_loss(
            problem.replace(loss=loss), {"x": X}, method="nested", draws=64, inner_draws=INNER, rng=1
        )
        rows, expected = np.vstack(recorder.batches)[:64], []
        for truth, y in zip(rows[:, :2], rows[:, 2:], strict=True):
            ln_weights = ln_likelihood(y, a, b, v).sum(axis=1)
            weights, ln_evidence = special.softmax(ln_weights), special.logsumexp(ln_weights) - np.log(INNER)
            mean = weights @ points
            losses = {
                "squared_error": np.sum((truth - mean) ** 2),
                "trace_variance": weights @ np.sum((points - mean) ** 2, axis=1),
                "self_information": ln_evidence - ln_likelihood(y, *truth, 1).sum() + 2 * np.log(180),
                "entropy": ln_evidence - weights @ ln_weights + 2 * np.log(180),
            }
            expected.append(losses[loss])
        assert found.value == pytest.approx(np.mean(expected), rel=1e-9)


@pytest.mark.parametrize(("offset", "variance"), [(0, 1), (1e6, 1), (0, 1e5)])
def test_equal_variances(offset, variance):
    prior = ad.Exponential(mean=variance)
    assert_matches_numpy(
        ad.NonlinearModel(mean=f"{offset} + a * x / (b + x)", priors=PRIORS, noise=ad.Noise(variance=prior)),
        lambda x, a, b, rng: rng.normal(offset + a * x / (b + x), 1.5 * variance**0.5),
        lambda y, a, b, v: -0.5 * ((y - (offset + a * X / (b + X))) ** 2 / v + np.log(v)),
        third=prior,
    )


@pytest.mark.parametrize(("cv", "df"), [(None, None), (0.05, None), (None, 4)])
def test_known_noise(cv, df):
    def law(mean):
        return (stats.t(df) if df else stats.norm), np.hypot(2, (cv or 0) * mean)

    def ln_likelihood(y, a, b, _):
        standard, scale = law(mean := a * X / (b + X))
        return standard.logpdf((y - mean) / scale) - np.log(scale)

    assert_matches_numpy(
        ad.NonlinearModel(mean="a * x / (b + x)", priors=PRIORS, noise=ad.Noise(sd=2, cv=cv, df=df)),
        lambda x, a, b, rng: rng.normal(a * x / (b + x), 2),
        ln_likelihood,
    )


def test_counts():
    assert_matches_numpy(
        ad.GLM(family="poisson", predictor="log(a * x / (b + x))", priors=PRIORS),
        lambda x, a, b, rng: rng.poisson(a * x / (b + x)),
        lambda y, a, b, _: y * np.log(a * X / (b + X)) - a * X / (b + X),
    )
    assert_matches_numpy(
        ad.GLM(family="binomial", trials=5, link="probit", predictor="(x - a) / b", priors=PRIORS),
        lambda x, a, b, rng: rng.binomial(5, special.ndtr((x - a) / b)),
        lambda y, a, b, _: y * special.log_ndtr((X - a) / b) + (5 - y) * special.log_ndtr((a - X) / b),
    )


@pytest.mark.parametrize(("external", "expected"), [(True, 132.5), (False, 39.6)])
def test_the_papers_example_has_its_known_bias(external, expected):
    problem = example("michaelis_menten")
    problem = problem if external else problem.replace(designer=None)
    with pytest.warns(ad.AccuracyWarning, match="too thin"):
        estimates = [ad.expected_loss(problem, {"s": X}, method="nested", rng=seed) for seed in range(8)]
    error = np.mean([estimate.standard_error for estimate in estimates]) / 8**0.5
    assert np.mean([estimate.value for estimate in estimates]) == pytest.approx(expected, abs=4 * error)
    assert 2 < estimates[0].diagnostics["median_inner_ess"] < 4


def test_the_standard_error_counts_the_shared_inner_sample():
    """With weak data the posterior variance is that of the inner sample, whatever the outer draws."""
    fitted = ad.NonlinearModel(mean="a * x", priors={"a": ad.Normal(mean=0, sd=1)}, noise=ad.Noise(sd=100))
    problem = ad.Problem(factors={"x": (0, 1)}, runs=1, loss="trace_variance", fitted=fitted)
    estimates = [
        ad.expected_loss(problem, [[1.0]], method="nested", draws=256, inner_draws=2000, rng=seed)
        for seed in range(20)
    ]
    typical = np.sqrt(np.mean([estimate.standard_error**2 for estimate in estimates]))
    assert typical == pytest.approx(np.sqrt(2 / 2000), rel=0.25)


SCORE_ALL = """
import json, sys, warnings
import altdesign as ad
warnings.simplefilter("ignore")
cases = [("michaelis_menten", "nested"), ("michaelis_menten", "laplace"), ("michaelis_menten", "asymptotic"),
         ("sampling_times", "nested"), ("two_compartments", "laplace"), ("spline", "conjugate"),
         ("logistic", "asymptotic"), ("conjugate", "exact"), ("compartmental", "asymptotic")]
values = []
for name, method in cases:
    problem = ad.load_problem(f"{sys.argv[1]}/{name}.toml")
    design = {
        name: [of.low + (of.high - of.low) * (run * (7 + 4 * column) ** 2 % 23 + 1) / 24 for run in range(20)]
        for column, (name, of) in enumerate(problem.factors.items())
    }
    options = {"threads": int(sys.argv[2]), "draws": None if method == "exact" else 512}
    values.append(ad.expected_loss(problem, design, method=method, rng=1, **options).value)
print(json.dumps([ad._core.build_info()["level"], values]))
"""


def score_all(level, threads):
    command = [sys.executable, "-c", SCORE_ALL, str(EXAMPLES), str(threads)]
    used, values = json.loads(subprocess.check_output(command, env={**os.environ, "ALTDESIGN_SIMD": level}))
    assert used == level
    return values


def test_threads_give_the_same_bits_and_vector_levels_the_same_values():
    best, *others = _core.build_info()["levels"]
    values = score_all(best, 1)
    assert np.isfinite(values).all()
    assert score_all(best, 3) == values
    for level in others:
        assert score_all(level, 2) == pytest.approx(values, rel=1e-6)
