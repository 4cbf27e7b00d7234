"""I: the variance of the predicted mean, averaged over the region."""

from .definition import LossDefinition

I_CRITERION = LossDefinition(name="I", is_criterion=True, has_interest=False)
