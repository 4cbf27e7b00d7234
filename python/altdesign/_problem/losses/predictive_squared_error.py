"""The squared error of the predicted mean response, averaged over the region."""

from .definition import LossDefinition

PREDICTIVE_SQUARED_ERROR = LossDefinition(
    name="predictive_squared_error",
    has_interest=False,
    needs_mean=True,
    is_bounded=True,
)
