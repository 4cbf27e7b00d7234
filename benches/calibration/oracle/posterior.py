"""The loss of each data set, from its posterior on one grid over the whole prior. No mode can be missed."""

import numpy as np
from scipy import special

from .model import Experiment, evaluate

#: Data sets x nodes at a time, to stay in the cache.
CHUNK = 60_000
#: Smaller log weights are raised to this: they add nothing, and underflow is slow.
LEAST_LN_WEIGHT = -200.0
REGION_NODES = 32
#: Where the fitted model gives the data, a loss may be replaced by its posterior mean.
POSTERIOR_MEANS = {
    "squared_error": "trace_variance",
    "predictive_squared_error": "trace_variance",
    "self_information": "entropy",
}


class GridPosterior:
    def __init__(self, experiment: Experiment, counts: list[int]):
        self.experiment = experiment
        self.loss = experiment.loss
        if experiment.is_internal and not experiment.relative:
            self.loss = POSTERIOR_MEANS.get(self.loss, self.loss)
        if experiment.relative and self.loss != "squared_error":
            raise ValueError("The oracle has relative errors only for squared_error.")
        fitted = experiment.fitted
        points, self.ln_weights = fitted.prior.grid(counts)
        self.size = len(points)
        self.ln_likelihoods = fitted.response.against(fitted.mean(points))
        if self.loss == "entropy":
            averaged = [fitted.prior.ln_density(points) - self.ln_weights]
        elif self.loss == "self_information":
            averaged = []
        else:
            targets = self._targets(fitted, points)
            averaged = [targets, np.sum(targets**2, axis=1)]
        self.averaged = np.column_stack([np.ones(self.size), *averaged])

    def losses(self, scores):
        """The loss of the designer's data set for each row of standard normal scores."""
        truths, data = self.experiment.designer.simulate(scores)
        return self._losses(truths, data)[0]

    def sum_over(self, outcomes) -> float:
        losses, ln_evidence = self._losses(None, outcomes)
        return float(np.exp(ln_evidence) @ losses)

    def _targets(self, model, points):
        """The quantities whose squared errors add up to the loss."""
        experiment = self.experiment
        if experiment.loss == "predictive_squared_error":
            if model.discrepancy is not None or "family" in model.spec:
                raise ValueError("The oracle predicts only a plain mean.")
            ((name, (low, high)),) = experiment.ranges.items()
            nodes, weights = special.roots_legendre(REGION_NODES)
            return model.mean(points, {name: low + (high - low) * (nodes + 1) / 2}) * np.sqrt(weights / 2)
        if experiment.targets:
            return np.hstack([evaluate(text, model.prior.names, points, {}) for text in experiment.targets])
        return points

    def _losses(self, truths, data):
        rows = max(CHUNK // self.size, 4)
        parts = [self._integrate(data[start : start + rows]) for start in range(0, len(data), rows)]
        ln_evidence, means, mean_ln_joint = map(np.concatenate, zip(*parts, strict=True))
        fitted = self.experiment.fitted
        if self.loss == "entropy":
            return ln_evidence - mean_ln_joint - means[:, 0], ln_evidence
        if self.loss == "self_information":
            at_truth = fitted.response.ln_likelihood(data, fitted.mean(truths))
            return ln_evidence - at_truth - fitted.prior.ln_density(truths), ln_evidence
        estimates = means[:, :-1]
        if self.loss == "trace_variance":
            return means[:, -1] - np.sum(estimates**2, axis=1), ln_evidence
        true_targets = self._targets(self.experiment.designer, truths)
        errors = (estimates - true_targets) / (true_targets if self.experiment.relative else 1)
        return np.sum(errors**2, axis=1), ln_evidence

    def _integrate(self, data):
        """The log evidence, and the posterior means of `averaged` and of the log of weight x likelihood."""
        ln_joint = self.ln_likelihoods(data)
        ln_joint += self.ln_weights
        largest = ln_joint.max(axis=1)
        ln_joint -= largest[:, None]
        weights = np.exp(np.maximum(ln_joint, LEAST_LN_WEIGHT, out=ln_joint))
        sums = weights @ self.averaged
        total = sums[:, 0]
        below_largest = np.einsum("ij,ij->i", weights, ln_joint) / total if self.loss == "entropy" else 0
        return largest + np.log(total), sums[:, 1:] / total[:, None], largest + below_largest
