"""Differential-equation models against closed forms and SciPy."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_ivp

import altdesign as ad
from altdesign._problem import lower

ORAL = {"gut": ad.State("400", "-ka * gut"), "blood": ad.State(0, "ka * gut - ke * blood")}
ORAL_MEAN = "400 / v * ka * t * exp(-ke * t) * exprel((ke - ka) * t)"
PRIORS = {
    name: ad.LogNormal(median=median, sigma=0.05**0.5) for name, median in [("ka", 1), ("ke", 0.1), ("v", 20)]
}
NOISE = ad.Noise(variance=0.1, cv=0.1)
HOURS = np.arange(1.0, 16)


def problem(model, loss="D", last=24, **factors):
    return ad.Problem(factors={"t": (0, last), **factors}, runs=6, fitted=model, loss=loss)


def means(model, times):
    """At the model's best guesses: a row for each time, and a column for each response."""
    points = np.array(times, dtype=float)[:, None]
    return lower(problem(model, last=max(times))).engine.curves(points, False, 1, 0)[0]


def scipy_solution(rates, start, times, method="DOP853", rtol=1e-11):
    return solve_ivp(rates, (0, max(times)), start, method, t_eval=times, rtol=rtol, atol=1e-16).y.T


def test_information_gain_is_that_of_the_closed_form():
    solved, closed = (
        ad.expected_loss(problem(model, "self_information"), {"t": HOURS}, draws=8000, rng=1)
        for model in [
            ad.ODEModel("blood / v", time="t", states=ORAL, priors=PRIORS, noise=NOISE),
            ad.NonlinearModel(ORAL_MEAN, priors=PRIORS, noise=NOISE),
        ]
    )
    # The reference value has a standard error of 0.006.
    assert solved.information_gain == pytest.approx(3.772, abs=4 * math.hypot(solved.standard_error, 0.006))
    assert solved.value == pytest.approx(closed.value, abs=1e-3)


@pytest.mark.parametrize("ka", [0.1, 1, 1e4, 1e9, 1e15])
def test_equal_and_far_apart_rates(ka):
    guesses = {"ka": ka, "ke": 0.1, "v": 20}
    model = ad.ODEModel("blood / v", time="t", states=ORAL, priors=guesses)
    expected = (
        20 * ka * np.exp(-0.1 * HOURS) * (HOURS if ka == 0.1 else np.expm1((0.1 - ka) * HOURS) / (0.1 - ka))
    )
    np.testing.assert_allclose(means(model, HOURS)[:, 0], expected, rtol=1e-6)


def test_far_apart_rates_keep_their_sensitivities():
    # Absorption is over by the first run, and each slope is that of 400 / v exp(-ke t).
    guesses, times = {"ke": 0.1, "v": 20}, np.array([1.0, 12.0])
    model = ad.ODEModel("blood / v", time="t", states=ORAL, priors=guesses, constants={"ka": 1e11})
    slopes = np.exp(-0.1 * times) * np.array([-20 * times, [-1, -1]])
    assert ad.expected_loss(problem(model), {"t": times}).value == pytest.approx(
        -2 * np.linalg.slogdet(slopes)[1]
    )


def test_a_population_grows_back_from_a_deep_trough():
    states = {"x": ad.State(1e-3, "where(t < 10, -d, g) * x * (1 - x)")}
    model, times = (
        ad.ODEModel("x", time="t", states=states, priors={"d": 3, "g": 1.2}),
        np.array([33.0, 38.0]),
    )
    expected = special.expit(special.logit(1e-3) - 30 + 1.2 * (times - 10))
    np.testing.assert_allclose(means(model, times)[:, 0], expected, rtol=1e-4)


def test_short_infusions_that_repeat_are_all_given():
    states = {"x": ad.State(0, "where(t % 12 < 0.1, 100, 0) - k * x")}
    times, starts = np.array([1, 30, 75, 168.0]), np.arange(0, 168, 12.0)[:, None]
    since = [np.exp(-0.1 * np.maximum(times - starts - end, 0)) for end in (0.1, 0)]
    found = means(ad.ODEModel("x", time="t", states=states, priors={"k": 0.1}), times)[:, 0]
    np.testing.assert_allclose(found, 1000 * (since[0] - since[1]).sum(axis=0), rtol=1e-5)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-9])
def test_predators_and_prey_meet_the_tolerance(tolerance):
    states = {
        "prey": ad.State(10, "a * prey - 0.4 * prey * hunters"),
        "hunters": ad.State(5, "(0.1 * prey - b) * hunters"),
    }
    model = ad.ODEModel(
        {"hares": "prey", "lynx": "hunters"},
        time="t",
        states=states,
        priors={"a": 1.1, "b": 0.4},
        tolerance=tolerance,
    )
    expected = scipy_solution(
        lambda _, y: [(1.1 - 0.4 * y[1]) * y[0], (0.1 * y[0] - 0.4) * y[1]], [10, 5], HOURS
    )
    # Errors of single steps add up over the cycle.
    np.testing.assert_allclose(means(model, HOURS), expected, rtol=5 * tolerance)


