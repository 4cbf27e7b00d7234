"""Whether a fitted model has one prior to measure a gain from, and what its boxes add to its entropy."""

from __future__ import annotations

from collections.abc import Sequence

from altdesign._problem.models import Member
from altdesign._problem.priors import Draws, JointPrior


def share_their_prior(members: list[Member], names: Sequence[str]) -> bool:
    """Whether every member has the parameters with these names, under the same prior."""
    if not names or not set(names) <= set(members[0].own):
        return False
    return len({_prior_of(member, names) for member in members}) == 1


def entropy_from_boxes(member: Member, names: Sequence[str]) -> float:
    """The engine takes the density of a table of draws whole, though it is cut to a box."""
    total = 0.0
    for block in member.priors:
        columns = [place for place, index in enumerate(block.parameters) if member.parameters[index] in names]
        if columns and isinstance(block.prior, Draws):
            total += block.prior._log_mass_in_box(columns)
    return total


def _prior_of(member: Member, names: Sequence[str]) -> frozenset[object]:
    """A value that is equal for two members if their priors of these parameters are."""
    blocks: set[object] = set()
    for block in member.priors:
        in_block = (member.parameters[index] for index in block.parameters)
        covered = tuple(name for name in in_block if name in names)
        if not covered:
            continue
        if block.scaled_by is None:
            blocks.add((covered, block.prior))
            continue
        # A linear model's block holds all its coefficients, and the members need not have the same ones.
        prior = block.prior._marginal(covered) if isinstance(block.prior, JointPrior) else block.prior
        variance = block.scaled_by
        blocks.add(
            (covered, prior, variance.get("value"), member.prior_of(variance), variance.get("squared"))
        )
    return frozenset(blocks)
