"""D and A of the Fisher information, averaged over the prior on a grid."""

import numpy as np

from .model import Experiment

#: Complex-step derivatives have no cancellation, so the step can be this small.
STEP = 1e-30


def mean_criterion(experiment: Experiment, counts: list[int]) -> float:
    if experiment.targets or experiment.relative or not experiment.is_internal:
        raise ValueError("The oracle has D and A only without options or a designer.")
    model = experiment.fitted
    points, ln_weights = model.prior.grid(counts)
    steps = 1j * STEP * np.eye(points.shape[1])
    jacobians = np.stack([model.mean(points + step).imag / STEP for step in steps], axis=-1)
    roots = np.sqrt(model.response.information(model.mean(points)))[..., None] * jacobians
    singular_values = np.linalg.svd(roots, compute_uv=False)
    criteria = -2 * np.log(singular_values) if experiment.loss == "D" else singular_values**-2
    return float(np.exp(ln_weights) @ criteria.sum(axis=1))
