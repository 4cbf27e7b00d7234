"""Checks on the random effects of the two models, and on the variances that are of interest."""

from __future__ import annotations

from collections.abc import Sequence

from altdesign._errors import Caution, ProblemError
from altdesign._problem.losses import Loss
from altdesign._problem.models import Member
from altdesign._problem.region import Region


def check_variances(
    region: Region, fitted: list[Member], designer: list[Member], loss: Loss, interest: Sequence[str]
) -> None:
    for member in fitted:
        if member.is_custom and member.random:
            raise ProblemError(
                "a custom log likelihood cannot be integrated over random effects. Give them to the designer "
                "alone, or write the model with a mean.",
                "fitted.random",
                code="incompatible_models",
            )
        for term in member.random:
            if region._layout.count(term.grouping) < 2 and (named := set(term.names) & set(interest)):
                raise ProblemError(
                    f"{min(named)} is of interest, but there is only one {term.grouping}, which cannot "
                    "tell how such groups vary. Add groups, or leave it out of `interest`.",
                    f"fitted.random.{term.grouping}",
                    code="not_estimable",
                )
    for name in () if loss._definition.is_criterion else set(interest) & fitted[0].variance_parameters:
        subject, form = fitted[0].forms[name]
        for other, (its_subject, its_form) in (
            entry for member in designer for entry in member.forms.items()
        ):
            if its_subject == subject and its_form != form:
                raise ProblemError(
                    f"the loss compares {name} with the designer's {other}, given as its {its_form}. "
                    f"Give its {form}, as the fitted model does.",
                    "designer",
                    code="incompatible_models",
                )


def ignored_random_cautions(fitted: list[Member], designer: list[Member], loss: Loss) -> list[Caution]:
    """A criterion reads only the designer's priors."""
    assumed = [member.written_random for member in fitted]
    if not loss._definition.is_criterion or all(member.written_random in assumed for member in designer):
        return []
    message = (
        f"designer.random: the loss {loss.name} measures the fitted model's information, so it ignores "
        "the designer's random effects. To design for a fit that overlooks them, use a loss such as "
        '"squared_error". To design for a fit that has them, give them to the fitted model.'
    )
    return [Caution("designer_ignored", "designer.random", message)]
