"""A design problem: factors, runs, a fitted model, a designer and a loss."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal, Self

from pydantic import ValidationInfo

from altdesign._errors import ProblemError, warn

from .groups import readable
from .losses import Loss, LossName
from .mixture import Mixture
from .models import Model, ModelAverage, to_model
from .models.average import FileModel
from .plain_frames import PlainFrames
from .plan import Lowered, assemble
from .region import Region
from .spec import Names, parsed_by, shown, tables_in

FORMAT_VERSION: Final = 1


def _to_traced_model(value: Any, info: ValidationInfo) -> Model:
    """The model, with an expression in place of each Python function that has one."""
    model = to_model(value)
    factors = readable(info.data)
    return model._traced(factors, str(info.field_name)) if factors else model


def _to_designer(value: Any, info: ValidationInfo) -> Model | None:
    """A table without the key `model` lists changes to the fitted model."""
    if isinstance(value, Mapping) and "model" not in value and all(isinstance(key, str) for key in value):
        if "fitted" not in info.data:
            return None  # The fault in the fitted model is the one that gets reported.
        value = info.data["fitted"].replace(**value)
    return _to_traced_model(value, info)


class Problem(Region):
    """An experiment to design. Its keyword arguments are the keys of a problem file.

    The experiment will be analysed with the `fitted` model, while its data come from the `designer`.
    Without a designer they come from the fitted model, which is ordinary Bayesian design.
    A design is scored by the `loss` of that analysis, for the parameters of `interest`.
    """

    fitted: Annotated[Model, parsed_by(_to_traced_model, FileModel | ModelAverage)]
    designer: Annotated[Model, parsed_by(_to_designer, FileModel | ModelAverage)] | None = None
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
            groups: Mapping[str, Any] | None = None,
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
        if self._lowered.has_variances_of_interest and self.loss._definition.is_criterion:
            self._lowered.engine.check_variances()

    def replace(self, /, **changes: Any) -> Self:
        """A copy with the given keys replaced, checked afresh."""
        copy = super().replace(**changes)
        copy._origin.extend(self._origin)
        return copy

    @cached_property
    def _origin(self) -> list[Path]:
        """The problem file that it was read from, if any. It is no part of the value, or of a pickle."""
        return []

    def _files(self) -> list[Path]:
        """The files that it was read from, which no output may replace."""
        return [*self._origin, *(table.path for table in tables_in(self) if table.path)]

    @cached_property
    def _design_columns(self) -> list[str]:
        """Those that a design may have besides the factors'."""
        troughs = self._lowered.troughs
        return [*self._extra_columns, troughs.header] if troughs else self._extra_columns

    @cached_property
    def _plain_frames(self) -> PlainFrames:
        return PlainFrames(self.factors, self._design_columns, self.groups)

    @cached_property
    def _lowered(self) -> Lowered:
        return assemble(self, self.fitted, self.designer, self.loss, self.interest)


def lower(problem: Problem) -> Lowered:
    """The problem as the engine takes it. It is made once, and again after unpickling."""
    return problem._lowered
