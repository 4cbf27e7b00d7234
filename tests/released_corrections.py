"""The true values of the figures that release b6c792d missed, by up to 1.2e-5, through a coarse integral.

Each is the asymptotic loss of least squares, under a designer whose covariance has an unknown setting.
"""

import numpy as np
from released_cases import DESIGN
from scipy import integrate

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
