"""Chooses the number of nodes along each parameter."""

import math

import numpy as np

GROWTH = 1.3
MOST_NODES = 3_000_000


def refine(terms, counts: list[int], tolerance: float, scale) -> tuple[list[int], float, float]:
    """The counts at which no axis needs more nodes, the mean there, and the change that more would make.

    `terms(counts)` gives losses and their weights. `scale(mean)` is what `tolerance` is a share of.
    """
    losses, weights = terms(counts)
    changes = {}
    axis = 0
    while len(changes) < len(counts):
        finer = [math.ceil(GROWTH * count) if index == axis else count for index, count in enumerate(counts)]
        if math.prod(finer) > MOST_NODES:
            raise ValueError(f"The posterior is too sharp for a grid of {counts} nodes.")
        finer_losses, _ = terms(finer)
        differences = weights * (finer_losses - losses)
        # Large differences that cancel by luck must not pass, so their standard error counts too.
        change = abs(differences.mean()) + differences.std() / math.sqrt(differences.size)
        if change <= tolerance * scale(np.mean(weights * finer_losses)):
            changes[axis] = change
        else:
            counts, losses, changes = finer, finer_losses, {}
        axis = (axis + 1) % len(counts)
    return counts, float(np.mean(weights * losses)), math.hypot(*changes.values())
