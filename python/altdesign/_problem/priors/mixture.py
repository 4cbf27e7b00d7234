"""Fits a mixture of normals to draws, so that a table of them has a density."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from altdesign._problem.spec import Floats

_MOST_COMPONENTS = 8
_MOST_ROWS = 5_000
_MOST_STEPS = 100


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

    def log_density(self, rows: Floats) -> Floats:
        return np.asarray(np.logaddexp.reduce(self.joint_log_densities(rows), axis=0))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        counts = rng.multinomial(count, self.weights)
        parts = zip(counts, self.means, np.linalg.cholesky(self.covariances), strict=True)
        return np.vstack(
            [mean + rng.standard_normal((size, len(mean))) @ root.T for size, mean, root in parts]
        )


def thinned(rows: Floats) -> Floats:
    """Enough rows to fit a density, in an order that does not depend on how the table was sorted."""
    return rows[np.random.default_rng(0).permutation(len(rows))[:_MOST_ROWS]]


def fit_mixture(rows: Floats) -> NormalMixture:
    """Expectation-maximisation, adding components while the Bayesian information criterion falls."""
    rows = thinned(rows)
    count, size = rows.shape
    free_numbers = (size + 1) * (size + 2) // 2
    shares = np.ones((1, count))
    best, best_score = _maximise(rows, shares), math.inf
    for components in range(1, min(_MOST_COMPONENTS, count // (5 * free_numbers)) + 1):
        mixture, shares, log_likelihood = _climb(rows, shares)
        score = components * free_numbers * math.log(count) - 2 * log_likelihood
        if score >= best_score:
            break
        best, best_score = mixture, score
        splits = [_split(rows, mixture, shares, component) for component in range(components)]
        trials = [_climb(rows, split, steps=10) for candidates in splits for split in candidates]
        shares = max(trials, key=lambda trial: trial[2])[1]
    return best


def _maximise(rows: Floats, shares: Floats) -> NormalMixture:
    # A trace of the whole table's spread keeps a component from collapsing onto repeated draws.
    shares = shares + 1 / len(rows) ** 2
    totals = shares.sum(axis=1)
    means = shares @ rows / totals[:, None]
    deviations = rows - means[:, None]
    scatter = (deviations * shares[:, :, None]).transpose(0, 2, 1) @ deviations
    overall = np.atleast_2d(np.cov(rows.T)) / len(shares) ** 4
    return NormalMixture(totals / totals.sum(), means, (scatter + overall) / (totals + 1)[:, None, None])


def _climb(rows: Floats, shares: Floats, steps: int = _MOST_STEPS) -> tuple[NormalMixture, Floats, float]:
    previous = -math.inf
    for _ in range(steps):
        mixture = _maximise(rows, shares)
        joint = mixture.joint_log_densities(rows)
        log_density = np.logaddexp.reduce(joint, axis=0)
        shares, log_likelihood = np.exp(joint - log_density), float(log_density.sum())
        if log_likelihood - previous < 2e-5 * len(rows):
            break
        previous = log_likelihood
    return mixture, shares, log_likelihood


def _split(rows: Floats, mixture: NormalMixture, shares: Floats, component: int) -> list[Floats]:
    """Starts that cut one component in two: across its longest axis, and into a core and a rim."""
    spread = rows.std(axis=0)
    variances, axes = np.linalg.eigh(mixture.covariances[component] / np.outer(spread, spread))
    scores = (rows - mixture.means[component]) / spread @ axes / np.sqrt(variances)
    others = np.delete(shares, component, axis=0)
    sides = (scores[:, -1] > 0, (scores**2).mean(axis=1) < 1)
    return [np.vstack([others, shares[component] * side, shares[component] * ~side]) for side in sides]
