"""Distributions of the responses about their means: simulation, likelihood and Fisher information.

`ln_likelihood(y, mean)` pairs rows. `against(means)` gives a function of data sets that returns the log
likelihood of each at every row of `means`, by a matrix product wherever the family allows it.
"""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np
from scipy import special, stats

from .priors import distribution, quantiles

#: Student's quantiles are slow, so they are interpolated, to about 1e-7, from a table at these scores.
TABLE_SCORES = np.linspace(-12, 12, 24_001)


@cache
def _student_table(df):
    return np.arcsinh(quantiles(stats.t(df), TABLE_SCORES))


class ExponentialFamily:
    """A log likelihood of statistics(y) . natural(mean) + base(y) - cumulant(mean), summed over the runs."""

    def ln_likelihood(self, y, mean):
        natural, cumulant = self.natural(mean)
        statistics, base = self.statistics(y)
        return np.sum(statistics * natural, axis=1) + np.sum(base - cumulant, axis=1)

    def against(self, means):
        natural, cumulant = self.natural(means)
        right = np.column_stack([natural, -cumulant.sum(axis=1), np.ones(len(means))]).T.copy()

        def ln_likelihoods(y):
            statistics, base = self.statistics(y)
            return np.column_stack([statistics, np.ones(len(y)), base.sum(axis=1)]) @ right

        return ln_likelihoods


class Normal(ExponentialFamily):
    def __init__(self, variance: float, cv: float):
        self.variance = variance
        self.cv = cv

    def variances(self, mean, constant):
        return constant + (self.cv * mean) ** 2

    def errors(self, scores):
        return scores

    def natural(self, mean):
        variances = self.variances(mean, self.variance)
        cumulant = (mean**2 / variances + np.log(2 * np.pi * variances)) / 2
        return np.hstack([mean / variances, -0.5 / variances]), cumulant

    def statistics(self, y):
        return np.hstack([y, y**2]), np.zeros_like(y)

    def information(self, mean):
        variances = self.variances(mean, self.variance)
        return 1 / variances + 2 * (self.cv**2 * mean / variances) ** 2


class Student:
    def __init__(self, variance: float, cv: float, df: float):
        self.variance = variance
        self.cv = cv
        self.df = df

    variances = Normal.variances

    def errors(self, scores):
        return np.sinh(np.interp(scores, TABLE_SCORES, _student_table(self.df)))

    def ln_likelihood(self, y, mean):
        return stats.t.logpdf(y, self.df, mean, np.sqrt(self.variances(mean, self.variance))).sum(axis=1)

    def against(self, means):
        scales = np.sqrt(self.df * self.variances(means, self.variance)).T.copy()
        centres = means.T.copy()
        at_the_mean = self.ln_likelihood(means, means)

        def ln_likelihoods(y):
            product = np.ones((len(y), len(means)))
            for column, centre, scale in zip(y.T, centres, scales, strict=True):
                product *= 1 + ((column[:, None] - centre) / scale) ** 2
            return at_the_mean - (self.df + 1) / 2 * np.log(product)

        return ln_likelihoods


class UnknownVariance:
    """Normal noise whose variance has a prior. As a likelihood, an inverse gamma one is integrated out."""

    def __init__(self, variance, cv: float):
        self.variance = variance
        self.cv = cv

    variances = Normal.variances
    errors = Normal.errors

    def _marginal(self, squares, runs):
        if self.variance.dist.name != "invgamma" or self.cv:
            raise ValueError("A fitted variance must be known, or inverse gamma without a cv.")
        (shape,) = self.variance.args
        scale = self.variance.kwds["scale"]
        constant = math.lgamma(shape + runs / 2) - math.lgamma(shape) - runs / 2 * math.log(2 * np.pi * scale)
        return constant - (shape + runs / 2) * np.log1p(squares / (2 * scale))

    def ln_likelihood(self, y, mean):
        return self._marginal(np.sum((y - mean) ** 2, axis=1), y.shape[1])

    def against(self, means):
        right = np.column_stack([-2 * means, np.sum(means**2, axis=1), np.ones(len(means))]).T.copy()
        return lambda y: self._marginal(
            np.column_stack([y, np.ones(len(y)), np.sum(y**2, axis=1)]) @ right, y.shape[1]
        )


class Binomial(ExponentialFamily):
    """Its mean is the logit of the chance, which keeps the digits of nearly certain runs."""

    def __init__(self, trials: int):
        self.trials = trials

    def draw(self, logit, scores):
        return stats.binom.ppf(special.ndtr(scores), self.trials, special.expit(logit))

    def natural(self, logit):
        return logit, self.trials * np.logaddexp(0, logit)

    def statistics(self, y):
        return y, np.log(special.comb(self.trials, y))

    def information(self, logit):
        return self.trials * special.expit(logit) * special.expit(-logit)


class Poisson(ExponentialFamily):
    """Its mean is the logarithm of the rate."""

    def draw(self, ln_rate, scores):
        below_one = np.minimum(special.ndtr(scores), 1 - 1e-15)
        return stats.poisson.ppf(below_one, np.exp(ln_rate))

    def natural(self, ln_rate):
        return ln_rate, np.exp(ln_rate)

    def statistics(self, y):
        return y, -special.gammaln(y + 1)

    def information(self, ln_rate):
        return np.exp(ln_rate)


class Gamma(ExponentialFamily):
    """Its mean is the logarithm of the response's mean."""

    def __init__(self, dispersion: float):
        self.shape = 1 / dispersion

    def draw(self, ln_mean, scores):
        return np.exp(ln_mean) * quantiles(stats.gamma(self.shape), scores) / self.shape

    def natural(self, ln_mean):
        return -self.shape * np.exp(-ln_mean), self.shape * (ln_mean - math.log(self.shape))

    def statistics(self, y):
        return y, (self.shape - 1) * np.log(y) - math.lgamma(self.shape)

    def information(self, ln_mean):
        return np.full_like(ln_mean, self.shape)


def read_response(model: Mapping):
    match model.get("family"):
        case "binomial":
            return Binomial(model.get("trials", 1))
        case "poisson" if "dispersion" not in model:
            return Poisson()
        case "gamma":
            return Gamma(model.get("dispersion", 1))
        case None:
            return _read_noise(model.get("noise", {"sd": 1}))
    raise ValueError(f"The oracle has no such response: {model}")


def _read_noise(noise: Mapping):
    cv = noise.get("cv", 0)
    variance = noise.get("variance", noise.get("sd", 0) ** 2)
    if isinstance(variance, str):
        if "df" in noise:
            raise ValueError("The oracle has no Student noise of unknown scale.")
        return UnknownVariance(distribution(variance), cv)
    return Student(variance, cv, noise["df"]) if "df" in noise else Normal(variance, cv)
