"""Priors as maps from standard normal scores, and as quadrature rules."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special, stats

#: A grid for an unbounded prior spans this many standard deviations each way, in normal scores.
REACH = 7.5
DISTRIBUTIONS = {
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "loguniform": stats.loguniform,
    "normal": lambda mean, sd: stats.norm(mean, sd),
    "lognormal": lambda median, sigma: stats.lognorm(sigma, scale=median),
    "exponential": lambda mean: stats.expon(scale=mean),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "inverse_gamma": lambda shape, scale: stats.invgamma(shape, scale=scale),
    "beta": stats.beta,
}


def distribution(text: str):
    return eval(text, {"__builtins__": {}}, DISTRIBUTIONS)


def quantiles(frozen, scores):
    """The values with these normal scores. Each tail is computed from its own end, to keep its digits."""
    tail = special.ndtr(-np.abs(scores))
    upper = scores > 0
    values = np.empty_like(tail)
    values[upper] = frozen.isf(tail[upper])
    values[~upper] = frozen.ppf(tail[~upper])
    return values


def _rule(frozen, count):
    """Gauss-Legendre between bounds, where outliers pile the posterior up; else even in normal scores."""
    if np.isfinite(frozen.support()).all():
        nodes, weights = special.roots_legendre(count)
        return frozen.ppf((nodes + 1) / 2), np.log(weights / 2)
    scores = np.linspace(-REACH, REACH, count)
    return quantiles(frozen, scores), special.log_softmax(-(scores**2) / 2)


class Independent:
    def __init__(self, texts: Mapping[str, str]):
        self.names = list(texts)
        self.marginals = [distribution(text) for text in texts.values()]
        self.dimension = len(self.names)

    def first_counts(self):
        return [{1: 64, 2: 24}.get(self.dimension, 8)] * self.dimension

    def draw(self, scores):
        return np.column_stack([quantiles(*pair) for pair in zip(self.marginals, scores.T, strict=True)])

    def grid(self, counts):
        """Nodes in rows, and the logarithms of weights that sum to 1."""
        nodes, ln_weights = zip(*map(_rule, self.marginals, counts), strict=True)
        points = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, self.dimension)
        return points, sum(np.meshgrid(*ln_weights, indexing="ij")).ravel()

    def ln_density(self, points):
        return sum(frozen.logpdf(column) for frozen, column in zip(self.marginals, points.T, strict=True))


class Rows:
    """A prior of draws, as exactly those rows. It has no density."""

    dimension = 1

    def __init__(self, columns: Mapping[str, list[float]]):
        self.names = list(columns)
        self.rows = np.array(sorted(zip(*columns.values(), strict=True)))

    def first_counts(self):
        return []

    def draw(self, scores):
        index = (special.ndtr(scores[:, 0]) * len(self.rows)).astype(int)
        return self.rows[np.minimum(index, len(self.rows) - 1)]

    def grid(self, counts):
        return self.rows, np.full(len(self.rows), -math.log(len(self.rows)))


class Mixture:
    def __init__(self, parts: list[Independent], probabilities: list[float]):
        self.parts = parts
        self.probabilities = probabilities
        self.names = parts[0].names
        self.dimension = 1 + parts[0].dimension

    def first_counts(self):
        return self.parts[0].first_counts()

    def draw(self, scores):
        chosen = np.searchsorted(np.cumsum(self.probabilities)[:-1], special.ndtr(scores[:, 0]))
        return np.choose(chosen[:, None], [part.draw(scores[:, 1:]) for part in self.parts])

    def grid(self, counts):
        points, ln_weights = zip(*(part.grid(counts) for part in self.parts), strict=True)
        return np.vstack(points), (np.array(ln_weights) + np.log(self.probabilities)[:, None]).ravel()

    def ln_density(self, points):
        densities = [part.ln_density(points) for part in self.parts]
        return special.logsumexp(densities, axis=0, b=np.array(self.probabilities)[:, None])


def read_prior(priors: Mapping):
    first, *others = priors.values()
    if isinstance(first, Mapping) and not others:
        return Rows(first["draws"])
    return Independent(priors)
