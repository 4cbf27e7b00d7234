"""A count of successes in `trials`. A `dispersion` makes it beta-binomial."""

from .definition import Family, Link
from .support import COUNTS

BINOMIAL = Family(
    name="binomial",
    support=COUNTS,
    # Each range is that of a chance from 0.5% to 99.5%.
    links=(
        Link("logit", low=-5.3, high=5.3),
        Link("probit", low=-2.58, high=2.58),
        Link("cloglog", low=-5.3, high=1.67),
    ),
    has_trials=True,
)
