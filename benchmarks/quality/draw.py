"""A fair lottery: the variance of draw's estimates beside the cube and local pivotal methods."""

import numpy as np

Array = np.ndarray
MAX_AXES = 20
EPSILON = 1e-9


def principal_axes(X: Array) -> Array:
    centred = X - X.mean(axis=0)
    left, singular, _ = np.linalg.svd(centred, full_matrices=False)
    kept = np.flatnonzero(singular > 1e-8 * singular[0])[:MAX_AXES]
    return left[:, kept] * singular[kept]


def cube(axes: Array, n: int, rng: np.random.Generator) -> Array:
    """The cube method (Deville and Tillé, 2004), with Chauvet and Tillé's fast flight.

    The chances take a random walk that keeps the balancing sums, until each is 0 or 1. It lands
    by giving up the axes one by one, the least important first. The sample's size is kept.
    """
    balancing = np.column_stack([np.ones(len(axes)), axes])
    chances = np.full(len(axes), n / len(axes))
    waiting = rng.permutation(len(axes)).tolist()
    while len(waiting) > 1:
        n_sums = min(balancing.shape[1], len(waiting) - 1)
        rows = np.array(waiting[-n_sums - 1 :])
        direction = np.linalg.qr(balancing[rows, :n_sums], mode="complete")[0][:, -1]

        own = chances[rows]
        speeds = np.maximum(abs(direction), 1e-300)
        forward = (np.where(direction > 0, 1 - own, own) / speeds).min()
        backward = (np.where(direction > 0, own, 1 - own) / speeds).min()
        goes_forward = rng.random() < backward / (forward + backward)
        own += direction * (forward if goes_forward else -backward)

        chances[rows] = own
        waiting[-n_sums - 1 :] = rows[(own > EPSILON) & (own < 1 - EPSILON)].tolist()
    return np.flatnonzero(chances > 0.5)


def local_pivotal(distances: Array, n: int, rng: np.random.Generator) -> Array:
    """The local pivotal method (LPM2 of Grafström, Lundström and Schelin, 2012).

    A random undecided row and its nearest undecided row compete for their joint chance.
    """
    chances = np.full(len(distances), n / len(distances))
    undecided = np.arange(len(distances))
    while len(undecided) > 1:
        place = rng.integers(len(undecided))
        i = undecided[place]
        to_others = distances[i, undecided]
        to_others[place] = np.inf
        j = undecided[to_others.argmin()]

        total = chances[i] + chances[j]
        high = min(total, 1.0)
        low = total - high
        i_wins = rng.random() * (high - low) < chances[i] - low
        chances[[i, j]] = (high, low) if i_wins else (low, high)
        own = chances[undecided]
        undecided = undecided[(own > EPSILON) & (own < 1 - EPSILON)]
    return np.flatnonzero(chances > 0.5)