def test_robertsons_stiff_kinetics_match_radau():
    states = {
        "x": ad.State(1, "-k1 * x + k2 * y * z"),
        "y": ad.State(0, "k1 * x - k2 * y * z - k3 * y**2"),
        "z": ad.State(0, "k3 * y**2"),
    }
    model = ad.ODEModel(
        {"first": "x", "second": "y", "third": "z"},
        time="t",
        states=states,
        priors={"k1": 0.04, "k2": 1e4, "k3": 3e7},
    )

    def rates(_, state):
        x, y, z = state
        return [-0.04 * x + 1e4 * y * z, 0.04 * x - 1e4 * y * z - 3e7 * y * y, 3e7 * y * y]

    times = 0.4 * 10.0 ** np.arange(-2, 7)
    expected = scipy_solution(rates, [1, 0, 0], times, "Radau", rtol=1e-8)
    np.testing.assert_allclose(means(model, times), expected, rtol=3e-6)


def test_saturating_elimination_with_repeated_doses_and_its_sensitivities():
    def solution(vmax, km):
        level, levels = 0, []
        for times in ([0, 3, 8], [0, 7, 8], [0, 4, 8]):
            path = scipy_solution(lambda _, y: -vmax * y / (km + y), [level + 10], times)[:, 0]
            level, levels = path[-1], [*levels, *path[:2]]
        return np.array(levels)

    model = ad.ODEModel(
        "drug",
        time="t",
        states={"drug": ad.State(0, "-vmax * drug / (km + drug)")},
        doses=[ad.Dose(state="drug", amount=10, time=[0, 8, 16])],
        priors={"vmax": 2, "km": 3},
    )
    times = [0, 3, 8, 15, 16, 20]
    np.testing.assert_allclose(means(model, times)[:, 0], solution(2, 3), rtol=3e-6)
    slopes = np.array([solution(2 + a, 3 + b) - solution(2 - a, 3 - b) for a, b in 1e-4 * np.eye(2)]) / 2e-4
    expected = -np.linalg.slogdet(slopes @ slopes.T)[1]
    assert ad.expected_loss(problem(model), {"t": times}).value == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(("end", "priors"), [("hours", {}), ("2 * hours / 3 + lag", {"lag": 0.7})])
def test_infusions_whose_end_and_rate_depend_on_factors_and_parameters(end, priors):
    priors = {"k": ad.Uniform(0.2, 0.5), **priors}
    states = {"x": ad.State(0, f"where(t < {end}, dose, 0) - k * x")}
    closed = f"dose / k * (exp(-k * where(t < {end}, 0, t - ({end}))) - exp(-k * t))"
    design = {"t": [1, 5, 9, 2.5, 5, 0.2], "dose": [1, 1, 2, 2, 3, 3], "hours": [2, 2, 2, 4, 4, 0.01]}
    solved, expected = (
        ad.expected_loss(problem(model, dose=(1, 3), hours=(0, 4)), design, rng=1).value
        for model in [
            ad.ODEModel("x", time="t", states=states, priors=priors),
            ad.NonlinearModel(closed, priors=priors),
        ]
    )
    assert solved == pytest.approx(expected, abs=2e-5)


def test_a_locally_optimal_design_is_found():
    # Logistic growth at rate 1 from 0.5: the sensitivity t x (1 - x) peaks where t tanh(t / 2) = 1.
    model = ad.ODEModel("x", time="t", states={"x": ad.State(0.5, "r * x * (1 - x)")}, priors={"r": 1})
    times = ad.find_design(problem(model).replace(runs=1), rng=0).design["t"]
    assert times[0] * math.tanh(times[0] / 2) == pytest.approx(1, abs=2e-3)


def test_ignoring_a_second_compartment_costs_accuracy():
    two = ad.load_problem(Path(__file__).parents[1] / "examples" / "two_compartments.toml")
    external, internal = (
        ad.expected_loss(each, {"t": 2 * HOURS[:12]}, draws=1000, rng=0)
        for each in (two, two.replace(designer=None))
    )
    assert external.value - internal.value > 4 * math.hypot(external.standard_error, internal.standard_error)


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ({"x": ad.State(1, "k * x**2")}, r"k = 0\.5.*blows up.* at time 2\b"),
        ({"x": ad.State("log(-k)", "-x")}, r"k = 0\.5.*undefined start"),
        (
            {"x": ad.State(1, "y"), "y": ad.State(0, "-1e12 * k * x**3")},
            r"k = 0\.5.*ran out of steps at time",
        ),
    ],
)
def test_a_failure_names_the_parameters_and_the_time(states, message):
    model = ad.ODEModel("x", time="t", states=states, priors={"k": 0.5})
    with pytest.raises(ad.ProblemError, match=message):
        ad.expected_loss(problem(model), {"t": [1, 3]})


def test_states_in_very_different_units_each_keep_their_accuracy():
    states = {"cells": ad.State(1e10, "0.1 * cells"), "drug": ad.State(1e-9, "-k * drug**2")}
    model = ad.ODEModel("drug", time="t", states=states, priors={"k": 1e9})
    np.testing.assert_allclose(means(model, HOURS)[:, 0], 1e-9 / (1 + HOURS), rtol=1e-5)


def test_a_vanishing_state_stays_accurate_where_the_response_magnifies_it():
    # The solution satisfies x + ln x = 10 + ln 10 - t.
    times, states = np.array([5, 20, 30, 40]), {"x": ad.State(10, "-k * x / (1 + x)")}
    logged = ad.ODEModel("log(x)", time="t", states=states, priors={"k": 1})
    proportional = logged.replace(mean="x", noise=ad.Noise(cv=0.1))
    for logarithm in [means(logged, times)[:, 0], np.log(means(proportional, times)[:, 0])]:
        np.testing.assert_allclose(np.exp(logarithm) + logarithm, 10 + math.log(10) - times, atol=2e-5)
