"""Works out which parameters, or functions of them, a loss is about."""

from __future__ import annotations

import re
from collections.abc import Sequence

from altdesign._errors import ProblemError, did_you_mean, under
from altdesign._problem.expressions import Tape, compile_expression, names_in
from altdesign._problem.losses import LOSSES, Loss, losses_with_option
from altdesign._problem.models import Member
from altdesign._problem.models.member import Plain
from altdesign._problem.spec import shown
from altdesign._problem.terms import matching


def resolve_interest(fitted: list[Member], loss: Loss, interest: Sequence[str] | None) -> tuple[str, ...]:
    """The names of the targets, or of the parameters of interest."""
    shared = [name for name in fitted[0].own if all(name in member.own for member in fitted)]
    if interest is not None and not loss._definition.has_interest:
        raise ProblemError(
            f"the loss {loss.name} is not about chosen parameters. Leave this key out.", "interest"
        )
    if interest is not None and loss.targets:
        raise ProblemError(
            "the loss's `targets` already say what it is about. Leave this key out.", "interest"
        )
    if loss.targets:
        return tuple(loss.targets)
    if not any(member.own for member in fitted) and loss._definition.needs_parameters:
        raise ProblemError("there is no parameter to estimate. Give at least one a prior.", "fitted.priors")
    if interest is None:
        if not shared and loss._definition.has_interest:
            others = [
                name for name, other in LOSSES.items() if not (other.has_interest or other.is_criterion)
            ]
            raise ProblemError(
                f"{loss.name} is about parameters, but the fitted models share none. "
                f"Use {' or '.join(others)}.",
                "loss",
                code="incompatible_models",
            )
        return tuple(shared)
    if not interest:
        raise ProblemError("is empty. Name a parameter, or leave the key out.", "interest")
    for name in interest:
        if not matching(name, shared):
            owner = "the fitted mean" if len(fitted) == 1 else "every fitted model"
            advice = did_you_mean(name, shared)
            if re.search(r"[-+*/^(]", name) and set(re.findall(r"\w+", name)) & set(shared):
                example = losses_with_option("targets")[0]
                advice = (
                    "For a function of parameters, leave this key out and give the loss `targets`, as in "
                    f'loss = {{ name = "{example}", targets = {{ goal = {shown(name)} }} }}.'
                )
            raise ProblemError(f"{shown(name)} is not a parameter of {owner}. {advice}", "interest")
    return tuple(dict.fromkeys(match for name in interest for match in matching(name, shared)))


def fitted_aims(member: Member, loss: Loss, names: Sequence[str]) -> Plain:
    """The keys `interest`, `targets` and `weights` of a fitted member's plan."""
    if not loss._definition.has_interest:
        return {"interest": list(range(len(member.own))), "targets": None, "weights": [1.0] * len(member.own)}
    with under("loss"):
        weights = loss._weights_of(names)
        if not loss.targets:
            return {
                "interest": [member.own.index(name) for name in names],
                "targets": None,
                "weights": weights,
            }
        tape = Tape(member.mean_parameters)
        known = {name: tape.constant(value) for name, value in member.constants.items()}
        known |= dict(zip(member.own, tape.inputs, strict=False))
        values, read = [], set()
        for name, text in loss.targets.items():
            with under(f"targets.{name}"):
                values.append(compile_expression(text, tape, known))
                parameters = set(names_in(text)) & set(member.own)
                if not parameters:
                    raise ProblemError("does not depend on any parameter, so there is nothing to estimate.")
            read |= parameters
    return {
        # By name, since the members of an average must list them in the same order.
        "interest": [member.own.index(name) for name in sorted(read)],
        "targets": tape.finish(values),
        "weights": weights,
    }


def designer_aims(member: Member, fitted_interest: set[str]) -> Plain:
    interest = [index for index, name in enumerate(member.own) if name in fitted_interest]
    return {"interest": interest, "targets": None, "weights": []}
