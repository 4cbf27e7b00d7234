"""A positive measurement whose variance is `dispersion` times the square of its mean."""

from .definition import Family, Link
from .support import POSITIVE

GAMMA = Family(
    name="gamma",
    support=POSITIVE,
    default_dispersion=1.0,
    # A mean tells as much in any unit, so each range is that of a mean from 10^-30 to 10^30.
    links=(
        Link("log", low=-69, high=69),
        Link("inverse", low=1e-30, high=1e30),
        Link("identity", low=1e-30, high=1e30),
    ),
)
