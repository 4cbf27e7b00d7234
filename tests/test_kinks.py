"""Lags and thresholds, at which the information jumps or vanishes; and what counts as estimable."""

import math

import numpy as np
import pytest

import altdesign as ad

GUESSES = {"ka": 1.5, "ke": 0.15, "v": 20, "lag": 0.7}
RISE = "100 * ka / (v * (ka - ke)) * (exp(-ke * {0}) - exp(-ka * {0}))"
SINCE_LAG = RISE.format("(t - lag)")
STATES = {
    "gut": ad.State(100, "-ka * gut * (t > lag)"),
    "blood": ad.State(0, "ka * gut * (t > lag) - ke * blood"),
}
FORMS = {
    "less": ad.NonlinearModel(f"where(t < lag, 0, {SINCE_LAG})", priors=GUESSES),
    "less or equal": ad.NonlinearModel(f"where(t <= lag, 0, {SINCE_LAG})", priors=GUESSES),
    "maximum": ad.NonlinearModel(RISE.format("maximum(t - lag, 0)"), priors=GUESSES),
    "equations": ad.ODEModel("blood / v", time="t", states=STATES, priors=GUESSES),
}
every_form = pytest.mark.parametrize("form", FORMS)


def lagged(form, lag=0.7, loss="D"):
    fitted = FORMS[form].replace(priors=GUESSES | {"lag": lag}, noise={"sd": 0.1})
    return ad.Problem(factors={"t": (0, 24)}, runs=4, loss=loss, fitted=fitted)


def after_the_lag(times):
    """D of the smooth branch, by complex steps."""
    steps = 1e-20j * np.eye(4)
    ka, ke, v, lag = (np.array(list(GUESSES.values())) + steps).T[..., None]
    since = np.array(times) - lag
    jacobian = (100 * ka / (v * (ka - ke)) * (np.exp(-ke * since) - np.exp(-ka * since))).imag / 1e-20 / 0.1
    return -np.linalg.slogdet(jacobian @ jacobian.T)[1]


@every_form
def test_the_forms_agree_on_a_kink_and_warn(form):
    times = [0.7, 1.3, 3, 10]
    with pytest.warns(ad.AccuracyWarning, match="sits on a kink.*guess of lag"):
        estimate = ad.expected_loss(lagged(form), {"t": times})
    assert estimate.value == pytest.approx(after_the_lag(times), abs=1e-4)


@every_form
def test_the_forms_agree_away_from_a_kink_in_silence(form):
    times = [0.8, 1.3, 3, 10]
    assert ad.expected_loss(lagged(form), {"t": times}).value == pytest.approx(after_the_lag(times), abs=1e-4)
    assert ad.expected_loss(lagged(form), {"t": [0.6, 1.3, 3, 10]}).value == math.inf


@every_form
def test_an_unbounded_lag_makes_every_design_infinite(form):
    problem = lagged(form, ad.LogNormal(median=0.7, sigma=0.3))
    with pytest.raises(ad.ProblemError, match=r'infinite for every design.*lag.*"self_information"'):
        ad.find_design(problem, rng=1)
    # No draw of the prior is beyond 8.
    estimate = ad.expected_loss(problem, {"t": [8, 9, 12, 20]}, draws=256, rng=1)
    assert estimate.value == math.inf
    assert "kink" in estimate.diagnostics["note"]


def test_the_remedies_work():
    """With a bounded lag the search must stay clear of its very end, which its few draws never show."""
    result = ad.find_design(lagged("less", ad.Uniform(0.3, 1.2)), starts=2, rng=1)
    assert math.isfinite(result.loss.value)
    assert result.design["t"].min() > 1.2 - 1e-8
    priors = {name: ad.LogNormal(median=guess, sigma=0.3) for name, guess in GUESSES.items()}
    problem = lagged("less", loss="self_information")
    problem = problem.replace(fitted=problem.fitted.replace(priors=priors))
    assert ad.expected_loss(problem, result.design, draws=128, rng=1).information_gain > 0


def target_dose(levels):
    fitted = ad.NonlinearModel(
        "e0 + emax * dose / (ed50 + dose)", priors={"e0": 0, "emax": 7 / 15, "ed50": 25}
    )
    loss = ad.Loss("A", targets={"td": "0.2 * ed50 / (emax - 0.2)"})
    return ad.Problem(factors={"dose": ad.Levels(levels)}, runs=20, loss=loss, fitted=fitted)


#: The target is the dose with an effect of 0.2. So its variance is that of a difference of two means of ten,
#: over the square of the curve's slope there.
TARGET_VARIANCE = (1 / 10 + 1 / 10) / (7 / 15 * 25 / (25 + 18.75) ** 2) ** 2


@pytest.mark.parametrize("levels", [[0, 18.75, 150], [0, 18.75]])
def test_a_target_can_be_estimable_where_the_parameters_are_not(levels):
    result = ad.find_design(target_dose(levels), starts=4, rng=1)
    assert result.design["dose"].tolist() == [0] * 10 + [18.75] * 10
    assert result.loss.value == pytest.approx(TARGET_VARIANCE)


def test_the_order_of_the_runs_does_not_decide_what_is_estimable():
    designs = np.random.default_rng(1).permuted(np.tile([0, 18.75], (50, 10)), axis=1)[..., None]
    problem = target_dose([0, 18.75, 150])
    assert ad.expected_losses(problem, designs).values == pytest.approx(TARGET_VARIANCE)
    assert ad.expected_loss(problem, {"dose": [0, 150] * 10}).value == math.inf


@pytest.mark.parametrize("method", ["exact", "conjugate", "laplace"])
def test_a_design_that_only_the_prior_makes_estimable_warns(method, recwarn):
    fitted = ad.LinearModel("quadratic", coefficients={"variance_ratio": 1})
    problem = ad.Problem(factors={"x": (-1, 1)}, runs=4, loss="squared_error", fitted=fitted)
    ad.expected_loss(problem, {"x": [-1, 0, 1, 1]}, method=method, draws=64, rng=1)
    assert not recwarn
    with pytest.warns(ad.DesignWarning, match="least squares.*cannot be separated.*add runs"):
        ad.expected_loss(problem, {"x": [-1, -1, 1, 1]}, method=method, draws=64, rng=1)


def test_a_narrow_peak_far_from_zero_is_no_kink():
    def peak(t, centre):
        return np.exp(-(np.vectorize(float)(t - centre) ** 2))

    fitted = ad.NonlinearModel(peak, priors={"centre": 1500})
    problem = ad.Problem(factors={"t": (1495, 1505)}, runs=1, loss="A", fitted=fitted)
    assert ad.expected_loss(problem, {"t": [1501]}).value == pytest.approx(math.exp(2) / 4, rel=1e-5)


def test_the_root_of_a_square_is_a_kink():
    def loss(bend):
        fitted = ad.NonlinearModel(f"a + b * (t - k + {bend}) / 2", priors={"a": 1, "b": 1, "k": 4})
        problem = ad.Problem(factors={"t": (0, 10)}, runs=6, loss="A", fitted=fitted)
        with pytest.warns(ad.AccuracyWarning, match="kink"):
            return ad.expected_loss(problem, {"t": [0, 2, 4, 6, 8, 10]}).value

    assert loss("sqrt((t - k)**2)") == pytest.approx(loss("abs(t - k)"))
