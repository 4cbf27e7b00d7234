"""Priors, in every form that users give them, against SciPy's distributions."""

import json

import numpy as np
import pandas as pd
import pytest
from lowering import KINETICS, member, problem
from scipy import stats

import altdesign as ad
from altdesign._problem import lower
from altdesign._problem.priors.reading import to_prior

NATIVE = {
    "uniform(20, 200)": stats.uniform(20, 180),
    "loguniform(0.1, 30)": stats.loguniform(0.1, 30),
    "normal(mean=-1, sd=2)": stats.norm(-1, 2),
    "lognormal(median=3, sigma=0.5)": stats.lognorm(0.5, scale=3),
    "half_normal(sd=2)": stats.halfnorm(scale=2),
    "exponential(mean=0.25)": stats.expon(scale=0.25),
    "gamma(shape=0.5, scale=4)": stats.gamma(0.5, scale=4),
    "inverse_gamma(shape=3, scale=2)": stats.invgamma(3, scale=2),
    "beta(2, 5)": stats.beta(2, 5),
}
OTHERS = [
    ("exponential(rate=4)", stats.expon(scale=0.25)),
    ("gamma(shape=2, rate=1/4)", stats.gamma(2, scale=4)),
    *(
        (law, law)
        for law in (stats.weibull_min(2), stats.t(5, 1), stats.beta(2, 3, 10, 5), stats.truncnorm(0, 2))
    ),
]
COVARIANCE = np.array([[100, 60], [60, 64]])


def with_priors(priors, **keys):
    return problem(fitted={**KINETICS, "priors": priors}, **keys)


def entropy_of(prior):
    return lower(problem(fitted=ad.NonlinearModel("a * s", priors={"a": prior}))).prior_entropy


def one_run(loss, **noise):
    """The criterion of a mean that is seen once: the prior mean of the variance, or of its logarithm."""
    return ad.expected_loss(problem(fitted=ad.LinearModel("1", noise=noise), loss=loss), [1.0]).value


@pytest.mark.parametrize(("written", "law"), [*NATIVE.items(), *OTHERS])
def test_every_prior_agrees_with_scipy(written, law):
    prior = to_prior(written)
    scores = np.array([-3, -0.7, 0, 1.96])
    np.testing.assert_allclose(prior._quantiles(scores), law.ppf(stats.norm.cdf(scores)), rtol=1e-4)
    assert prior._distribution().support == pytest.approx(law.support())
    assert entropy_of(prior) == pytest.approx(law.entropy(), abs=1e-8)
    assert [prior._mean(), prior._distribution().mean_square] == pytest.approx([law.mean(), law.moment(2)])
    if law.support()[0] >= 0:
        assert one_run("A", sd=prior) == pytest.approx(law.moment(2))
        assert one_run("D", variance=prior) == pytest.approx(law.expect(np.log), abs=1e-5)
    assert to_prior(json.loads(json.dumps(prior._plain()))) == prior


@pytest.mark.parametrize(("written", "law"), NATIVE.items())
def test_scipy_s_common_laws_become_native(written, law):
    assert to_prior(law) == to_prior(written)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")
def test_scipy_s_newer_classes():
    assert to_prior(stats.Normal(mu=1, sigma=2)) == ad.Normal(mean=1, sd=2)
    assert to_prior(stats.Uniform(a=20, b=200)) == ad.Uniform(20, 200)
    assert entropy_of(stats.exp(stats.Normal())) == pytest.approx(stats.lognorm(1).entropy())


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ("exponential(5)", "ambiguous"),
        ("gamma(2, 3)", "ambiguous"),
        ("normal(0, 2)", r"normal\(mean=, sd=\)"),
        ("exponential(mean=1, rate=1)", "exactly one"),
        ("uniform(200, 20)", "Swap"),
        ("unifrom(0, 1)", "Did you mean 'uniform'"),
        ("normal(mean=0, sigma=1)", "sigma: unknown key"),
        ("lognormal(median=-1, sigma=1)", "greater than 0"),
        ("uniform(0, open('x'))", "not an allowed function"),
        ([20, 200], "not a prior"),
        (float("nan"), "finite"),
        (stats.poisson(3), "discrete"),
        (stats.rv_histogram(([1, 0, 2], [0, 1, 2, 3]), density=True), "gaps"),
        (stats.norm, "arguments"),
        (stats.norm(0, -1), "valid"),
    ],
)
def test_faults_are_named(prior, message):
    with pytest.raises(ad.ProblemError, match=rf"(?=fitted\.priors\.km).*{message}"):
        with_priors({"vmax": 100, "km": prior})


