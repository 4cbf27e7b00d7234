"""The mean of a loss over standard normal scores, by adaptive importance sampling on Sobol points.

The proposal is a mixture of normals. Fixed members keep the weights bounded and oversample outliers: the
standard normal, wider copies, and one for each coordinate that is wide along it alone. The others are fitted
to where the loss lies (the cross-entropy method). The estimate takes fresh points, so it is unbiased.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

#: The share and the standard deviation of each fixed member that is round.
ROUND_MEMBERS = [(0.35, 1.0), (0.15, 1.5), (0.1, 2.2)]
OUTLIER_SD = 3.0
#: Scores are cut here, where the normal density is 1e-27 of its peak and quantiles begin to overflow.
LARGEST_SCORE = 11.0
FITTED_SHARE = 0.65
FITTED_MEMBERS = 48
#: Fitted covariances are widened by this, as a proposal that is too narrow costs more than one too wide.
WIDENING = 1.25
EM_STEPS = 12
EM_POINTS = 8192
ROUNDS = 2
#: Each round of adaptation may take this share of the draws that the estimate takes.
PILOT_SHARE = 1 / 16
COMPARISON_DRAWS = 1024
SCRAMBLINGS = 32
FIRST_DRAWS = 512
#: Plain Sobol points gain from smoothness, so they are used unless the proposal cuts the variance by this.
LEAST_GAIN = 6.0


@dataclass(frozen=True)
class NormalMixture:
    shares: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    def ln_members(self, scores):
        """The log of each member's share x density, less the constant that all normals have."""
        precisions = np.linalg.inv(self.covariances)
        linear = np.einsum("kij,kj->ki", precisions, self.means)
        quadratic = np.linalg.slogdet(self.covariances)[1] + np.sum(linear * self.means, axis=1)
        row, column = np.triu_indices(scores.shape[1])
        products = precisions[:, row, column] * np.where(row == column, 0.5, 1)
        constant = np.log(self.shares) - quadratic / 2
        return constant + scores @ linear.T - (scores[:, row] * scores[:, column]) @ products.T

    def draw(self, uniforms):
        """Scores and their importance weights. The last coordinate picks the member."""
        members = np.searchsorted(np.cumsum(self.shares)[:-1], uniforms[:, -1])
        scores = special.ndtri(uniforms[:, :-1])
        for member, root in enumerate(np.linalg.cholesky(self.covariances)):
            chosen = members == member
            scores[chosen] = self.means[member] + scores[chosen] @ root.T
        ln_ratios = self.ln_members(scores) + np.sum(scores**2, axis=1, keepdims=True) / 2
        weights = 1 / np.exp(np.clip(ln_ratios, -200, 200)).sum(axis=1)
        return np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE), weights

    def beside(self, other: "NormalMixture", share: float) -> "NormalMixture":
        return NormalMixture(
            np.concatenate([(1 - share) * self.shares, share * other.shares]),
            np.concatenate([self.means, other.means]),
            np.concatenate([self.covariances, other.covariances]),
        )


def _centred(shares, sds) -> NormalMixture:
    sds = np.array(sds)
    return NormalMixture(np.array(shares), np.zeros_like(sds), np.array([np.diag(sd**2) for sd in sds]))


def _fixed_members(dimension: int) -> NormalMixture:
    shares, sds = zip(*ROUND_MEMBERS, strict=True)
    outliers = 1 + (OUTLIER_SD - 1) * np.eye(dimension)
    return _centred(
        [*shares, *[(1 - sum(shares)) / dimension] * dimension],
        [*np.outer(sds, np.ones(dimension)), *outliers],
    )


def _fit(scores, importance, rng) -> NormalMixture:
    """Weighted EM, on a resample of the points."""
    chosen = rng.choice(len(scores), EM_POINTS, p=importance / importance.sum())
    index, copies = np.unique(chosen, return_counts=True)
    points = scores[index]
    identity = np.eye(points.shape[1])
    squares = np.einsum("ni,nj->nij", points, points).reshape(len(points), -1)
    starts = scores[chosen[:FITTED_MEMBERS]]
    mixture = NormalMixture(np.full(len(starts), 1 / len(starts)), starts, np.array([identity] * len(starts)))
    for _ in range(EM_STEPS):
        weights = special.softmax(mixture.ln_members(points), axis=1).T * copies + 1e-12
        totals = weights.sum(axis=1)
        weights /= totals[:, None]
        means = weights @ points
        spread = (weights @ squares).reshape(-1, *identity.shape) - np.einsum("ki,kj->kij", means, means)
        # A member that rests on few points shrinks to its diagonal, and then to the standard normal's.
        effective = 1 / np.sum(weights**2, axis=1)[:, None, None]
        covariances = effective * spread + len(identity) * spread * identity + 2 * identity
        mixture = NormalMixture(totals / totals.sum(), means, covariances / (effective + len(identity) + 2))
    return NormalMixture(mixture.shares, mixture.means, WIDENING * mixture.covariances)


class Average:
    def __init__(self, dimension: int, seed: int):
        self.dimension = dimension
        self.rng = np.random.default_rng(seed)
        self.fixed = _fixed_members(dimension)
        self.proposal = self.fixed
        #: The median loss. Only differences from it are weighted, which spares them the weights' own noise.
        self.centre = 0.0
        self.gain = math.inf

    def _sobol(self):
        engine = qmc.Sobol(self.dimension + 1, seed=self.rng)
        # Half a cell keeps the points off 0, whose score is infinite.
        return lambda count: engine.random(count) + 2.0 ** -(engine.bits + 1)

    def sample_for_comparison(self):
        return self.proposal.draw(self._sobol()(COMPARISON_DRAWS))

    def adapt(self, losses_of, draws: float) -> None:
        count = 2 ** int(np.clip(math.log2(PILOT_SHARE * draws), 12, 16))
        for _ in range(ROUNDS):
            scores, weights = self.proposal.draw(self._sobol()(count))
            losses = losses_of(scores)
            order = np.argsort(losses)
            self.centre = losses[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]
            terms = weights * (losses - self.centre)
            plain_variance = np.mean(terms * (losses - self.centre)) - terms.mean() ** 2
            self.gain = plain_variance / terms.var()
            # The cap keeps one lucky point from taking every member.
            importance = np.minimum(np.abs(terms), np.abs(terms).sum() / FITTED_MEMBERS)
            self.proposal = self.fixed.beside(_fit(scores, importance, self.rng), FITTED_SHARE)

    def estimates(self, losses_of) -> Iterator[tuple[float, float, int]]:
        """The mean, its standard error and the number of draws, each time that the draws have doubled."""
        proposal = self.proposal if self.gain > LEAST_GAIN else _centred([1.0], np.ones((1, self.dimension)))
        streams = [self._sobol() for _ in range(SCRAMBLINGS)]
        sums = np.zeros(SCRAMBLINGS)
        done = 0
        while True:
            count = done or FIRST_DRAWS
            for index, stream in enumerate(streams):
                scores, weights = proposal.draw(stream(count))
                sums[index] += weights @ (losses_of(scores) - self.centre)
            done += count
            value = float(self.centre + sums.mean() / done)
            error = float(sums.std(ddof=1) / done / math.sqrt(SCRAMBLINGS))
            yield value, error, done * SCRAMBLINGS
