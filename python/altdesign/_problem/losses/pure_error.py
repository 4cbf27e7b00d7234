"""DP and AP: D and A where the noise variance is estimated from replicates.

Each includes an F quantile at level `alpha`, on the design's degrees of freedom for pure error.
"""

from .a_optimality import A
from .d_optimality import D
from .definition import LossDefinition

DP = LossDefinition(name="DP", options=("alpha",), is_criterion=True, log_unit=1, trusting=D)
AP = LossDefinition(name="AP", options=("alpha", "weights"), is_criterion=True, trusting=A)
