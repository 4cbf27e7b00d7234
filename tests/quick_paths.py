"""Problems of every kind that has a quick path: batches in lanes, updates of low rank, or a gradient."""

import numpy as np

import altdesign as ad
from altdesign._problem import lower

SQUARE = {"a": (-1, 1), "b": (0, 4)}
UNKNOWN = {"variance": "inverse_gamma(shape=3, scale=2)"}
BUMPS = {"variance_ratio": 1.5, "length_scale": 0.4}
NORMAL = {"mean": 0.3, "variance_ratio": 5}
CUBIC = "a * b + I(a**2) + I(b**2) + I(a**3)"
CURVE = {"model": "nonlinear", "mean": "500 + c * exp(a) * sqrt(b + 1)", "priors": {"c": 2}}
PEAK = "c * (exp(-k * a) - exp(-3 * k * a)) * (1 + r * b)"
POSITIVE = {"a": (0.1, 4), "b": (0, 1)}
GUESSES = {"c": 5, "k": 0.7, "r": 0.4}
PRIORS = {"c": "uniform(4, 6)", "k": "lognormal(median=0.7, sigma=0.2)", "r": "uniform(0.2, 0.6)"}


def linear(terms="quadratic", **keys):
    return {"model": "linear", "terms": terms, "coefficients": NORMAL, **keys}


def peak(priors, **keys):
    return {"model": "nonlinear", "mean": PEAK, "priors": priors, **keys}


def glm(family, priors, **keys):
    return {"model": "glm", "family": family, "predictor": "c / 5 - k * a + r * b", "priors": priors, **keys}


def decay(priors):
    states = {"y": {"start": "c", "rate": "-k * y * (1 + r * b)"}}
    return {"model": "ode", "time": "a", "mean": "y", "states": states, "priors": priors}


def untraced(a, b, c, k, r):
    return np.asarray(c) * np.exp(-np.asarray(k) * a) * (1 + r * b)


def kernel(name, length=0.4):
    return {"discrepancy": {**BUMPS, "kernel": name, "length_scale": length}}


#: The keywords of a problem, but for its loss.
CONJUGATE = {
    "alone": {"fitted": linear(noise=UNKNOWN)},
    "bumps": {"fitted": linear(), "designer": {"discrepancy": BUMPS}},
    "bumps_flat": {"fitted": linear(coefficients="flat"), "designer": kernel("matern32")},
    "bumps_unknown": {"fitted": linear(noise=UNKNOWN), "designer": kernel("squared_exponential")},
    "length_prior": {"fitted": linear(), "designer": kernel("exponential", "exponential(mean=0.4)")},
    "further_terms": {"fitted": linear(noise=UNKNOWN), "designer": linear(CUBIC, noise=UNKNOWN)},
    "fewer_terms": {"fitted": linear(noise=UNKNOWN), "designer": linear("a + b", discrepancy=BUMPS)},
    "curve": {"fitted": linear(noise=UNKNOWN), "designer": {**CURVE, "discrepancy": BUMPS}},
    "cv": {"fitted": linear(), "designer": {"noise": {"sd": 1, "cv": 0.3, "df": 6}, "discrepancy": BUMPS}},
    "two_designers": {
        "fitted": linear(noise=UNKNOWN),
        "designer": {
            "model": "average",
            "models": {"cubic": linear(CUBIC), "bumpy": linear(discrepancy=BUMPS)},
        },
    },
    "uncoded_blocks": {
        "fitted": linear(coded=False),
        "designer": {"discrepancy": BUMPS},
        "factors": {"a": (20, 30), "b": {"low": 1, "high": 100, "scale": "log"}},
        "blocks": [5, 6],
    },
    "text_constrained": {
        "fitted": linear("a * b"),
        "designer": {"discrepancy": BUMPS},
        "factors": {"a": (-1, 1), "b": {"levels": ["x", "y", "z"]}},
        "constraints": ["a < 0.5 or b == 'x'"],
    },
}
#: These have neither updates nor a gradient.
OTHER_CONJUGATE = {
    "treatments": {"fitted": linear(noise=UNKNOWN), "designer": {"model": "full_treatment", "kappa": 4}},
    "fitted_bumps": {"fitted": linear(noise=UNKNOWN, discrepancy=BUMPS), "designer": linear(CUBIC)},
    "both_bumps": {"fitted": linear(noise=UNKNOWN, discrepancy=BUMPS), "designer": kernel("matern32", 0.1)},
}
BAYESIAN_LOSSES = {
    "squared_error": "squared_error",
    "some_errors": {"name": "squared_error", "interest": ["a", "a:b"]},
    "trace_variance": "trace_variance",
    "predictive": "predictive_squared_error",
    "self_information": "self_information",
    "some_information": {"name": "self_information", "interest": ["a", "a:b"], "delta": True},
    "entropy": "entropy",
}


def informative(priors):
    """Models of each kind, with these priors or guesses."""
    return {
        "normal": peak(priors),
        "cv": peak(priors, noise={"sd": 0.2, "cv": 0.2, "df": 5}),
        "responses": {**peak(priors), "mean": {"y": PEAK, "z": "c * k * a + r"}},
        "logistic": glm("binomial", priors, trials=3),
        "poisson": glm("poisson", priors, dispersion=0.2),
        "gamma": glm("gamma", priors),
        "ode": decay(priors),
        "untraced": {**peak(priors), "mean": untraced},
    }


def make(loss, **keys):
    """A table as the `loss` may hold the problem's `interest` too."""
    if isinstance(loss, dict):
        loss = dict(loss)
        keys["interest"] = loss.pop("interest", None)
    return ad.Problem(**{"factors": SQUARE, "runs": 11, "loss": loss, **keys})


def has_closed_form(problem):
    return dict(lower(problem).engine.methods())["exact"] is None


def spread(problem, seed):
    """A design in the region, in the engine's own form."""
    design = lower(problem).engine.space_filling(seed)
    # Evenly spread runs tie in their distances, and touch the ends.
    for column, factor in enumerate(problem.factors.values()):
        if isinstance(factor, ad.Range):
            rng = np.random.default_rng([seed, column])
            share = rng.uniform(0, 0.1, len(design))
            design[:, column] += share * (design[:, column].mean() - design[:, column])
    return design
