"""What scoring returns: a loss with its standard error, for one design or for many."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from altdesign._presentation.formatting import with_error

#: The diagnostics that are text.
REMARKS = ("note", "warning")
#: The one that says that the information is only that of a mixed model's linearisation.
LINEARISED = "linearised_approximation"


@dataclass(frozen=True)
class Estimate:
    """An expected loss. Smaller is better; `inf` means that the design cannot estimate the model."""

    value: float
    #: Of the simulation; 0 for a closed form.
    standard_error: float
    method: str
    #: What the method can tell: `error.NAME` for each target, `draws` and so on. `note` says why
    #: a loss is infinite or only approximate, and `warning` keeps the text of an AccuracyWarning.
    diagnostics: Mapping[str, float | str] = field(default_factory=dict)
    #: Prior entropy minus `value`, for a loss in nats with a proper prior.
    information_gain: float | None = None

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        text = f"{with_error(self.value, self.standard_error)} ({self.method})"
        if self.information_gain is not None:
            text += f", information gain {with_error(self.information_gain, self.standard_error)} nats"
        return "\n".join([text, *remarks_on(self)])


def remarks_on(estimate: Estimate) -> list[str]:
    """Why the loss is infinite or cannot be trusted, as lines for people."""
    return [f"{key.title()}: {estimate.diagnostics[key]}" for key in REMARKS if key in estimate.diagnostics]


@dataclass(frozen=True, eq=False)
class Estimates:
    """The expected losses of a batch of designs, on common random numbers."""

    values: NDArray[np.float64]
    standard_errors: NDArray[np.float64]
    method: str

    def __len__(self) -> int:
        return len(self.values)
