"""A count without an upper limit, whose variance is its mean. A `dispersion` makes it negative binomial."""

from .definition import Family, Link
from .support import COUNTS

POISSON = Family(
    name="poisson",
    support=COUNTS,
    # Each range is that of a mean count from 0.005 to 10^15.
    links=(
        Link("log", low=-5.3, high=34.5),
        Link("identity", low=0.005, high=1e15),
        Link("sqrt", low=0.07, high=3e7),
    ),
)
