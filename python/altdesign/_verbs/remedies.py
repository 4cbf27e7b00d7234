"""What else to say when the data alone cannot estimate a model, although it has a prior."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from altdesign._errors import ProblemError
from altdesign._problem import Problem, lower
from altdesign._problem.priors.scalar import Guess

# Those that users would take for a want of runs or of room.
_INESTIMABLE = ("too_few_runs", "not_estimable", "infinite_loss")


def ignored_prior(problem: Problem, method: str, *, is_infinite: bool) -> str | None:
    """Why the fitted prior does not count, where that is a surprise or is the cause of an infinite loss."""
    is_criterion = problem.loss._definition.is_criterion
    if not (is_infinite if is_criterion else method == "asymptotic"):
        return None
    lowered = lower(problem)
    blocks = [block for member in lowered.fitted for block in member.priors]
    if any(isinstance(block.prior, Guess) for block in blocks):
        return None
    if is_criterion:
        other = problem.loss._definition.with_prior
        if other is None or any(member.flat_parameters() for member in lowered.fitted):
            return None
        return (
            f"The loss {problem.loss.name} counts only what the runs tell. To count the prior too, as a "
            f'supersaturated design must, write loss = "{other.name}".'
        )
    if any(obstacle is None for name, obstacle in lowered.obstacles.items() if name != method):
        return None
    return (
        "Only the asymptotic method applies, and it counts what the runs tell without the prior. "
        f"The laplace method does not apply: {str(lowered.obstacles['laplace']).rstrip('.')}."
    )


def ignored_designer(problem: Problem) -> list[str]:
    """A remark for a user who may take a criterion's design to guard against the designer."""
    if problem.designer is None or not problem.loss._definition.is_criterion:
        return []
    return [
        f"Note: of the designer, the loss {problem.loss.name} uses only the priors. To guard against its "
        'mean or its noise, use a loss such as "squared_error".'
    ]


def _binding_rules(problem: Problem, error: ProblemError) -> Iterator[str]:
    if problem.budget is not None and error.key != "budget":
        yield "Under a budget `runs` is only a cap, so the `budget` may have to rise too."
    for key in ("max_distinct", "min_replicates"):
        if getattr(problem, key) and key not in str(error):
            yield f"{key} = {getattr(problem, key)} limits the number of settings too."


@contextmanager
def explaining_prior(problem: Problem, method: str) -> Iterator[None]:
    """Adds that to a search's refusal, and the rules under which more runs would not help."""
    try:
        yield
    except ProblemError as error:
        remedies = [ignored_prior(problem, method, is_infinite=True), *_binding_rules(problem, error)]
        if error.code in _INESTIMABLE and (remedy := " ".join(filter(None, remedies))):
            raise ProblemError(f"{error.cause.rstrip('.')}. {remedy}", error.key, error.code) from None
        raise
