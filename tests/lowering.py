"""Reads a problem's plan back with NumPy, for tests of what the problem was understood to mean."""

import numpy as np

import altdesign as ad
from altdesign._problem import lower
from altdesign._problem.expressions import run

KINETICS = {
    "model": "nonlinear",
    "mean": "vmax * s / (km + s)",
    "priors": {"vmax": "uniform(20, 200)", "km": "uniform(20, 200)"},
}


def problem(**keys):
    return ad.Problem(**{"factors": {"s": (0, 400)}, "runs": 12, "loss": "D", "fitted": KINETICS, **keys})


def member(problem, side="fitted", index=0):
    return lower(problem).plan[side][index]


def mean_at(problem, *inputs):
    """The first response's mean, from the design's columns and then the parameters."""
    return run(member(problem)["mean"]["tape"], inputs)[0]


def model_matrix(problem, design, index=0):
    return np.column_stack(run(member(problem, index=index)["mean"]["terms"], np.transpose(design)))
