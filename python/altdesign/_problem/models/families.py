"""Families of counts. A new one is a row of `FAMILIES` here and a variant of `ResponsePlan` in Rust."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

FamilyName = Literal["binomial", "poisson"]
Link = Literal["logit", "probit", "cloglog", "log", "identity", "sqrt"]


class Family(NamedTuple):
    # The canonical link comes first. Each has the predictors between which a response is in doubt:
    # a chance from 0.5% to 99.5%, or a mean count from 0.005 to 10^15.
    links: Mapping[Link, tuple[float, float]]
    has_trials: bool = False

    @property
    def canonical_link(self) -> Link:
        return next(iter(self.links))


FAMILIES: Mapping[FamilyName, Family] = {
    "binomial": Family(
        {"logit": (-5.3, 5.3), "probit": (-2.58, 2.58), "cloglog": (-5.3, 1.67)}, has_trials=True
    ),
    "poisson": Family({"log": (-5.3, 34.5), "identity": (0.005, 1e15), "sqrt": (0.07, 3e7)}),
}


def largest_count(response: Mapping[str, Any]) -> float | None:
    """Of a response in the plan. None where it need not be a count."""
    return response.get("trials", math.inf) if response["kind"] in FAMILIES else None
