"""The chance that the fitted model with the highest posterior probability is not the right one."""

from altdesign._errors import ProblemError, listed
from altdesign._problem.models import Member

from .definition import LossDefinition


class _ModelChoice(LossDefinition):
    def check_fitted(self, fitted: list[Member]) -> None:
        if len(fitted) < 2:
            raise ProblemError(
                'model_choice needs a fitted model = "average" of at least two models.',
                "loss",
                code="incompatible_models",
            )

    def match_designer(self, fitted: list[Member], designer: list[Member]) -> None:
        """The right model is the one with the designer's name, or else the only one with its mean."""
        names = [member.name for member in fitted]
        for member in designer:
            if member.name in names:
                continue
            same = [other.name for other in fitted if other.description == member.description]
            if len(same) != 1:
                raise ProblemError(
                    "model_choice must know which fitted model is the right one. Make the designer an "
                    f"average whose models are named from {listed(names)}.",
                    "designer",
                    code="incompatible_models",
                )
            member.name = same[0]


MODEL_CHOICE = _ModelChoice(name="model_choice", has_interest=False, needs_parameters=False, is_bounded=True)