def test_a_tabulated_density_with_a_pole_is_flagged():
    with pytest.warns(ad.DesignWarning, match="infinite at a bound"):
        to_prior(stats.beta(0.5, 0.5, loc=1, scale=2))


def test_noise_needs_a_positive_prior():
    with pytest.raises(ad.ProblemError, match="allows negative values"):
        ad.Noise(sd=ad.Normal(mean=1, sd=0.1))


@pytest.mark.parametrize(
    "priors",
    [
        {("km", "vmax"): ad.MultivariateNormal([100, 80], COVARIANCE)},
        {("km", "vmax"): stats.multivariate_normal([100, 80], COVARIANCE)},
        {"km, vmax": {"mean": [100, 80], "covariance": COVARIANCE.tolist()}},
    ],
)
def test_a_correlated_normal(priors):
    joint = with_priors(priors)
    assert member(joint)["parameters"] == ["km", "vmax"]
    assert (
        np.frombuffer(member(joint)["priors"][0]["distribution"]["covariances"]).tolist()
        == COVARIANCE.ravel().tolist()
    )
    assert lower(joint).prior_entropy == pytest.approx(stats.multivariate_normal(cov=COVARIANCE).entropy())
    assert lower(joint.replace(interest="vmax")).prior_entropy == pytest.approx(stats.norm(0, 8).entropy())
    assert ad.Problem.from_dict(json.loads(json.dumps(joint.to_dict()))) == joint


def test_each_form_of_a_table_keeps_its_rows(tmp_path):
    rows = np.random.default_rng(1).multivariate_normal([100, 80], COVARIANCE, 60).round(3)
    frame = pd.DataFrame(rows, columns=["vmax", "km"])
    frame.assign(chain=1).to_csv(tmp_path / "draws.csv", index=False)
    forms = [
        frame,
        ad.Draws(frame),
        dict(frame),
        {("vmax", "km"): rows},
        {("vmax", "km"): frame[["km", "vmax"]].assign(chain=1)},
        {"vmax, km": {"draws": tmp_path / "draws.csv"}},
        json.loads(json.dumps(with_priors(frame).to_dict()))["fitted"]["priors"],
    ]
    for priors in forms:
        assert member(with_priors(priors))["priors"][0]["distribution"]["rows"] == rows.tobytes()


def test_the_density_of_draws_follows_their_shape():
    rng, count = np.random.default_rng(2), 3000
    skewed = rng.lognormal(0, 0.5, count)
    two_modes = rng.normal(rng.choice([0, 10], count), 1)
    drawn = lower(with_priors({"vmax": skewed, "km": two_modes}))
    # The log density of a draw has a standard deviation of about 1.1.
    expected = stats.lognorm(0.5).entropy() + stats.norm.entropy() + np.log(2)
    assert drawn.prior_entropy == pytest.approx(expected, abs=4 * 1.1 / count**0.5)
    assert 0 < drawn.plan["fitted"][0]["priors"][0]["distribution"]["low"][0] < skewed.min()


@pytest.mark.parametrize(("size", "shape"), [(1, 0.7), (3, 3), (30, 1.5)])
def test_conjugate_coefficients_have_the_entropy_of_a_t(size, shape):
    factors = {f"x{index}": (0, 1) for index in range(size)}
    fitted = ad.LinearModel(
        " + ".join(["0", *factors]),
        coefficients={"variance_ratio": 2},
        noise=ad.Noise(variance=ad.InverseGamma(shape=shape, scale=5)),
    )
    expected = stats.multivariate_t(shape=2 * 5 / shape * np.eye(size), df=2 * shape).entropy()
    assert lower(problem(factors=factors, fitted=fitted)).prior_entropy == pytest.approx(expected, abs=1e-7)
