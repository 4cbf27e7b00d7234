"""Problems that can be computed with, but whose numbers do not mean quite what they seem to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from altdesign._problem.expressions import run
from altdesign._problem.losses import Loss
from altdesign._problem.models import Member
from altdesign._problem.models.member import Plain
from altdesign._problem.priors import JointPrior, Prior


def flat_warnings(fitted: list[Plain], sources: list[Member], loss: Loss) -> list[str]:
    """Flat coefficients give data as if they were 0, which is harmless unless their values matter.

    `fitted` holds the fitted members' plans, and `sources` the members that give the data.
    """
    if not any(member.flat() for member in sources):
        return []
    responses = [response for plan in fitted for response in plan["responses"]]
    if not loss._definition.is_criterion:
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


def relative_warnings(sources: list[Member], loss: Loss, interest: Sequence[str]) -> list[str]:
    """A relative error has no finite mean where a density falls to 0 no faster than the parameter does."""
    if not loss.relative or loss.targets:
        return []
    names = [
        member.parameters[index]
        for member in sources
        for block in member.priors
        if block.prior is not None
        for index, reaches in zip(block.parameters, _reach_zero(block.prior), strict=True)
        if reaches and member.parameters[index] in interest
    ]
    return [
        f"loss.relative: the prior of {name} reaches 0, where a relative error is unbounded, so the estimate "
        "may not settle. Leave it out of `interest`, or use `weights` in place of `relative`."
        for name in names
    ]


def _reach_zero(prior: Prior | JointPrior) -> list[bool]:
    """Within about four standard deviations, which is as far as the draws go."""
    if isinstance(prior, JointPrior):
        return [2 * low - mean <= 0 <= 2 * high - mean for mean, low, high in prior._ranges()]
    with np.errstate(all="ignore"):
        farther, low, high = prior._quantiles(np.array([-5.0, -4.0, 4.0]))
    # The chance falls 110-fold between the two lower scores.
    return [bool(low <= 0 <= high or (farther >= 0 and 10 * farther < low))]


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
        if not loss._definition.is_criterion and response.get("cv") and response["cv"]["kind"] == "unknown":
            return (
                "the asymptotic method takes the fitted `cv` as known, which understates the loss where "
                "it is large. Use a method that simulates"
            )
    return None
