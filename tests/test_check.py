"""The text of `altdesign check` says what was understood."""

import re

from lowering import KINETICS, problem
from scipy import stats

import altdesign as ad
from altdesign._presentation.problem_text import describe


def lines_of(made):
    return [re.sub(r"\s+", " ", line).strip() for line in describe(made).splitlines()]


def test_priors_show_their_role_mean_and_range():
    fitted = {**KINETICS, "priors": {"vmax": stats.uniform(20, 200), "km": 50}, "noise": {"variance": 4}}
    designer = {"mean": "vmax * s / (k + s)", "priors": {"k": ad.Normal(mean=100, sd=10)}}
    lines = lines_of(problem(fitted=fitted, designer=designer))
    assert "vmax common uniform(20, 220) 120 25 to 215" in lines
    assert "km fitted only best guess 50 50" in lines
    assert "k nuisance normal(mean=100, sd=10) 100 80.4 to 119.6" in lines
    assert "response: normal, sd 2, variance 4" in lines
    assert "of the designer, this loss uses only the priors of the common parameters" in lines


def test_a_result_says_when_its_loss_has_ignored_the_designer():
    trusting = ad.Problem(factors={"x": (-1, 1)}, runs=4, loss="D", fitted=ad.LinearModel("linear"))
    doubting = trusting.replace(designer=ad.LinearModel("quadratic"))
    remark = "of the designer, the loss D uses only the priors"
    assert remark in str(ad.find_design(doubting, starts=1, rng=0))
    assert remark not in str(ad.find_design(trusting, starts=1, rng=0))


def test_existing_runs_show_their_range():
    lines = lines_of(problem(existing={"s": [500, 30]}))
    assert "existing runs have s from 30 to 500, which is outside its range" in lines
    assert "existing runs have s from 30 to 50" in lines_of(problem(existing={"s": [50, 30]}))


def test_linear_models_show_terms_coding_and_method():
    noise = ad.Noise(variance=ad.InverseGamma(shape=3, scale=3))
    fitted = ad.LinearModel("quadratic", coefficients={"variance_ratio": 4}, noise=noise)
    lines = lines_of(problem(factors={"s": (0, 400), "g": ["p", "q"]}, fitted=fitted, loss="squared_error"))
    assert "terms: Intercept + s + g[S.p] + I(s ** 2) + s:g[S.p]" in lines
    assert "coding: s from 0 to 400 is coded -1 to 1" in lines
    reach = f"{2 * stats.t(6).ppf(0.975):.4g}"
    assert f"s common normal, 4 times the noise variance 0 -{reach} to {reach}" in lines
    assert "exact applies, and is the default" in lines


def test_what_a_log_scale_leaves_linear_is_said():
    def text(factor, terms, **keys):
        return describe(problem(factors={"s": factor}, fitted=ad.LinearModel(terms, **keys)))

    stepped, series = ad.Range(1, 100, 0.5, scale="log"), ad.Levels([1, 10, 100], scale="log")
    assert "steps are in natural units" in text(stepped, "linear")
    assert "levels 1, 10, 100, on a log scale\n" in text(series, "linear")
    assert "write log(s), with coded = false" in text(series, "quadratic")
    assert "note:" not in text(series, "log(s)", coded=False)
    assert "note:" not in text(ad.Range(1, 100), "quadratic")


def test_differential_equations_show_their_time_starts_and_doses():
    states = {"c": ad.State(start=1, rate="-k * c")}
    doses = [ad.Dose(state="c", amount="2 * s", time=3)]
    fitted = ad.ODEModel("c", time="t", states=states, doses=doses, priors={"k": 1}, tolerance=1e-9)
    lines = lines_of(problem(factors={"s": (0, 1), "t": (0, 10)}, fitted=fitted))
    assert "time: t, solved from 0 with tolerance 1e-09" in lines
    assert "start: c = 1" in lines
    assert "dose: 2 * s into c at time 3" in lines


def test_the_columns_of_the_responses_are_shown_before_there_are_data():
    assert "response column: rate" in lines_of(problem(response="rate"))
    assert "response column" not in describe(problem())
    fitted = ad.LinearModel({"yield": "s", "purity": "s"})
    lines = lines_of(problem(fitted=fitted, response={"purity": "HPLC"}))
    assert "response columns: yield, HPLC for purity" in lines
