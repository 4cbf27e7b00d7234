"""Problems that can be computed with, but whose numbers do not mean quite what they seem to."""

from __future__ import annotations

import numpy as np

from .._expressions import run
from .._losses import Loss
from .._models import Member
from .._models.member import Plain


def flat_warnings(fitted: list[Plain], sources: list[Member], loss: Loss) -> list[str]:
    """Flat coefficients give data as if they were 0, which is harmless unless their values matter.

    `fitted` holds the fitted members' plans, and `sources` the members that give the data.
    """
    if not any(member.flat() for member in sources):
        return []
    responses = [response for plan in fitted for response in plan["responses"]]
    if not loss._kind.is_criterion:
        responses += [response for member in sources if member.flat() for response in member.responses]
    causes = {
        "noise with a `cv`": any(response.get("cv") for response in responses),
        "a relative loss": loss.relative,
        "a nonlinear target": not all(map(_has_linear_targets, fitted)),
    }
    return [
        f"{cause} depends on the values of the coefficients, but flat ones have none and are taken as 0. "
        "Give `coefficients = { mean = ..., variance_ratio = ... }`."
        for cause, applies in causes.items()
        if applies
    ]


def _has_linear_targets(plan: Plain) -> bool:
    """Judged by the second differences along a few random lines."""
    if plan["targets"] is None:
        return True
    centres, steps = np.random.default_rng(0).normal(size=(2, plan["mean_parameters"], 8))
    lines = centres[..., np.newaxis] + steps[..., np.newaxis] * [-1, 0, 1]
    return all(
        np.isfinite(values).all() and np.abs(np.diff(values, 2)).max() <= 1e-9 * np.abs(values).max()
        for values in run(plan["targets"], list(lines))
    )


def information_doubt(fitted: list[Member], loss: Loss) -> str | None:
    """Why the fitted model's information matrix, as the engine forms it, is only an approximation."""
    for response in (response for member in fitted for response in member.responses):
        if not loss._kind.is_criterion and response.get("cv") and response["cv"]["kind"] == "unknown":
            return (
                "the asymptotic method takes the fitted `cv` as known, which understates the loss where "
                "it is large. Use a method that simulates"
            )
    return None
