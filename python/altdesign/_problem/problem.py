"""A design problem: factors, runs, a fitted model, a designer and a loss."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal

from pydantic import ValidationInfo

from altdesign._errors import ProblemError, warn

from .losses import Loss, LossName
from .models import Model, ModelAverage, to_model
from .models.average import FileModel
from .plan import Lowered, assemble
from .region import Mixture, Region
from .spec import Names, parsed_by, shown

FORMAT_VERSION: Final = 1


def _to_traced_model(value: Any, info: ValidationInfo) -> Model:
    """The model, with an expression in place of each Python function that has one."""
    model = to_model(value)
    factors = info.data.get("factors")
    return model._traced(factors, str(info.field_name)) if factors else model


def _to_designer(value: Any, info: ValidationInfo) -> Model | None:
    """A table without the key `model` lists changes to the fitted model."""
    if isinstance(value, Mapping) and "model" not in value and all(isinstance(key, str) for key in value):
        if "fitted" not in info.data:
            return None  # The fault in the fitted model is the one that gets reported.
        value = info.data["fitted"].replace(**value)
    return _to_traced_model(value, info)


_Changes = dict[str, Any]


class Problem(Region):
    """An experiment to design. Its keyword arguments are the keys of a problem file.

    The experiment will be analysed with the `fitted` model, while its data come from the `designer`.
    Without a designer they come from the fitted model, which is ordinary Bayesian design.
    A design is scored by the `loss` of that analysis, for the parameters of `interest`.
    """

    fitted: Annotated[Model, parsed_by(_to_traced_model, FileModel | ModelAverage)]
    designer: Annotated[Model, parsed_by(_to_designer, FileModel | ModelAverage | _Changes)] | None = None
    loss: Annotated[Loss, parsed_by(Loss._coerce, LossName | Loss)]
    interest: Names | None = None
    format_version: Literal[1] = FORMAT_VERSION

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            factors: Mapping[str, Any],
            runs: int,
            fitted: Model | Mapping[str, Any],
            loss: str | Loss | Mapping[str, Any] | Callable[..., Any],
            designer: Model | Mapping[str, Any] | None = None,
            interest: str | Sequence[str] | None = None,
            constraints: str | Sequence[str | Callable[..., Any]] = (),
            mixture: Mixture | Mapping[str, Any] | Sequence[str] | None = None,
            candidates: Any = None,
            existing: Any = None,
            blocks: Sequence[int] | None = None,
            max_replicates: int | None = None,
        ) -> None: ...

    @classmethod
    def _prepare(cls, keys: dict[str, Any]) -> dict[str, Any]:
        version = keys.get("format_version", FORMAT_VERSION)
        if type(version) is not int or version != FORMAT_VERSION:
            raise ProblemError(
                f"this altdesign reads version {FORMAT_VERSION}, not {shown(version)}. Upgrade it.",
                "format_version",
            )
        # Editors read this key of a JSON file.
        return {key: value for key, value in keys.items() if key != "$schema"}

    def _check(self) -> None:
        super()._check()
        for caution in [*self._lowered.cautions, *self._table_cautions()]:
            warn(caution)

    @cached_property
    def _lowered(self) -> Lowered:
        return assemble(self, self.fitted, self.designer, self.loss, self.interest)


def lower(problem: Problem) -> Lowered:
    """The problem as the engine takes it. It is made once, and again after unpickling."""
    return problem._lowered
