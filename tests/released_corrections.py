"""The true values of the figures that release b6c792d missed, each from mathematics or NumPy."""

import numpy as np
from released_cases import DESIGN
from released_objects import ROWS
from scipy import integrate, special, stats

X = np.array(DESIGN["x"])
DECAY = np.exp(-2 * X)
#: The gradient of each fitted mean at the runs, and the variance of its noise.
LINE = np.column_stack([np.ones(len(X)), 2 * X - 1]), 0.5**2
GUESSES = np.column_stack([DECAY, -1.5 * X * DECAY]), 0.2**2


def matern(length):
    scaled = np.sqrt(5) * abs(X[:, None] - X) / length
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)


# The designers' covariances, averaged over the uniform priors of released_cases.py.
OF_DF = 0.2**2 * (1 + 2 * np.log(18 / 3) / 15) * np.eye(len(X))
OF_CV = np.diag(0.2**2 + (0.125**2 + 0.15**2 / 12) * (1.5 * DECAY) ** 2)
OF_LENGTH = np.eye(len(X)) + 0.8 * integrate.quad_vec(matern, 0.1, 0.6, epsrel=1e-13)[0] / 0.5

SETUPS = {
    "line against unknown df": (*LINE, OF_DF),
    "line against unknown length": (*LINE, LINE[1] * OF_LENGTH),
    "guesses against unknown df": (*GUESSES, OF_DF),
    "guesses against unknown cv": (*GUESSES, OF_CV),
    "guesses against unknown length": (*GUESSES, GUESSES[1] * OF_LENGTH),
}


def correct(recorded):
    """Puts the true figures in the place of the recorded ones."""
    correct_coarse_integrals(recorded)
    correct_heavy_variances(recorded)
    correct_rows(recorded)


def correct_heavy_variances(recorded):
    """Under an inverse-gamma variance, 128 draws left A and I 3.4% low. The closed form was right."""
    for name in (
        "conjugate",
        "conjugate after existing runs",
        "conjugate for its slope",
        "flat with inverse gamma",
    ):
        for methods in (recorded[name].get(loss) for loss in ("A", "I")):
            if methods:
                figures = methods["asymptotic"]
                figures["value"] = methods["exact"]["value"]
                figures["errors"] = {key: methods["exact"]["errors"][key] for key in figures["errors"]}
                figures |= {"standard_error": 0.0, "spreads": {}}


def correct_rows(recorded):
    """A prior of draws means its rows, and the release took a smooth density of them."""
    rows = np.column_stack([ROWS["a"], ROWS["b"]])
    means = rows[:, :1] * np.exp(-rows[:, 1:] * X)
    noise = 0.2 * special.ndtri(stats.qmc.Sobol(len(X), seed=1).random(1024))
    data = (means[:, None] + noise).reshape(-1, len(X))
    weights = special.softmax((data @ means.T - (means**2).sum(1) / 2) / 0.2**2, axis=1)
    variances = (weights @ rows**2 - (weights @ rows) ** 2).mean(0)
    for name in ("prior draws", "prior draws for one"):
        figures = recorded[name]["squared_error"]["laplace"]
        figures["errors"] = {key: variances["ab".index(key[-1])] for key in figures["errors"]}
        figures["value"] = sum(figures["errors"].values())


def correct_coarse_integrals(recorded):
    """The asymptotic loss of least squares, under a covariance with an unknown setting, was 1.2e-5 off."""
    for name, (gradients, variance, covariance) in SETUPS.items():
        estimator = np.linalg.pinv(gradients)
        sandwich = estimator @ covariance @ estimator.T
        information = gradients.T @ gradients / variance
        ln_determinant = np.linalg.slogdet(information / (2 * np.pi))[1]
        values = {
            "squared_error": np.trace(sandwich),
            "self_information": (np.trace(information @ sandwich) - ln_determinant) / 2,
            # Of the line, whose coded factor has a mean square of 1/3.
            "predictive_squared_error": sandwich[0, 0] + sandwich[1, 1] / 3,
        }
        for loss, methods in recorded[name].items():
            if figures := methods.get("asymptotic"):
                if figures["information_gain"] is not None:
                    figures["information_gain"] += figures["value"] - values[loss]
                figures["value"] = values[loss]
                figures["errors"] = dict(zip(figures["errors"], np.diag(sandwich), strict=False))
