"""The default estimator against quadrature, closed forms and reference values."""

import numpy as np
import pytest
from quadrature import Recorder, assert_within, example, grid_losses, midpoints
from scipy import special, stats

import altdesign as ad

EVEN = np.linspace(20, 400, 20)
TWO_POINTS = [60.8] * 14 + [400] * 6


@pytest.mark.parametrize(
    ("design", "external", "loss", "expected", "error"),
    [
        # By quadrature of each posterior, over 262,144 Sobol data sets.
        (EVEN, True, "squared_error", 127.2, 0.4),
        (EVEN, True, "trace_variance", 38.4, 0.06),
        (EVEN, True, "self_information", 5.944, 0.003),
        (EVEN, False, "squared_error", 34.4, 0.06),
        (EVEN, False, "self_information", 2.416, 0.003),
        (TWO_POINTS, True, "squared_error", 130.7, 0.4),
        (TWO_POINTS, True, "trace_variance", 15.8, 0.04),
        (TWO_POINTS, True, "self_information", 7.423, 0.003),
        (TWO_POINTS, False, "trace_variance", 17.6, 0.04),
        (TWO_POINTS, False, "entropy", 2.208, 0.003),
    ],
)
def test_michaelis_menten(design, external, loss, expected, error):
    problem = example("michaelis_menten").replace(loss=loss)
    estimate = ad.expected_loss(problem if external else problem.replace(designer=None), {"s": design}, rng=1)
    assert estimate.method == "laplace"
    assert_within(estimate, expected, error)


def normal(sd):
    return (
        ad.Noise(sd=sd),
        lambda mean, rng: rng.normal(mean, sd),
        lambda y, mean: -0.5 * ((y - mean) / sd) ** 2,
    )


STUDENT = (
    ad.Noise(sd=0.2, df=3),
    lambda mean, rng: mean + 0.2 * rng.standard_t(3, mean.shape),
    lambda y, mean: -2 * np.log1p(((y - mean) / 0.2) ** 2 / 3),
)
GROWING = (
    ad.Noise(variance=0.01, cv=0.3),
    lambda mean, rng: rng.normal(mean, np.sqrt(0.01 + 0.09 * mean**2)),
    lambda y, mean: -0.5 * ((y - mean) ** 2 / (0.01 + 0.09 * mean**2) + np.log(0.01 + 0.09 * mean**2)),
)
AWKWARD = {
    "one run for two parameters": (lambda x, a, b: a * x / (b + x), [1.0], normal(0.03)),
    "rates that can swap": (lambda x, a, b: np.exp(-a * x) + np.exp(-b * x), [0.3, 1, 2], normal(0.02)),
    "a periodic mean": (lambda x, a, b: b * np.sin(6 * a * x), [0.9, 1, 2], normal(0.3)),
    "a plateau": (lambda x, a, b: a * np.exp(-(b**2) * x), [0, 2, 2], normal(0.1)),
    "heavy tails": (lambda x, a, b: a * np.exp(-b * x), [0, 0, 0.5, 0.5], STUDENT),
    "noise that grows": (lambda x, a, b: a * np.exp(-b * x), [0, 0.5, 1], GROWING),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_posteriors_match_quadrature_on_the_same_data(case):
    mean, x, (noise, disturb, ln_likelihood) = AWKWARD[case]
    priors = {"a": ad.Uniform(0.2, 3), "b": ad.Uniform(0.2, 3)}
    recorder = Recorder(priors, lambda x, a, b, rng: disturb(mean(x, a, b), rng))
    fitted = ad.NonlinearModel(mean=mean, priors=priors, noise=noise)
    problem = ad.Problem(
        factors={"x": (0, 2)}, runs=3, loss="entropy", fitted=fitted, designer=recorder.model
    )
    found = {
        loss: ad.expected_loss(problem.replace(loss=loss), {"x": x}, draws=128, rng=1).value
        for loss in ["squared_error", "trace_variance", "self_information", "entropy"]
    }
    means = {}

    def ln_joint(points, y):
        if len(points) not in means or len(points) == 1:
            means[len(points)] = mean(np.array(x)[:, None], *points.T)
        return ln_likelihood(y[:, None], means[len(points)]).sum(axis=0)

    expected = grid_losses([midpoints(0.2, 3, 160)] * 2, ln_joint, *recorder.last(128))
    assert found["squared_error"] == pytest.approx(expected["squared_error"], rel=0.015)
    assert found["trace_variance"] == pytest.approx(expected["trace_variance"], rel=0.01)
    assert found["self_information"] == pytest.approx(expected["self_information"], abs=0.02)
    assert found["entropy"] == pytest.approx(expected["entropy"], abs=0.02)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (ad.Gamma(shape=2, scale=0.5), stats.gamma(2, scale=0.5)),
        (ad.Exponential(mean=0.5), stats.expon(scale=0.5)),
        (ad.InverseGamma(shape=6, scale=4), stats.invgamma(6, scale=4)),
        (ad.Beta(a=2, b=3), stats.beta(2, 3)),
        (ad.HalfNormal(sd=1), stats.halfnorm()),
        (ad.LogUniform(0.1, 3), stats.loguniform(0.1, 3)),
        (ad.LogNormal(median=1, sigma=0.5), stats.lognorm(0.5)),
        (stats.weibull_min(2), stats.weibull_min(2)),
    ],
)
def test_every_prior_is_drawn_and_weighed_as_its_law(prior, law):
    """With useless data the posterior is the prior, whose entropy and variance are known."""
    fitted = ad.NonlinearModel(mean="a * x", priors={"a": prior}, noise=ad.Noise(sd=1e6))
    problem = ad.Problem(factors={"x": (0, 1)}, runs=1, loss="self_information", fitted=fitted)
    other = fitted.replace(noise=ad.Noise(sd=1.01e6))
    for designer in [None, other]:
        entropy = ad.expected_loss(problem.replace(designer=designer), [[1.0]], draws=4096, rng=1)
        assert_within(entropy, law.entropy(), bias=0.01)
        error = ad.expected_loss(
            problem.replace(designer=designer, loss="squared_error"), [[1.0]], draws=4096, rng=1
        )
        assert_within(error, law.var(), bias=0.01 * law.var())


