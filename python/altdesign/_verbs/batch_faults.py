"""Says which design of a batch the engine refused."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from altdesign._errors import ErrorCode, ProblemError
from altdesign._problem.design_arrays import Batch
from altdesign._problem.spec import Floats

# The faults that can lie in one design, and not in the problem or in the size of the batch.
_OF_ONE_DESIGN: set[ErrorCode] = {
    "invalid_input",
    "undefined",
    "lost_in_rounding",
    "solver_failed",
    "impossible_response",
}


def refuse_faulty_design(
    error: ProblemError, batches: Iterable[Batch], evaluate: Callable[[Floats], object]
) -> None:
    """Raises the fault of the first design that has one, with its index.

    A design's estimate does not depend on the rest of its batch, so halving finds it, at about the cost of
    scoring the designs before it once more.
    """

    def fault_in(arrays: Floats) -> ProblemError | None:
        try:
            evaluate(arrays)
        except ProblemError as fault:
            return fault
        return None

    for batch in batches if error.code in _OF_ONE_DESIGN else ():
        start = 0
        end = len(batch.arrays)
        while end - start > 1:
            middle = (start + end) // 2
            start, end = (start, middle) if fault_in(batch.arrays[start:middle]) else (middle, end)
        if fault := fault_in(batch.arrays[start:end]):
            cause = f"at designs[{batch.positions[start]}], {fault.cause}"
            raise ProblemError(cause, fault.key, fault.code) from None
