"""Priors of one parameter, as users write them. The engine computes with them.

A new one is a class here, listed in `NAMED_PRIORS`, and a variant of `Distribution` in Rust.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from altdesign._core import Distribution
from altdesign._errors import ProblemError
from altdesign._problem.spec import Floats, Number, Positive, Spec

#: The normal score of the 97.5% point.
SCORE_97_5 = 1.959963984540054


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

    def _plan(self) -> dict[str, Any]:
        return {"kind": self._name, **self._given()}

    def _distribution(self) -> Distribution:
        return Distribution(self._plan())

    def _quantiles(self, scores: Iterable[float]) -> Floats:
        """The quantiles that lie as far into the tails as these normal scores."""
        return np.array(self._distribution().quantiles(list(scores)))

    def _mean(self) -> float:
        return self._distribution().mean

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

    def _quantiles(self, scores: Iterable[float]) -> Floats:
        return np.array([self.value for _ in scores])

    def _mean(self) -> float:
        return self.value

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


class Uniform(_Interval):
    """Every value from `low` to `high` is as likely as any other."""

    _name = "uniform"

    if TYPE_CHECKING:

        def __init__(self, low: float, high: float) -> None: ...


class LogUniform(_Interval):
    """Every decade from `low` to `high` is as likely as any other."""

    _name = "loguniform"
    low: Positive

    if TYPE_CHECKING:

        def __init__(self, low: float, high: float) -> None: ...

    def _plan(self) -> dict[str, Any]:
        return {**super()._plan(), "kind": "log_uniform"}


class Normal(Prior):
    """A normal distribution with standard deviation `sd`."""

    _name = "normal"
    mean: Number
    sd: Positive


class LogNormal(Prior):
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

    def _plan(self) -> dict[str, Any]:
        return {**super()._plan(), "kind": "log_normal"}


class HalfNormal(Prior):
    """The absolute value of a normal variable with mean 0 and standard deviation `sd`."""

    _name = "half_normal"
    sd: Positive


def _scale(rate: float | None, scale: float | None, other_key: str) -> float:
    if rate is None and scale is not None:
        return scale
    if rate is not None and scale is None:
        return 1 / rate
    raise ProblemError(f"give exactly one of rate= and {other_key}=. Each is 1 over the other.")


class Exponential(Prior):
    """An exponential distribution, given by its `mean` or by its `rate`."""

    _name = "exponential"
    mean: Positive | None = None
    rate: Positive | None = None

    @property
    def _scale(self) -> float:
        return _scale(self.rate, self.mean, "mean")

    def _check(self) -> None:
        _scale(self.rate, self.mean, "mean")

    def _plan(self) -> dict[str, Any]:
        return {"kind": "gamma", "shape": 1.0, "scale": self._scale}


class Gamma(Prior):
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

    def _plan(self) -> dict[str, Any]:
        return {"kind": "gamma", "shape": self.shape, "scale": self._scale}


class InverseGamma(Prior):
    """`scale` over a gamma variable with this `shape` and rate 1."""

    _name = "inverse_gamma"
    shape: Positive
    scale: Positive


class Beta(Prior):
    """A beta distribution on 0 to 1, with mean a / (a + b)."""

    _name = "beta"
    _positional = ("a", "b")
    a: Positive
    b: Positive

    if TYPE_CHECKING:

        def __init__(self, a: float, b: float) -> None: ...


NAMED_PRIORS: dict[str, type[Prior]] = {
    prior._name: prior
    for prior in (Uniform, LogUniform, Normal, LogNormal, HalfNormal, Exponential, Gamma, InverseGamma, Beta)
}
