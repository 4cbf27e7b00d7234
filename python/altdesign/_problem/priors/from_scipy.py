"""SciPy's continuous distributions, of both generations, as priors."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from altdesign._errors import Caution, ProblemError, warn
from altdesign._problem.spec import Floats, Number, Positive, packed

from .scalar import (
    Beta,
    Exponential,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    LogUniform,
    Normal,
    Prior,
    Uniform,
    normal_cdf,
)

_POINTS = 2001


class Tabulated(Prior):
    """Any continuous distribution, by its quantiles at normal scores spaced evenly from -reach to reach."""

    _name = "tabulated"
    label: str
    reach: Positive
    quantiles: tuple[Number, ...]
    log_densities: tuple[Number, ...]
    # None stands for infinity, which JSON cannot hold.
    low: Number | None = None
    high: Number | None = None
    mean: Number | None = None
    mean_square: Number | None = None

    def _check(self) -> None:
        low, high = self._support()
        if not 16 <= len(self.quantiles) == len(self.log_densities) or not np.all(
            np.diff(self.quantiles) > 0
        ):
            raise ProblemError(
                "needs at least 16 increasing values, and a log density for each.", "quantiles"
            )
        if self.quantiles[0] < low or self.quantiles[-1] > high:
            raise ProblemError("must lie between low and high.", "quantiles")

    @property
    def _scores(self) -> Floats:
        return np.linspace(-self.reach, self.reach, len(self.quantiles))

    def _law(self) -> dict[str, Any]:
        low, high = self._support()
        tables = {"quantiles": packed(self.quantiles), "log_densities": packed(self.log_densities)}
        return {"kind": self._name, "reach": self.reach, "low": low, "high": high, **tables}

    def _support(self) -> tuple[float, float]:
        return -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high

    def _quantiles(self, scores: Floats) -> Floats:
        return np.interp(scores, self._scores, self.quantiles)

    def _entropy(self) -> float:
        return -float(np.average(self.log_densities, weights=np.exp(-(self._scores**2) / 2)))

    def _moment(self, power: int) -> float:
        moment = self.mean if power == 1 else self.mean_square
        return math.inf if moment is None else moment

    def _plain(self) -> dict[str, Any]:
        return self.to_dict()

    def _summary(self) -> str:
        return self.label

    def __repr__(self) -> str:
        return self.label


# Each takes SciPy's own arguments, and gives None where they shift the distribution out of our family.
_NATIVE: dict[str, Callable[..., Prior | None]] = {
    "norm": lambda loc, scale: Normal(mean=loc, sd=scale),
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
    "loguniform": lambda a, b, loc, scale: None if loc else LogUniform(a * scale, b * scale),
    "lognorm": lambda s, loc, scale: None if loc else LogNormal(median=scale, sigma=s),
    "halfnorm": lambda loc, scale: None if loc else HalfNormal(sd=scale),
    "expon": lambda loc, scale: None if loc else Exponential(mean=scale),
    "gamma": lambda a, loc, scale: None if loc else Gamma(shape=a, scale=scale),
    "invgamma": lambda a, loc, scale: None if loc else InverseGamma(shape=a, scale=scale),
    "beta": lambda a, b, loc, scale: None if loc or scale != 1 else Beta(a, b),
}


def is_scipy(value: object) -> bool:
    return any(cls.__module__.startswith("scipy.stats") for cls in type(value).__mro__)


def from_scipy(distribution: Any) -> Prior:
    from scipy import stats

    if isinstance(distribution, stats.rv_histogram):
        return _tabulate(distribution, "histogram", distribution.ppf, distribution.isf)
    if isinstance(distribution, stats.rv_continuous):
        raise ProblemError(
            f"give the SciPy distribution its arguments, as in {distribution.name}(loc=0, scale=1)."
        )
    classes = [cls.__name__ for cls in type(distribution).__mro__]
    if any("discrete" in name.lower() for name in classes):
        raise ProblemError(
            "a prior must be continuous, but this one is discrete. For a few cases, use a ModelAverage."
        )
    if not hasattr(distribution, "support") or not hasattr(distribution, "logpdf"):
        raise ProblemError(f"SciPy's {classes[0]} cannot be a prior. Give a table of draws from it.")
    support = np.asarray(distribution.support(), dtype=float)
    if support.shape != (2,) or np.isnan(support).any():
        raise ProblemError("the SciPy distribution needs one valid number for each of its arguments.")
    if hasattr(distribution, "ppf"):
        return _from_frozen(distribution)
    if classes[0] in ("Normal", "StandardNormal"):
        return Normal(mean=float(distribution.mean()), sd=float(distribution.standard_deviation()))
    if classes[0] == "Uniform":
        return Uniform(*support)
    return _tabulate(distribution, " ".join(str(distribution).split()), distribution.icdf, distribution.iccdf)


def _from_frozen(distribution: Any) -> Prior:
    from scipy import stats

    family = distribution.dist
    keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {**dict(zip(keys, distribution.args, strict=False)), **distribution.kwds}
    arguments = {key: float(value) for key, value in given.items()}
    for name, convert in _NATIVE.items():
        if type(family) is type(getattr(stats, name)) and (
            native := convert(**{"loc": 0, "scale": 1, **arguments})
        ):
            return native
    label = f"{family.name}({', '.join(f'{key}={value:g}' for key, value in arguments.items())})"
    return _tabulate(distribution, label, distribution.ppf, distribution.isf)


def _tabulate(
    distribution: Any, label: str, lower: Callable[..., Any], upper: Callable[..., Any]
) -> Tabulated:
    with warnings.catch_warnings(action="ignore"):
        # Near a bound, doubles run out before the far tail does.
        for reach in (7.0, 6.0, 5.0, 4.0):
            scores = np.linspace(-reach, reach, _POINTS)
            quantiles = np.concatenate(
                [lower(normal_cdf(scores[scores < 0])), upper(normal_cdf(-scores[scores >= 0]))]
            )
            log_densities = distribution.logpdf(quantiles)
            if np.isfinite([quantiles, log_densities]).all() and np.all(np.diff(quantiles) > 0):
                break
        else:
            raise ProblemError(
                f"the quantiles of {label} cannot be told apart in its tails. Use a milder prior."
            )
        # Interpolation would fill a gap in the support with mass that is not there.
        mass = np.diff(quantiles) @ np.exp((log_densities[1:] + log_densities[:-1]) / 2)
        if not abs(mass - 1) < 0.005:
            raise ProblemError(f"the density of {label} has gaps or spikes. Give a table of draws from it.")
        numbers = (*distribution.support(), distribution.mean(), distribution.moment(2))
    low, high, mean, mean_square = (float(number) if np.isfinite(number) else None for number in numbers)
    # A prior from 0 to infinity is sampled on the log scale, where such a peak is harmless.
    has_pole = max(log_densities[[0, -1]]) > log_densities[np.abs(scores) < 3].max() + 1
    if has_pole and (low, high) != (0, None):
        message = (
            f"The density of {label} is infinite at a bound, "
            "which can bias the laplace method by a few percent. "
            "Use Beta or Gamma instead, and shift and scale the parameter in the mean."
        )
        warn(Caution("infinite_density", "", message))
    return Tabulated(
        label=f"scipy {label}",
        reach=reach,
        quantiles=tuple(quantiles),
        log_densities=tuple(log_densities),
        low=low,
        high=high,
        mean=mean,
        mean_square=mean_square,
    )