@pytest.mark.parametrize(
    ("noise", "variances"),
    [
        (ad.Noise(variance=ad.Exponential(mean=0.3)), stats.expon(scale=0.3).ppf),
        (ad.Noise(sd=ad.Uniform(0.1, 1)), lambda u: (0.1 + 0.9 * u) ** 2),
        (ad.Noise(sd=ad.HalfNormal(sd=0.5)), lambda u: stats.halfnorm(scale=0.5).ppf(u) ** 2),
    ],
)
def test_any_prior_on_the_noise_is_integrated_out(noise, variances):
    x, priors = np.array([0, 0.5, 1, 1.5, 2.0]), {"a": ad.Uniform(-1, 1), "b": ad.Uniform(-1, 1)}
    recorder = Recorder(priors, lambda x, a, b, rng: rng.normal(a + b * x, 0.5))
    fitted = ad.NonlinearModel(mean="a + b * x", priors=priors, noise=noise)
    problem = ad.Problem(
        factors={"x": (0, 2)}, runs=5, loss="self_information", fitted=fitted, designer=recorder.model
    )
    found = ad.expected_loss(problem, {"x": x}, draws=256, rng=1)
    variance, squares = variances(midpoints(0, 1, 4000)), np.geomspace(1e-3, 100, 500)
    table = special.logsumexp(-2.5 * np.log(variance) - squares[:, None] / (2 * variance), axis=1)

    def ln_joint(points, y):
        return np.interp(np.sum((y - points[:, :1] - points[:, 1:] * x) ** 2, axis=1), squares, table)

    expected = grid_losses([midpoints(-1, 1, 60)] * 2, ln_joint, *recorder.last(256))
    assert found.value == pytest.approx(expected["self_information"], abs=0.01)


