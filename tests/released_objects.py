"""One of each kind of object that a user can pickle.

To store them for a release, run this with that release's Python:

    python tests/released_objects.py tests/stored/COMMIT
"""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
from released_functions import absolute_error, log_likelihood, opaque_mean, simulate
from scipy import stats

import altdesign as ad

DESIGN = {"x": [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1, 1]}
OTHER_DESIGN = {"x": [0, 0, 0, 0, 1, 1, 1, 1]}
SCORING = {"draws": 64, "inner_draws": 128, "rng": 1}

PRIORS = {"a": ad.Uniform(1, 2), "b": ad.Uniform(1, 2)}
CURVE = ad.NonlinearModel(mean="a * exp(-b * x)", priors=PRIORS, noise=ad.Noise(sd=0.2))
BUMPS = ad.GaussianProcess(variance_ratio=ad.Exponential(mean=1), length_scale=0.5, kernel="matern32")
COEFFICIENTS = ad.Coefficients(mean=[1, -1], variance_ratio=[[2, 0.5], [0.5, 1]])
LINE = ad.LinearModel("x", coefficients=COEFFICIENTS)
DECAY = ad.ODEModel("c", time="x", states={"c": ad.State("a", "-b * c")}, priors=PRIORS)
TURNS = np.arange(40)
ROWS = {"a": 1.5 + (TURNS * 7 % 40) / 100, "b": 1 + TURNS / 50}


def problem(fitted=CURVE, loss="squared_error", **keys):
    return ad.Problem(**{"factors": {"x": (0, 1)}, "runs": 8, "fitted": fitted, "loss": loss} | keys)


def with_prior(prior):
    return problem(CURVE.replace(priors={"b": prior}))


def with_joint_prior(prior):
    return problem(CURVE.replace(priors={("a", "b"): prior}))


def with_factor(factor):
    return problem(factors={"x": factor})


def with_mixture(mixture):
    factors = {"x": (0, 1), "rest": (0, 1)}
    return problem(ad.LinearModel("linear"), "I", factors=factors, mixture=mixture)


def with_mean(mean):
    with warnings.catch_warnings(action="ignore", category=ad.DesignWarning):
        return problem(CURVE.replace(mean=mean))


def itself(whole):
    return whole


def score(whole):
    design = {**DESIGN, "rest": 1 - np.array(DESIGN["x"]), "salt": ["KCl", "NaCl"] * 4}
    with warnings.catch_warnings(action="ignore", category=ad.AccuracyWarning):
        return ad.expected_loss(whole, {name: design[name] for name in whole.factors}, **SCORING)


def used(whole):
    """The problem, with whatever it caches."""
    score(whole)
    repr(whole)
    return whole


