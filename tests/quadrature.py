"""A NumPy oracle: losses from posteriors on a grid, for the very data sets that the package scored."""

from pathlib import Path

import numpy as np
from scipy import special

import altdesign as ad

EXAMPLES = Path(__file__).parent.parent / "examples"


def example(name):
    return ad.load_problem(EXAMPLES / f"{name}.toml")


def assert_within(estimate, expected, expected_error=0.0, bias=0.0):
    """Four combined standard errors, beside a stated bias."""
    allowed = 4 * np.hypot(estimate.standard_error, expected_error) + bias
    assert abs(estimate.value - expected) <= allowed, f"{estimate} is not {expected} ± {allowed}"


class Recorder:
    """A designer of one factor `x` and parameters `a` and `b` that remembers the data it gave."""

    def __init__(self, priors, respond):
        self.batches = []

        def simulate(x, a, b, rng):
            data = respond(x, a, b, rng)
            self.batches.append(np.hstack([a, b, data]))
            return data

        self.model = ad.CustomModel(simulate=simulate, priors=priors)

    def last(self, draws):
        """The truths and data of the latest estimate, without those of the pilot before it."""
        rows = np.vstack(self.batches)[-draws:]
        return rows[:, :2], rows[:, 2:]


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def grid_losses(axes, ln_joint, truths, data):
    """The mean of each loss of Table 1. `ln_joint(points, y)` is the log prior plus log likelihood."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    ln_cell = sum(np.log(axis[1] - axis[0]) for axis in axes)
    losses = []
    for truth, y in zip(truths, data, strict=True):
        joint = ln_joint(points, y)
        ln_evidence = special.logsumexp(joint) + ln_cell
        weights = np.exp(joint - ln_evidence + ln_cell)
        mean = weights @ points
        losses.append(
            [
                np.sum((truth - mean) ** 2),
                weights @ np.sum((points - mean) ** 2, axis=1),
                ln_evidence - ln_joint(truth[None], y)[0],
                ln_evidence - weights[weights > 0] @ joint[weights > 0],
            ]
        )
    names = ["squared_error", "trace_variance", "self_information", "entropy"]
    return dict(zip(names, np.mean(losses, axis=0), strict=True))
