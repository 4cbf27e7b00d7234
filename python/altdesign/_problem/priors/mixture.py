"""Fits a mixture of normals to draws, so that a table of them has a density."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from altdesign._problem.spec import Floats

_MOST_COMPONENTS = 8
_MOST_ROWS = 5_000
# Steps of expectation-maximisation (EM): to fit a mixture, and to compare the starts for the next one.
_MOST_STEPS = 100
_TRIAL_STEPS = 10
# EM stops when a step gains less log likelihood than this for each row.
_LEAST_GAIN = 2e-5
# A mixture may have one free number for each this many rows.
_ROWS_PER_NUMBER = 5


class NormalMixture(NamedTuple):
    weights: Floats
    means: Floats
    covariances: Floats

    def marginal(self, columns: list[int]) -> NormalMixture:
        return NormalMixture(
            self.weights, self.means[:, columns], self.covariances[:, columns][:, :, columns]
        )

    def joint_log_densities(self, rows: Floats) -> Floats:
        """Of each component and each row, as components x rows."""
        roots = np.linalg.cholesky(self.covariances)
        scores = (rows - self.means[:, None]) @ np.linalg.inv(roots).transpose(0, 2, 1)
        log_scales = np.log(np.diagonal(roots, axis1=1, axis2=2) * math.sqrt(2 * math.pi)).sum(axis=1)
        return np.asarray((np.log(self.weights) - log_scales)[:, None] - 0.5 * (scores**2).sum(axis=2))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        counts = rng.multinomial(count, self.weights)
        parts = zip(counts, self.means, np.linalg.cholesky(self.covariances), strict=True)
        return np.vstack(
            [mean + rng.standard_normal((size, len(mean))) @ root.T for size, mean, root in parts]
        )


def _thinned(rows: Floats) -> Floats:
    """Enough rows to fit a density, in an order that does not depend on how the table was sorted."""
    return rows[np.random.default_rng(0).permutation(len(rows))[:_MOST_ROWS]]


class _Fit(NamedTuple):
    mixture: NormalMixture
    #: The chance that each row came from each component, as components x rows.
    responsibilities: Floats
    log_likelihood: float


def fit_mixture(rows: Floats) -> NormalMixture:
    """Expectation-maximisation, adding components while the Bayesian information criterion falls."""
    rows = _thinned(rows)
    count, size = rows.shape
    # Of one component: its weight, its mean and its covariance.
    free_numbers = (size + 1) * (size + 2) // 2
    most_components = min(_MOST_COMPONENTS, count // (_ROWS_PER_NUMBER * free_numbers))
    start = np.ones((1, count))
    best = _maximise(rows, start)
    best_bic = math.inf
    for components in range(1, most_components + 1):
        fit = _run_em(rows, start, _MOST_STEPS)
        bic = components * free_numbers * math.log(count) - 2 * fit.log_likelihood
        if bic >= best_bic:
            break
        best = fit.mixture
        best_bic = bic
        splits = [split for component in range(components) for split in _split(rows, fit, component)]
        trials = [_run_em(rows, split, _TRIAL_STEPS) for split in splits]
        start = max(trials, key=lambda trial: trial.log_likelihood).responsibilities
    return best


def _maximise(rows: Floats, responsibilities: Floats) -> NormalMixture:
    """The M step: each component's weight, mean and covariance, over the rows that it accounts for."""
    # A trace of the whole table's spread keeps a component from collapsing onto repeated draws.
    responsibilities = responsibilities + 1 / len(rows) ** 2
    totals = responsibilities.sum(axis=1)
    means = responsibilities @ rows / totals[:, None]
    deviations = rows - means[:, None]
    scatter = (deviations * responsibilities[:, :, None]).transpose(0, 2, 1) @ deviations
    overall = np.atleast_2d(np.cov(rows.T)) / len(responsibilities) ** 4
    return NormalMixture(totals / totals.sum(), means, (scatter + overall) / (totals + 1)[:, None, None])


def _run_em(rows: Floats, responsibilities: Floats, steps: int) -> _Fit:
    previous = -math.inf
    for _ in range(steps):
        mixture = _maximise(rows, responsibilities)
        joint = mixture.joint_log_densities(rows)
        log_density = np.logaddexp.reduce(joint, axis=0)
        responsibilities = np.exp(joint - log_density)
        log_likelihood = float(log_density.sum())
        if log_likelihood - previous < _LEAST_GAIN * len(rows):
            break
        previous = log_likelihood
    return _Fit(mixture, responsibilities, log_likelihood)


def _split(rows: Floats, fit: _Fit, component: int) -> list[Floats]:
    """Starts that cut one component in two: across its longest axis, and into a core and a rim."""
    mixture = fit.mixture
    responsibilities = fit.responsibilities
    spread = rows.std(axis=0)
    variances, axes = np.linalg.eigh(mixture.covariances[component] / np.outer(spread, spread))
    scores = (rows - mixture.means[component]) / spread @ axes / np.sqrt(variances)
    others = np.delete(responsibilities, component, axis=0)
    sides = (scores[:, -1] > 0, (scores**2).mean(axis=1) < 1)
    own = responsibilities[component]
    return [np.vstack([others, own * side, own * ~side]) for side in sides]
