"""Checks that a fitted model, a designer and a loss make sense together, and lines up their names."""

from __future__ import annotations

import math

from altdesign._errors import ProblemError, listed
from altdesign._problem.losses import Loss
from altdesign._problem.models import Member
from altdesign._problem.models.custom import Simulator
from altdesign._problem.models.families import largest_count
from altdesign._problem.terms import plain_name


def _is_custom(member: Member) -> bool:
    return bool(member.responses[0]["kind"] == "custom")


def _responses(member: Member) -> str:
    largest = largest_count(member.responses[0])
    if largest is None:
        return "any real number"
    return "counts without an upper limit" if largest == math.inf else f"counts from 0 to {largest}"


def check_fitted(fitted: list[Member], loss: Loss, *, is_designer: bool) -> None:
    first = fitted[0]
    for member in fitted:
        if member.is_full_treatment:
            raise ProblemError(
                "a full-treatment model cannot be fitted: its parameters change with the design, "
                "so losses could not be compared. Make it the designer, or use the loss DE or AE.",
                "fitted",
            )
        if _is_custom(member):
            _check_custom(member, loss, is_designer=is_designer)
        if member.response_names != first.response_names and not (_is_custom(member) or _is_custom(first)):
            raise ProblemError(
                f"{member.name} and {first.name} must have the same responses, in order.", "fitted.models"
            )
        counts = [
            largest_count(item.responses[0]) is not None for item in (member, first) if not _is_custom(item)
        ]
        if len(set(counts)) > 1:
            raise ProblemError(
                f"{member.name} and {first.name} cannot be averaged: "
                "one gives counts and the other does not.",
                "fitted.models",
            )
        if not loss._kind.is_criterion and set(member.flat()) != set(first.flat()):
            raise ProblemError(
                "models with flat coefficients have no posterior probabilities. "
                "Give them `coefficients = { mean = ..., variance_ratio = ... }`.",
                "fitted",
            )
    if loss.name == "model_choice" and len(fitted) < 2:
        raise ProblemError('model_choice needs a fitted model = "average" of at least two models.', "loss")


def _check_custom(member: Member, loss: Loss, *, is_designer: bool) -> None:
    if member.responses[0]["log_likelihood"] is None:
        raise ProblemError(
            "a fitted model needs a `log_likelihood`. A simulator alone can be the designer.", "fitted"
        )
    if is_designer and member.responses[0]["simulate"] is None:
        raise ProblemError(
            "nothing simulates the data. Give this model `simulate`, or give a designer.", "fitted"
        )
    if member.scope.blocks > 1:
        raise ProblemError(
            "a custom fitted model has no mean to add block effects to. Make the block a factor.", "blocks"
        )
    if loss.name == "predictive_squared_error":
        raise ProblemError("a custom model has no mean to predict. Use a loss about its parameters.", "loss")


def pair(fitted: list[Member], designer: list[Member], loss: Loss) -> list[str]:
    """Refuses a designer that cannot go with the fitted model, and returns what deserves a warning."""
    estimated = dict.fromkeys(name for member in fitted for name in member.own)
    spellings = {plain_name(name): name for member in fitted if member.has_terms for name in member.own}
    warnings = []
    for member in designer:
        if member.has_terms:
            member.own = [
                name if name in estimated else spellings.get(plain_name(name), name) for name in member.own
            ]
            member.parameters[: len(member.own)] = member.own
        if loss._kind.is_criterion:
            continue
        _check_responses(fitted, member, loss)
        if improper := [name for name in member.flat() if not all(name in other.flat() for other in fitted)]:
            raise ProblemError(
                f"data cannot be drawn with flat priors on {listed(improper)}, "
                "unless the fitted model has those "
                "flat too. Give `coefficients = { mean = ..., variance_ratio = ... }`.",
                "designer.coefficients",
            )
        if fixed := [name for name in member.constants if name in estimated]:
            warnings.append(
                f"designer: {listed(fixed)} is a constant here, "
                "so it is not common to the two models and the loss "
                "does not compare estimates with this value. To make it the truth, "
                "give it as a bare number in `priors`."
            )
        if member.has_terms and any(other.has_terms and other.coded != member.coded for other in fitted):
            warnings.append(
                "designer: only one of the models codes the factors, "
                "so common coefficients differ in meaning."
            )
    if loss.name == "model_choice":
        _name_choices(fitted, designer)
    return warnings


def _check_responses(fitted: list[Member], designer: Member, loss: Loss) -> None:
    limits = [largest_count(member.responses[0]) for member in fitted]
    largest = max(filter(None, limits)) if all(limits) else None
    wanted, given = (member.response_names or [""] for member in (fitted[0], designer))
    if len(wanted) != len(given) or (len(wanted) > 1 and wanted != given):
        raise ProblemError(
            f"its responses ({listed(given) or 'one'}) must be those of the fitted model "
            f"({listed(wanted) or 'one'}), in order.",
            "designer",
        )
    if _is_custom(designer):
        if designer.responses[0]["simulate"] is None:
            raise ProblemError("a custom designer needs `simulate`.", "designer")
        if loss.name == "predictive_squared_error":
            raise ProblemError(
                "a custom designer has no mean to predict. Use a loss about parameters.", "loss"
            )
        simulator = designer.scope.callbacks[designer.responses[0]["simulate"]]
        assert isinstance(simulator, Simulator)
        simulator.largest_count = largest
    elif largest is not None and ((most := largest_count(designer.responses[0])) is None or most > largest):
        raise ProblemError(
            f"its responses are {_responses(designer)}, "
            f"but the fitted model can only have {_responses(fitted[0])}. "
            "Use a designer of the same family; `discrepancy`, `dispersion` and `link` can still differ.",
            "designer",
        )


def _name_choices(fitted: list[Member], designer: list[Member]) -> None:
    names = [member.name for member in fitted]
    for member in designer:
        same = [other.name for other in fitted if other.description == member.description]
        if member.name not in names and len(same) != 1:
            raise ProblemError(
                f"model_choice must know which fitted model is the right one. Make the designer an average "
                f"whose models are named from {listed(names)}.",
                "designer",
            )
        if member.name not in names:
            member.name = same[0]
