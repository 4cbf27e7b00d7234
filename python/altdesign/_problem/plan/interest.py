"""Works out which parameters, or functions of them, a loss is about."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from altdesign._errors import ProblemError, did_you_mean, under
from altdesign._problem.expressions import Tape, TapePlan, compile_expression, names_in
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
    variances = {
        key: names
        for key, names in fitted[0].variances.items()
        if all(key in own.variances for own in fitted)
    }
    found = {name: matching(name, shared) or variances.get(name, []) for name in interest}
    for name in interest:
        if not set(found[name]) <= set(fitted[0].parameters) or not found[name]:
            owner = "the fitted mean" if len(fitted) == 1 else "every fitted model"
            is_variance = name.startswith(("random.", "noise."))
            cause = "a variance that the fitted model has" if is_variance else f"a parameter of {owner}"
            advice = _advice(name, list(variances) if is_variance and variances else shared)
            raise ProblemError(f"{shown(name)} is not {cause}. {advice}", "interest")
    return tuple(dict.fromkeys(match for matches in found.values() for match in matches))


def _advice(name: str, parameters: list[str]) -> str:
    """For a name of interest that is no parameter: a misspelling, or an expression in the wrong place."""
    is_expression = re.search(r"[-+*/^(]", name) and set(re.findall(r"\w+", name)) & set(parameters)
    if not is_expression:
        return did_you_mean(name, parameters)
    example = losses_with_option("targets")[0]
    return (
        "For a function of parameters, leave this key out and give the loss `targets`, as in "
        f'loss = {{ name = "{example}", targets = {{ goal = {shown(name)} }} }}.'
    )


def fitted_interest(member: Member, loss: Loss, names: Sequence[str]) -> Plain:
    """The keys `interest`, `targets` and `weights` of a fitted member's plan."""
    if not loss._definition.has_interest:
        return {"interest": list(range(len(member.own))), "targets": None, "weights": [1.0] * len(member.own)}
    targets = None
    parameters = names
    with under("loss"):
        weights = loss._weights_of(names)
        if loss.targets:
            targets = _target_tape(member, loss.targets)
            read = {name for text in loss.targets.values() for name in names_in(text)}
            # By name, since the members of an average must list them in the same order.
            parameters = sorted(read & set(member.own))
    interest = [member.parameters.index(name) for name in parameters]
    return {"interest": interest, "targets": targets, "weights": weights}


def _target_tape(member: Member, targets: Mapping[str, str]) -> TapePlan:
    """The targets, as functions of the mean's parameters."""
    tape = Tape(member.mean_parameters)
    known = {name: tape.constant(value) for name, value in member.constants.items()}
    known |= dict(zip(member.own, tape.inputs, strict=False))
    values = []
    for name, text in targets.items():
        with under(f"targets.{name}"):
            values.append(compile_expression(text, tape, known))
            if not set(names_in(text)) & set(member.own):
                raise ProblemError("does not depend on any parameter, so there is nothing to estimate.")
    return tape.finish(values)


def designer_interest(member: Member, of_interest: set[str]) -> Plain:
    """The same keys for a designer's member, whose values of those parameters are the truth."""
    interest = [index for index, name in enumerate(member.own) if name in of_interest]
    return {"interest": interest, "targets": None, "weights": []}
