"""The keys of a problem that say which designs are allowed."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, ValidationInfo

from altdesign import _limits
from altdesign._errors import Caution, ProblemError, under, warn
from altdesign._io.tables.cells import one_spelling

from .candidates import Candidates
from .existing_runs import far_cautions, unused_block_cautions
from .expressions import Tape, TapePlan, Untraceable, compile_condition, run, trace
from .factor_columns import TableFileKeys, encode, read_stored
from .factors import (
    FIXED_REMEDY,
    ROUNDING,
    Factor,
    Factors,
    LevelList,
    Levels,
    Range,
    is_fixed,
    labels_of,
    to_factor,
)
from .mixture import Mixture
from .models.base import to_expression
from .retired_levels import bar, read_with_retired, retired_caution, retired_in
from .scope import Scope, factor_names, natural_columns, trial_points
from .spec import (
    AS_WHOLE_NUMBER,
    ByName,
    Count,
    FrozenDict,
    Spec,
    is_number,
    packed,
    parsed_by,
    to_tuple,
)
from .stored_table import Table
from .troughs import Troughs, pre_dose_header

# Stands in for a count so large that it might overflow to infinity.
_COUNTLESS = 1e18
# Models are checked at about this many of the candidates.
_TRIAL_CANDIDATES = 1000


def _to_constraint(value: Any, info: ValidationInfo) -> str:
    if not callable(value):
        return to_expression(value)
    factors = info.data.get("factors")
    try:
        return trace(value, natural_columns(factors, trial_points(factors))) if factors else ""
    except Untraceable as reason:
        raise ProblemError(f"the function cannot be traced, since {reason}. Write it as text.") from None


def _to_list(value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    return (value,) if isinstance(value, str) or callable(value) else to_tuple(value)


def _to_table(value: Any, info: ValidationInfo) -> Table | None:
    if not info.data.get("factors"):
        return None  # The fault in the factors is the one that gets reported.
    read = partial(_read_runs, value, str(info.field_name))
    factors = info.data["factors"]
    return read_with_retired(read, factors) if info.field_name == "existing" else read(factors)


def _read_runs(value: Any, key: str, factors: Factors) -> Table:
    is_existing = key == "existing"
    marks = pre_dose_header(factors)
    if is_existing:
        table = read_stored(value, factors, key="existing", content="runs", extra=["block", marks])
    else:
        table = read_stored(value, factors, key="candidates", content="candidates", extra=[marks])
    limit = _limits.RUNS if is_existing else _limits.CANDIDATES
    if len(table) > limit:
        raise ProblemError(f"has {len(table):,} rows, above the limit of {limit:,}.", code="too_large")
    return table


def _to_block_sizes(value: Any) -> tuple[Any, ...]:
    if is_number(value):
        raise ProblemError("list the size of each block, as in [4, 4, 4].")
    return () if value is None else to_tuple(value)


# The forms that the JSON Schema shows. Two bare numbers could be a range or levels.
_FactorTable = Range | Levels | Annotated[list[float], Field(min_length=3)] | LevelList[str]
_Parts = Annotated[list[str], Field(min_length=2)]
_Constraints = Annotated[list[str], Field(max_length=_limits.CONSTRAINTS)]
_BlockSizes = Annotated[list[Count], Field(max_length=_limits.BLOCKS)]
_RunsTable = Annotated[Table, parsed_by(_to_table, str | TableFileKeys | dict[str, list[Any]] | list[Any])]


class LoweredRegion(NamedTuple):
    #: The region's part of the plan.
    plan: dict[str, Any]
    scope: Scope
    #: Encoded, with the block column where there are blocks.
    existing: NDArray[np.float64] | None


class Region(Spec):
    """The base of `Problem`, with the keys that do not depend on any model."""

    factors: ByName[Annotated[Factor, parsed_by(to_factor, _FactorTable)]]
    runs: Annotated[int, Field(ge=1, le=_limits.RUNS), AS_WHOLE_NUMBER]
    constraints: Annotated[
        tuple[Annotated[str, parsed_by(_to_constraint, str)], ...],
        Field(max_length=_limits.CONSTRAINTS),
        BeforeValidator(_to_list, json_schema_input_type=_Constraints | str | None),
    ] = ()
    mixture: Annotated[Mixture, parsed_by(Mixture._coerce, Mixture | _Parts)] | None = None
    candidates: _RunsTable | None = None
    existing: _RunsTable | None = None
    blocks: Annotated[
        tuple[Count, ...],
        Field(max_length=_limits.BLOCKS),
        BeforeValidator(_to_block_sizes, json_schema_input_type=_BlockSizes | None),
    ] = ()
    max_replicates: Count | None = None

    def _check(self) -> None:
        self._add_retired_levels()
        if not 1 <= len(self.factors) <= _limits.FACTORS:
            raise ProblemError(
                f"needs from 1 to {_limits.FACTORS} factors, but has {len(self.factors)}.", "factors"
            )
        if self.blocks and sum(self.blocks) != self.runs:
            raise ProblemError(
                f"the sizes total {sum(self.blocks)}, but runs is {self.runs}. Make them agree.", "blocks"
            )
        for column in self._extra_columns:
            if column in self.factors:
                raise ProblemError(
                    f"designs get a column called {column}. Rename the factor.", f"factors.{column}"
                )
        is_spaced = self.max_replicates or any(factor.min_gap for factor in self.factors.values())
        if is_spaced and self.runs > _limits.SPACED_RUNS:
            raise ProblemError(
                f"with min_gap or max_replicates the limit is {_limits.SPACED_RUNS:,}.",
                "runs",
                code="too_large",
            )
        if self.mixture:
            with under("mixture"):
                self.mixture._check_against(self.factors)
        for name, factor in self.factors.items():
            if is_fixed(factor) and not (self.mixture and name in self.mixture.factors):
                raise ProblemError(
                    f"low ({factor.low:g}) must be below high ({factor.high:g}). {FIXED_REMEDY}",
                    f"factors.{name}",
                )
            if factor.min_gap and (room := _room(factor, factor.min_gap)) < self.runs:
                raise ProblemError(
                    f"only {room} values from {factor.low:g} to {factor.high:g} can be {factor.min_gap:g} "
                    f"apart, but runs is {self.runs}. Use a smaller gap, a wider range or fewer runs.",
                    f"factors.{name}.min_gap",
                    code="empty_region",
                )

    def _add_retired_levels(self) -> None:
        """Completes the keys, while the problem is being made, as the user could have written them."""
        retired = {} if self.existing is None else retired_in(self.existing, self.factors)
        for name, labels in retired.items():
            levels = labels_of(self.factors[name])
            warn(retired_caution(name, levels, labels))
            vars(self).update(
                factors=FrozenDict({**self.factors, name: Levels([*levels, *labels])}),
                constraints=(*self.constraints, bar(name, labels)),
            )

    def _existing_rows(self) -> NDArray[np.float64] | None:
        """With blocks, existing runs are one block, unless their table has a column that says otherwise."""
        if self.existing is None:
            return None
        rows = encode(self.existing.columns, self.factors)
        if not self.blocks:
            return rows
        labels = list(self.existing.columns.get("block", ["1"] * len(rows)))
        if "" in labels and any(labels):
            raise ProblemError(
                f"run {labels.index('') + 1} has no block, though others do. Fill it in.", "existing"
            )
        labels = one_spelling(labels)
        order = list(dict.fromkeys(labels))
        if all(label.isdecimal() and len(label) < 20 for label in order):
            order.sort(key=int)
        index = {label: position for position, label in enumerate(order)}
        return np.column_stack([rows, [index[label] for label in labels]])

    def _constraint_tapes(self) -> list[TapePlan]:
        tapes = []
        for index, text in enumerate(self.constraints):
            tape = Tape(len(self.factors))
            with under(f"constraints[{index}]"):
                tapes.append(tape.finish([compile_condition(text, tape, factor_names(self.factors, tape))]))
        return tapes

    @property
    def _extra_columns(self) -> list[str]:
        """Those that a design has besides the factors'."""
        return ["block"] * bool(self.blocks) + ["existing"] * (self.existing is not None)

    @cached_property
    def _candidates(self) -> Candidates | None:
        if self.candidates is None:
            return None
        parts, total = (self.mixture.factors, self.mixture.total) if self.mixture else ((), 1.0)
        constraints = list(zip(self.constraints, self._constraint_tapes(), strict=True))
        return Candidates(self.candidates, self.factors, parts, total, constraints)

    @cached_property
    def _standing_cautions(self) -> list[Caution]:
        """Those that every call repeats, since they bear on each number that it gives."""
        return [] if self.existing is None else far_cautions(self.existing, self.factors)

    def _table_cautions(self) -> list[Caution]:
        cautions = [] if self._candidates is None else self._candidates.cautions()
        if self.existing is not None and not self.blocks:
            cautions += unused_block_cautions(self.existing, self.factors)
        return cautions + self._standing_cautions

    def _with_troughs(self, lowered: LoweredRegion, troughs: Troughs) -> tuple[LoweredRegion, list[Caution]]:
        """With the tables' marks of troughs applied, which takes the models' doses."""
        plan = dict(lowered.plan)
        existing = lowered.existing
        cautions = []
        if self.existing is not None and existing is not None and troughs.header in self.existing:
            existing, doubts = troughs.read(existing, list(self.existing[troughs.header]), "existing")
            plan["existing"] = packed(existing)
            cautions += doubts
        if self.candidates is not None and self._candidates and troughs.header in self.candidates:
            marks = list(self.candidates[troughs.header])
            candidates, doubts = troughs.read(self._candidates.runs, marks, "candidates")
            plan["candidates"] = packed(candidates)
            cautions += doubts
        return LoweredRegion(plan, lowered.scope, existing), cautions

    def _lower_region(self) -> LoweredRegion:
        tapes = self._constraint_tapes()
        existing = self._existing_rows()
        candidates = None if self._candidates is None else self._candidates.runs
        first_block = int(existing[:, -1].max()) + 1 if self.blocks and existing is not None else 0
        mixture = None
        free = self.mixture._free(self.factors) if self.mixture else None
        if free:
            columns = [list(self.factors).index(name) for name in free.factors]
            mixture = {"factors": columns, "total": free.total}
        plan = {
            "runs": self.runs,
            "factors": [
                {"name": name, "domain": _domain(factor), "min_gap": factor.min_gap}
                for name, factor in self.factors.items()
            ],
            "constraints": [
                {"text": text, "tape": tape} for text, tape in zip(self.constraints, tapes, strict=True)
            ],
            "mixture": mixture,
            "candidates": None if candidates is None else packed(candidates),
            "existing": None if existing is None else packed(existing),
            "blocks": list(self.blocks),
            "first_block": first_block,
            "max_replicates": self.max_replicates,
        }
        if candidates is None:
            points = trial_points(self.factors)
        else:
            points = candidates[:: 1 + len(candidates) // _TRIAL_CANDIDATES]
        for tape in tapes:
            points = points[run(tape, list(points.T))[0] != 0]
        scope = Scope(
            factors=self.factors,
            mixture=free.factors if free else (),
            runs=self.runs + (0 if existing is None else len(existing)),
            blocks=first_block + len(self.blocks),
            points=points,
            existing=existing,
        )
        return LoweredRegion(plan, scope, existing)


def _room(factor: Factor, gap: float) -> int:
    """How many values can be `gap` apart."""
    if isinstance(factor, Levels):
        taken = [factor.low]
        for value in factor.codes:
            if value - taken[-1] >= gap * (1 - ROUNDING):
                taken.append(value)
        return len(taken)
    if factor.step:
        gap = factor.step * max(1, math.ceil(min(gap / factor.step, _COUNTLESS) - ROUNDING))
    return math.floor(min((factor.high - factor.low) / gap, _COUNTLESS) + ROUNDING) + 1


def _domain(factor: Factor) -> dict[str, Any]:
    """The values that a factor can take, as the plan holds them."""
    if is_fixed(factor):
        return {"kind": "levels", "values": [factor.low], "log": False}
    if isinstance(factor, Range):
        return {
            "kind": "range",
            "low": factor.low,
            "high": factor.high,
            "step": factor.step,
            "log": factor.scale == "log",
        }
    if factor.is_text:
        return {"kind": "text", "labels": list(factor.levels)}
    return {"kind": "levels", "values": list(factor.levels), "log": factor.scale == "log"}