def parts():
    """By name: a part of a problem, and the function that makes a whole problem of it."""
    priors = [
        ad.Uniform(1, 2),
        ad.LogUniform(1, 3),
        ad.Normal(mean=1.5, sd=0.2),
        ad.LogNormal(median=1.5, sigma=0.2),
        ad.HalfNormal(sd=1),
        ad.Exponential(rate=2),
        ad.Gamma(shape=4, rate=3),
        ad.InverseGamma(shape=5, scale=6),
        ad.Beta(2, 3),
    ]
    tabulated = CURVE.replace(priors={"b": stats.weibull_min(2, scale=1.5)}).priors["b"]
    joint_normal = ad.MultivariateNormal([1.5, 1.5], [[0.04, 0.01], [0.01, 0.04]])
    counts = ad.GLM(family="binomial", link="probit", trials=10, terms="x", priors={"*": ad.Uniform(-1, 1)})
    average = ad.ModelAverage({"one": CURVE, "other": CURVE.replace(mean="a / (1 + b * x)")})
    spline = ad.SplineModel(sizes=[4, 5], coefficients=ad.Coefficients(variance_ratio=1))
    custom = ad.CustomModel(simulate=simulate, log_likelihood=log_likelihood, priors=PRIORS)
    responses = ad.NonlinearModel(mean={"left": "a * exp(-b * x)", "made": "a * x"}, priors=PRIORS)
    region = problem(
        ad.LinearModel("x + salt"),
        "I",
        factors={"x": ad.Range(0, 1, step=0.1), "salt": ["KCl", "NaCl"]},
        constraints=["x <= 1"],
        existing={"x": [0.5], "salt": ["KCl"]},
        max_replicates=4,
    )
    return {
        **{type(prior).__name__: (prior, with_prior) for prior in priors},
        "tabulated": (tabulated, with_prior),
        "MultivariateNormal": (joint_normal, with_joint_prior),
        "Draws": (ad.Draws(ROWS), with_joint_prior),
        "NonlinearModel": (CURVE, problem),
        "several_responses": (responses, problem),
        "LinearModel": (LINE, problem),
        "ODEModel": (DECAY, problem),
        "GLM": (counts.replace(dispersion=0.1), problem),
        "CustomModel": (custom, problem),
        "ModelAverage": (average, lambda model: problem(model, "model_choice")),
        "SplineModel": (spline, lambda model: problem(model, "predictive_squared_error")),
        "FullTreatmentModel": (ad.FullTreatmentModel(kappa=4), lambda model: problem(LINE, designer=model)),
        "Noise": (ad.Noise(sd=0.2, cv=0.1, df=8), lambda noise: problem(CURVE.replace(noise=noise))),
        "GaussianProcess": (BUMPS, lambda bumps: problem(designer=CURVE.replace(discrepancy=bumps))),
        "Coefficients": (COEFFICIENTS, lambda prior: problem(ad.LinearModel("x", coefficients=prior))),
        "State": (ad.State("a", "-b * c * c"), lambda state: problem(DECAY.replace(states={"c": state}))),
        "Dose": (ad.Dose(state="c", amount=1, time=[0.4]), lambda dose: problem(DECAY.replace(doses=[dose]))),
        "Loss": (ad.Loss("A", targets={"area": "a / b"}, relative=True), lambda loss: problem(loss=loss)),
        "Range": (ad.Range(0, 1, step=0.1), with_factor),
        "Levels": (ad.Levels([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]), with_factor),
        "Mixture": (ad.Mixture(["x", "rest"]), with_mixture),
        "Problem": (problem(designer=CURVE.replace(discrepancy=BUMPS), interest="b"), itself),
        "problem_with_a_region": (region, itself),
        "problem_with_own_loss": (problem(loss=absolute_error), itself),
        "problem_with_own_mean": (with_mean(opaque_mean), itself),
        "used_problem": (used(problem(designer=CURVE.replace(discrepancy=BUMPS))), itself),
        "used_problem_with_draws": (used(with_joint_prior(ad.Draws(ROWS))), itself),
        "used_problem_with_a_region": (used(region.replace(loss="A")), itself),
    }


def refusal():
    try:
        problem(runs=0)
    except ad.ProblemError as error:
        return error


def outcomes():
    """By name: what the package's calls return, raise and warn. Every number is from a closed form."""
    line = problem(LINE, "self_information")
    bumps = ad.GaussianProcess(variance_ratio=1, length_scale=0.5)
    bumpy = problem(LINE, designer=LINE.replace(discrepancy=bumps))
    designs = {"spread": DESIGN, "ends": OTHER_DESIGN}
    flat = problem(ad.LinearModel("x"), "A", factors={"x": [0, 0.5, 1]})
    return {
        "Estimate": ad.expected_loss(line, DESIGN),
        "Estimates": ad.expected_losses(line, designs.values()),
        "Comparison": ad.compare({"line": line, "bumpy": bumpy}, designs),
        "Decomposition": ad.decompose_loss(bumpy, DESIGN),
        "SizeAdvice": ad.size_advice(flat, runs=[1, 2, 4], target=0.6, starts=4, rng=1),
        "Progress": ad.Progress(fraction=0.5, evaluations=10, seconds=0.25, loss=2.0),
        "ProblemError": refusal(),
        "AccuracyWarning": ad.AccuracyWarning("too few draws"),
        "DesignWarning": ad.DesignWarning("outside the region"),
    }


def store(release):
    folder = release / "objects"
    folder.mkdir(exist_ok=True)
    objects = {name: part for name, (part, _) in parts().items()} | outcomes()
    for name, thing in objects.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))


if __name__ == "__main__":
    store(Path(sys.argv[1]))
