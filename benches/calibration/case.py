"""A problem with a design to score, and short ways to write one."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Case:
    #: As in a problem file. The package and the oracle each read it for themselves.
    problem: dict
    design: dict[str, list[float]]
    method: str = "auto"


def case(loss, fitted: dict, region: tuple[float, float], runs, method="auto", **keys) -> Case:
    """A case with the one factor `x`. `keys` are further keys of the problem."""
    low, high = region
    factors = {"x": {"low": low, "high": high}}
    problem = {"runs": len(runs), "loss": loss, "factors": factors, "fitted": fitted, **keys}
    return Case(problem, {"x": [float(run) for run in runs]}, method)


def nonlinear(mean: str, noise: dict, **priors) -> dict:
    return {"model": "nonlinear", "mean": mean, "priors": priors, "noise": noise}


def glm(family: str, predictor: str, priors: dict, **keys) -> dict:
    return {"model": "glm", "family": family, "predictor": predictor, "priors": priors, **keys}


def linear(terms: list[str], noise: dict, **coefficients) -> dict:
    return {"model": "linear", "terms": terms, "coefficients": coefficients, "noise": noise}


def lognormal_rows(count: int, sigma: float, **medians: float) -> dict:
    """A prior of draws. They come from a fixed lattice, since NumPy may change its random streams."""
    steps = np.sqrt([2, 3, 5])[: len(medians)]
    scores = special.ndtri(np.outer(np.arange(1, count + 1), steps) % 1)
    columns = {
        name: np.round(median * np.exp(sigma * column), 5).tolist()
        for (name, median), column in zip(medians.items(), scores.T, strict=True)
    }
    return {", ".join(medians): {"draws": columns}}
