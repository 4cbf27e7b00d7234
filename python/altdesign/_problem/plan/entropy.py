"""Whether the members of a fitted model have one prior, from whose entropy a gain can be measured."""

from __future__ import annotations

from collections.abc import Sequence

from altdesign._problem.models import Member
from altdesign._problem.priors import JointPrior


def share_their_prior(members: list[Member], names: Sequence[str]) -> bool:
    """Whether every member has the parameters with these names, under the same prior."""
    if not names or not set(names) <= set(members[0].own):
        return False
    return len({_prior_of(member, names) for member in members}) == 1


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
