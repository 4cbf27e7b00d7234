"""A SciPy distribution that no table can follow is refused for its true cause."""

import pytest
from scipy import stats

import altdesign as ad


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (stats.dgamma(2), "is 0 at 0, inside its range"),
        (stats.dgamma(0.5, loc=3), "is infinite at 3, inside its range"),
        (stats.dweibull(2, loc=-1), "is 0 at -1, inside its range"),
        (stats.dweibull(0.5), "is infinite at 0, inside its range"),
    ],
)
def test_a_hole_or_a_pole_inside_the_range(prior, message):
    with pytest.raises(ad.ProblemError, match=message):
        ad.NonlinearModel("k", priors={"k": prior})
    ad.NonlinearModel("k", priors={"k": prior.rvs(200, random_state=0)})
