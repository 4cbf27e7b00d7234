"""The entropy of a prior, from which information gain is measured."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from altdesign._problem.models import Member
from altdesign._problem.models.member import PriorBlock
from altdesign._problem.priors import JointPrior, Prior
from altdesign._problem.priors.scalar import NORMAL_ENTROPY
from altdesign._problem.spec import Floats


def prior_entropy(members: list[Member], names: Sequence[str]) -> float | None:
    """None where the prior of those parameters is improper, or differs between the members."""
    if (
        not names
        or not set(names) <= set(members[0].own)
        or len({_priors_of(member, names) for member in members}) > 1
    ):
        return None
    member, total = members[0], 0.0
    for block in member.priors:
        columns = [
            column for column, index in enumerate(block.parameters) if member.parameters[index] in names
        ]
        if not columns:
            continue
        if isinstance(block.prior, JointPrior):
            total += block.prior._entropy_of(columns) + _entropy_from_scale(member, block, len(columns))
        elif block.prior is None or (entropy := block.prior._entropy()) is None:
            return None
        else:
            total += entropy
    return total if math.isfinite(total) else None


def _priors_of(member: Member, names: Sequence[str]) -> frozenset[object]:
    described = set()
    for block in member.priors:
        covered = tuple(
            member.parameters[index] for index in block.parameters if member.parameters[index] in names
        )
        if covered:
            prior = (
                block.prior._marginal(covered)
                if isinstance(block.prior, JointPrior) and block.scaled_by
                else block.prior
            )
            described.add((covered, prior, block.scaled_by and variance_of(member, block)))
    return frozenset(described)


def variance_of(member: Member, block: PriorBlock) -> float | tuple[Prior, int]:
    """What multiplies a block's covariance: a number, or a power of a parameter with this prior."""
    if block.scaled_by is None or block.scaled_by["kind"] == "known":
        return 1.0 if block.scaled_by is None else float(block.scaled_by["value"])
    (prior,) = (other.prior for other in member.priors if other.parameters == [block.scaled_by["index"]])
    assert isinstance(prior, Prior)
    return prior, 2 if block.scaled_by["squared"] else 1


def log_variances(variance: float | tuple[Prior, int], scores: Floats) -> Floats:
    if isinstance(variance, float):
        return np.full_like(scores, math.log(variance))
    with np.errstate(all="ignore"):
        return variance[1] * np.log(variance[0]._quantiles(scores))


def _entropy_from_scale(member: Member, block: PriorBlock, size: int) -> float:
    """What a normal vector's entropy gains when its covariance is multiplied by the noise variance."""
    variance = variance_of(member, block)
    if isinstance(variance, float):
        return size * math.log(variance) / 2
    # The density depends on the squared radius r alone, and r is the variance times a chi-squared variable.
    scores = np.linspace(-8, 8, 1601)
    logs, log_weights = log_variances(variance, scores), -(scores**2) / 2
    if not np.isfinite(logs).all():
        return math.nan
    log_weights -= np.logaddexp.reduce(log_weights)
    from scipy.special import logsumexp

    width = math.sqrt(2 / size)
    log_radii = np.arange(
        logs[0] + math.log(size) - 60 / size - 8 * width,
        logs[-1] + math.log(size) + 8 * width,
        min(width, 1) / 4,
    )
    if len(log_radii) > 20_000:
        return math.nan
    with np.errstate(over="ignore"):
        exponents = (
            log_weights - size * (logs + math.log(2 * math.pi)) / 2 - np.exp(log_radii[:, None] - logs) / 2
        )
    log_densities = logsumexp(exponents, axis=1)
    log_masses = log_densities + size * log_radii / 2
    masses = np.exp(log_masses - log_masses.max())
    return -float(np.average(log_densities[masses > 0], weights=masses[masses > 0])) - size * NORMAL_ENTROPY