@pytest.mark.parametrize(
    ("fitted", "designer", "expected"),
    [
        # Closed forms: squared error, self-information, trace variance and entropy.
        ("c + a * x", "c + a * x + b * x**2", [0.894451, 3.409410, 0.315636, 0.957641]),
        ("c + a * x + b * x**2", "c + a * x + d * x**3", [2.192107, 5.302081, 0.907886, 1.987574]),
    ],
)
def test_shared_parameters_of_linear_models_written_as_nonlinear(fitted, designer, expected):
    def model(mean):
        priors = {name: ad.Normal(mean=0, sd=2**0.5) for name in "abcd" if name in mean}
        return ad.NonlinearModel(mean=mean, priors=priors, noise=ad.Noise(sd=1))

    design = {"x": [-1, -1, -0.5, 0, 0.25, 0.5, 1, 1]}
    for loss, value in zip(
        ["squared_error", "self_information", "trace_variance", "entropy"], expected, strict=True
    ):
        problem = ad.Problem(
            factors={"x": (-1, 1)}, runs=8, loss=loss, fitted=model(fitted), designer=model(designer)
        )
        assert_within(ad.expected_loss(problem, design, draws=4096, rng=1), value, bias=0.005 * value)


@pytest.mark.parametrize("interest", [None, ["b0", "b7"]])
def test_twenty_parameters(interest):
    x, names = np.linspace(0, np.pi, 30), [f"b{k}" for k in range(20)]
    mean = " + ".join(f"{name} * cos({k} * x)" for k, name in enumerate(names))
    fitted = ad.NonlinearModel(
        mean=mean, priors=dict.fromkeys(names, ad.Normal(mean=0, sd=1)), noise=ad.Noise(sd=1)
    )
    terms = np.cos(np.outer(x, range(20)))
    chosen = [names.index(name) for name in interest or names]
    covariance = np.linalg.inv(terms.T @ terms + np.eye(20))[np.ix_(chosen, chosen)]
    problem = ad.Problem(
        factors={"x": (0, np.pi)}, runs=30, loss="squared_error", fitted=fitted, interest=interest
    )
    error = ad.expected_loss(problem, {"x": x}, draws=256, rng=1)
    assert_within(error, np.trace(covariance), bias=0.01 * np.trace(covariance))
    entropy = ad.expected_loss(problem.replace(loss="entropy"), {"x": x}, draws=256, rng=1)
    assert_within(entropy, stats.multivariate_normal(cov=covariance).entropy(), bias=0.02)


def test_data_can_pull_a_posterior_past_the_table_of_a_scipy_prior():
    def loss(prior):
        fitted = ad.NonlinearModel("b * x", priors={"b": prior}, noise=ad.Noise(sd=0.1))
        far = fitted.replace(priors={"b": ad.Uniform(5, 7)})
        problem = ad.Problem(factors={"x": (0, 1)}, runs=1, loss="squared_error", fitted=fitted, designer=far)
        return ad.expected_loss(problem, [1], draws=1024, rng=1).value

    # So far from its bound the prior is normal, and takes 1 / 26 of the distance from its mean.
    expected = (25 + 1 / 3) / 26**2 + 0.01 * (25 / 26) ** 2
    assert loss(stats.truncnorm(-2, np.inf, 1, 0.5)) == pytest.approx(expected, rel=0.01)


def test_a_prior_with_a_spike_at_zero():
    # The gain is the entropy of y = b + noise, less that of the noise.
    edges, y = np.arange(0, 15, 0.002), np.arange(-1.4, 16, 0.03)
    density = stats.norm.pdf(y[:, None], edges[:-1] + 0.001, 0.2) @ np.diff(stats.gamma.cdf(edges, 0.1))
    gain = -0.03 * density @ np.log(density) - stats.norm.entropy(scale=0.2)
    fitted = ad.NonlinearModel("b * x", priors={"b": ad.Gamma(shape=0.1, rate=1)}, noise=ad.Noise(sd=0.2))
    problem = ad.Problem(factors={"x": (0, 1)}, runs=1, loss="self_information", fitted=fitted)
    assert ad.expected_loss(problem, [1], draws=4096, rng=0).information_gain == pytest.approx(gain, abs=0.02)


