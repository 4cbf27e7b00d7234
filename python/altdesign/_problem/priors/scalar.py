"""Priors of one parameter. A new one is a class here and a variant of `LawPlan` in Rust."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from altdesign._errors import ProblemError
from altdesign._problem.spec import Floats, Number, Positive, Spec

# The trapezoid rule over normal scores gives smooth expectations to about 13 digits.
SCORES = np.linspace(-8, 8, 321)
SCORE_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
SCORE_97_5 = 1.959963984540054
NORMAL_ENTROPY = 0.5 * math.log(2 * math.pi * math.e)


def normal_cdf(scores: Floats) -> Floats:
    return np.array([0.5 * math.erfc(-score / math.sqrt(2)) for score in scores])


class Prior(Spec):
    """The distribution of one parameter."""

    # Its name in a problem file.
    _name: ClassVar[str]

    @classmethod
    def _by_name_advice(cls) -> str:
        if cls._positional:
            return f"too many arguments. Write {cls._name}({', '.join(cls._positional)})."
        keys = ", ".join(f"{key}=" for key in cls.model_fields)
        return f"{cls._name} is ambiguous unless its arguments are named. Choose from {cls._name}({keys})."

    def _law(self) -> dict[str, Any]:
        return {"kind": self._name, **self._given()}

    @abstractmethod
    def _support(self) -> tuple[float, float]: ...

    @abstractmethod
    def _quantiles(self, scores: Floats) -> Floats:
        """The quantiles that lie as far into the tails as these normal scores."""

    @abstractmethod
    def _entropy(self) -> float | None:
        """In nats; None where there is no density."""

    def _moment(self, power: int) -> float:
        return float(SCORE_WEIGHTS @ self._quantiles(SCORES) ** power)

    def _mean_log(self) -> float:
        return float(SCORE_WEIGHTS @ np.log(self._quantiles(SCORES)))

    def _plain(self) -> Any:
        arguments = (
            ("" if key in self._positional else f"{key}=") + repr(value).removesuffix(".0")
            for key, value in self._given().items()
        )
        return f"{self._name}({', '.join(arguments)})"

    def _summary(self) -> str:
        return str(self._plain())


class Guess(Prior):
    """A best guess of a parameter that is still to be estimated. Users write it as a bare number."""

    _name = "guess"
    value: Number

    def _support(self) -> tuple[float, float]:
        return self.value, self.value

    def _quantiles(self, scores: Floats) -> Floats:
        return np.full_like(scores, self.value)

    def _entropy(self) -> None:
        return None

    def _plain(self) -> float:
        return self.value

    def _summary(self) -> str:
        return f"best guess {self.value:g}"


class _Interval(Prior):
    _positional = ("low", "high")
    low: Number
    high: Number

    def _check(self) -> None:
        if self.low >= self.high:
            fix = "Swap them." if self.low > self.high else "For a best guess, give a bare number."
            raise ProblemError(f"low ({self.low:g}) must be below high ({self.high:g}). {fix}")

    def _support(self) -> tuple[float, float]:
        return self.low, self.high


class Uniform(_Interval):
    """Every value from `low` to `high` is as likely as any other."""

    _name = "uniform"

    if TYPE_CHECKING:

        def __init__(self, low: float, high: float) -> None: ...

    def _quantiles(self, scores: Floats) -> Floats:
        return self.low + (self.high - self.low) * normal_cdf(scores)

    def _entropy(self) -> float:
        return math.log(self.high - self.low)


class LogUniform(_Interval):
    """Every decade from `low` to `high` is as likely as any other."""

    _name = "loguniform"
    low: Positive

    if TYPE_CHECKING:

        def __init__(self, low: float, high: float) -> None: ...

    def _law(self) -> dict[str, Any]:
        return {**super()._law(), "kind": "log_uniform"}

    def _quantiles(self, scores: Floats) -> Floats:
        return np.exp(math.log(self.low) * normal_cdf(-scores) + math.log(self.high) * normal_cdf(scores))

    def _entropy(self) -> float:
        return math.log(math.log(self.high / self.low)) + self._mean_log()


class Normal(Prior):
    """A normal distribution with standard deviation `sd`."""

    _name = "normal"
    mean: Number
    sd: Positive

    def _support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _quantiles(self, scores: Floats) -> Floats:
        return self.mean + self.sd * scores

    def _entropy(self) -> float:
        return NORMAL_ENTROPY + math.log(self.sd)


class _AboveZero(Prior):
    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf


class LogNormal(_AboveZero):
    """Its logarithm is normal with mean ln(`median`) and standard deviation `sigma`."""

    _name = "lognormal"
    median: Positive
    sigma: Positive

    @classmethod
    def _prepare(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if keys.keys() & {"mean", "sd", "mu", "meanlog", "sdlog"}:
            raise ProblemError(
                "write lognormal(median=, sigma=): `median` is in natural units, and `sigma` is the sd of "
                "the natural logarithm. For a mean m and an sd s in natural units, "
                "median = m / sqrt(1 + (s/m)^2) and sigma = sqrt(log(1 + (s/m)^2))."
            )
        return super()._prepare(keys)

    def _law(self) -> dict[str, Any]:
        return {**super()._law(), "kind": "log_normal"}

    def _quantiles(self, scores: Floats) -> Floats:
        return self.median * np.exp(self.sigma * scores)

    def _entropy(self) -> float:
        return NORMAL_ENTROPY + math.log(self.sigma) + math.log(self.median)

    def _moment(self, power: int) -> float:
        return float(np.exp(power * math.log(self.median) + np.square(power * self.sigma) / 2))

    def _mean_log(self) -> float:
        return math.log(self.median)


class HalfNormal(_AboveZero):
    """The absolute value of a normal variable with mean 0 and standard deviation `sd`."""

    _name = "half_normal"
    sd: Positive

    def _quantiles(self, scores: Floats) -> Floats:
        from scipy.special import erfcinv, erfinv

        lower, upper = erfinv(normal_cdf(scores)), erfcinv(normal_cdf(-scores))
        return self.sd * math.sqrt(2) * np.where(scores < 0, lower, upper)

    def _entropy(self) -> float:
        return NORMAL_ENTROPY + math.log(self.sd) - math.log(2)


def _scale(rate: float | None, scale: float | None, other_key: str) -> float:
    if rate is None and scale is not None:
        return scale
    if rate is not None and scale is None:
        return 1 / rate
    raise ProblemError(f"give exactly one of rate= and {other_key}=. Each is 1 over the other.")


class Exponential(_AboveZero):
    """An exponential distribution, given by its `mean` or by its `rate`."""

    _name = "exponential"
    mean: Positive | None = None
    rate: Positive | None = None

    @property
    def _scale(self) -> float:
        return _scale(self.rate, self.mean, "mean")

    def _check(self) -> None:
        _scale(self.rate, self.mean, "mean")

    def _law(self) -> dict[str, Any]:
        return {"kind": "gamma", "shape": 1.0, "scale": self._scale}

    def _quantiles(self, scores: Floats) -> Floats:
        tail = normal_cdf(-np.abs(scores))
        return -self._scale * np.where(scores < 0, np.log1p(-tail), np.log(tail))

    def _entropy(self) -> float:
        return 1 + math.log(self._scale)


def _gamma_quantiles(shape: float, scores: Floats) -> Floats:
    from scipy.special import gammainccinv, gammaincinv

    return np.where(
        scores < 0, gammaincinv(shape, normal_cdf(scores)), gammainccinv(shape, normal_cdf(-scores))
    )


def _digamma(value: float) -> float:
    from scipy.special import digamma

    return float(digamma(value))


class Gamma(_AboveZero):
    """A gamma distribution, given by its `shape` and by its `rate` or its `scale`."""

    _name = "gamma"
    shape: Positive
    rate: Positive | None = None
    scale: Positive | None = None

    @property
    def _scale(self) -> float:
        return _scale(self.rate, self.scale, "scale")

    def _check(self) -> None:
        _scale(self.rate, self.scale, "scale")

    def _law(self) -> dict[str, Any]:
        return {"kind": "gamma", "shape": self.shape, "scale": self._scale}

    def _quantiles(self, scores: Floats) -> Floats:
        return self._scale * _gamma_quantiles(self.shape, scores)

    def _entropy(self) -> float:
        return self.shape + math.lgamma(self.shape) - self.shape * _digamma(self.shape) + self._mean_log()

    def _moment(self, power: int) -> float:
        return math.prod((self.shape + order) * self._scale for order in range(power))

    def _mean_log(self) -> float:
        return _digamma(self.shape) + math.log(self._scale)


class InverseGamma(_AboveZero):
    """`scale` over a gamma variable with this `shape` and rate 1."""

    _name = "inverse_gamma"
    shape: Positive
    scale: Positive

    def _quantiles(self, scores: Floats) -> Floats:
        return self.scale / _gamma_quantiles(self.shape, -scores)

    def _entropy(self) -> float:
        return self.shape + math.lgamma(self.shape) - self.shape * _digamma(self.shape) + self._mean_log()

    def _moment(self, power: int) -> float:
        if self.shape <= power:
            return math.inf
        return math.prod(self.scale / (self.shape - order) for order in range(1, power + 1))

    def _mean_log(self) -> float:
        return math.log(self.scale) - _digamma(self.shape)


class Beta(Prior):
    """A beta distribution on 0 to 1, with mean a / (a + b)."""

    _name = "beta"
    _positional = ("a", "b")
    a: Positive
    b: Positive

    if TYPE_CHECKING:

        def __init__(self, a: float, b: float) -> None: ...

    def _support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _quantiles(self, scores: Floats) -> Floats:
        from scipy.special import betaincinv

        return np.asarray(betaincinv(self.a, self.b, normal_cdf(scores)))

    def _entropy(self) -> float:
        a, b = self.a, self.b
        log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
        return log_beta - (a - 1) * _digamma(a) - (b - 1) * _digamma(b) + (a + b - 2) * _digamma(a + b)

    def _mean_log(self) -> float:
        return _digamma(self.a) - _digamma(self.a + self.b)


NAMED_PRIORS: dict[str, type[Prior]] = {
    prior._name: prior
    for prior in (Uniform, LogUniform, Normal, LogNormal, HalfNormal, Exponential, Gamma, InverseGamma, Beta)
}
