"""The oracle of benches/calibration against mathematics, so that its verdicts can be trusted."""

import importlib
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special

SMALL_WORK = 5e7


@pytest.fixture
def suite(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benches")
    return importlib.import_module("calibration.answers")


def test_every_stored_answer_is_current_and_sharp(suite):
    for name, case in suite.CASES.items():
        answer = suite.stored(name)
        scale = suite.oracle.Experiment(case.problem, case.design).scale(answer.value)
        assert answer.error <= 0.003 * scale, name


@pytest.mark.parametrize(
    ("loss", "designer"),
    [
        ("squared_error", {"noise": {"sd": 1, "cv": 0.5, "df": 8}}),
        ("self_information", {"discrepancy": {"variance_ratio": 2, "length_scale": 0.3}}),
        ("entropy", {"noise": {"variance": "inverse_gamma(shape=6, scale=5)"}}),
    ],
)
def test_the_grid_and_the_importance_sample_give_the_closed_form(suite, loss, designer):
    fitted = {"model": "nonlinear", "mean": "b * x", "priors": {"b": "normal(mean=1, sd=2)"}}
    problem = {"factors": {"x": {"low": 0, "high": 1}}, "loss": loss, "fitted": fitted, "designer": designer}
    design = {"x": [0.5, 1]}
    exact = suite.oracle.expected_loss(problem, design)
    assert exact.how == "closed form"
    simulated = suite.oracle.simulate(suite.oracle.Experiment(problem, design), SMALL_WORK, seed=0)
    assert simulated.value == pytest.approx(exact.value, abs=4 * simulated.error + 1e-6)


def test_one_binary_run_is_enumerated(suite):
    def moment(power, sign):
        return integrate.quad(lambda b: b**power * special.expit(sign * b) / 4, 1, 5)[0]

    expected = sum(moment(2, sign) - moment(1, sign) ** 2 / moment(0, sign) for sign in (-1, 1))
    fitted = {"model": "glm", "family": "binomial", "predictor": "b * x", "priors": {"b": "uniform(1, 5)"}}
    problem = {"factors": {"x": {"low": 0, "high": 1}}, "loss": "squared_error", "fitted": fitted}
    assert suite.oracle.expected_loss(problem, {"x": np.ones(1)}).value == pytest.approx(expected)


def test_a_criterion_with_a_long_tail_is_the_moment_generating_function(suite):
    # Two runs at x of exp(-k x) with sd 0.1 have A = 0.01 exp(2 k x) / (2 x^2), and k is Gamma(4, 4).
    case = suite.CASES["decay_A_long_tail"]
    expected = 0.01 / (2 * 1.1**2) * math.pow(1 - 2 * 1.1 / 4, -4)
    assert suite.oracle.expected_loss(case.problem, case.design).value == pytest.approx(expected, rel=1e-5)