def test_a_sharp_likelihood():
    fitted = ad.NonlinearModel(
        mean="a + 0 * x", priors={"a": ad.Normal(mean=0, sd=1)}, noise=ad.Noise(sd=0.001)
    )
    problem = ad.Problem(factors={"x": (0, 1)}, runs=10, loss="self_information", fitted=fitted)
    design = np.zeros((10, 1))
    assert ad.expected_loss(problem, design, rng=1).information_gain == pytest.approx(
        0.5 * np.log1p(1e7), abs=0.005
    )
    with pytest.warns(ad.AccuracyWarning, match="too thin"):
        ad.expected_loss(problem, design, method="nested", draws=1000, inner_draws=1000, rng=1)


def test_sampling_times_have_the_published_gain():
    estimate = ad.expected_loss(example("sampling_times"), {"t": np.arange(1, 16)}, draws=2048, rng=1)
    assert estimate.information_gain == pytest.approx(3.772, abs=0.02)


def test_weights_targets_and_relative_errors():
    """With a log-linear mean and lognormal priors the posterior is lognormal, and its moments are known."""
    priors = {"a": ad.LogNormal(median=2, sigma=0.5), "b": ad.LogNormal(median=1, sigma=0.3)}
    fitted = ad.NonlinearModel(mean="log(a) + log(b) * x", priors=priors, noise=ad.Noise(sd=0.5))
    terms = np.array([[1, 0], [1, 1], [1, 1.0]])
    covariance = np.linalg.inv(terms.T @ terms / 0.25 + np.diag([1 / 0.25, 1 / 0.09]))
    posterior, prior = np.array([1, -1]) @ covariance @ [1, -1], 0.25 + 0.09
    absolute = 4 * np.exp(2 * prior - posterior) * np.expm1(posterior)
    relative = 1 - 2 * np.exp(posterior) + np.exp(3 * posterior)
    for is_relative, expected in [(False, absolute), (True, relative)]:
        loss = ad.Loss(
            "squared_error", targets={"ratio": "a / b"}, weights={"ratio": 3}, relative=is_relative
        )
        problem = ad.Problem(factors={"x": (0, 1)}, runs=3, loss=loss, fitted=fitted)
        for designer in [None, fitted.replace(mean="log(b) * x + log(a)")]:
            estimate = ad.expected_loss(problem.replace(designer=designer), terms[:, 1:], draws=4096, rng=1)
            assert_within(estimate, 3 * expected, bias=0.02 * expected)


def test_fitting_the_discrepancy_is_no_worse_than_ignoring_it():
    problem = example("michaelis_menten").replace(runs=8)
    parts = ad.decompose_loss(problem, {"s": np.linspace(50, 400, 8)}, draws=256, rng=1)
    assert parts.internal.value < parts.designer.value
    assert parts.gap.value > -3 * parts.gap.standard_error


def test_standard_errors_are_honest_and_at_most_half_of_plain_samplings():
    problem = example("michaelis_menten")
    estimates = [ad.expected_loss(problem, {"s": EVEN}, draws=4096, rng=seed) for seed in range(40)]
    values, errors = np.array([(estimate.value, estimate.standard_error) for estimate in estimates]).T
    # Fewer than 33 of 40 has a chance of 0.3% at a true coverage of 94%.
    assert np.sum(np.abs(values - 127.2) < 2 * errors) >= 33
    # Plain sampling has a relative standard error of 2.7% at 20,000 draws.
    assert np.sqrt(np.mean(errors**2)) < 0.5 * 127.2 * 0.027 * np.sqrt(20_000 / 4096)


def test_an_accuracy_is_reached():
    estimate = ad.expected_loss(example("michaelis_menten"), {"s": EVEN}, accuracy=0.01, rng=1)
    assert estimate.standard_error <= 0.01 * estimate.value
    assert_within(estimate, 127.2, 0.4)


def test_hopeless_posteriors_warn():
    priors = {"a": ad.Uniform(1, 200), "b": ad.Uniform(1, 200)}
    fitted = ad.NonlinearModel(mean="sin(a * x) + sin(b * x)", priors=priors, noise=ad.Noise(sd=0.001))
    problem = ad.Problem(factors={"x": (0, 3)}, runs=2, loss="entropy", fitted=fitted)
    with pytest.warns(ad.AccuracyWarning):
        ad.expected_loss(problem, {"x": [1, 3]}, draws=32, inner_draws=64, rng=1)
