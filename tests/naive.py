"""The formulas and the paper's pseudocode, written for clarity and sharing no code with sksubmod.

An objective is a function of a list of elements; so is an independence test.
"""

from collections import Counter
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

TIE = 1e-9


def rbf(X, gamma=None):
    gamma = 2 / X.var(axis=0).sum() if gamma is None else gamma
    return np.exp(-gamma * cdist(X, X, "sqeuclidean"))


def cosine(X):
    lengths = np.linalg.norm(X, axis=1, keepdims=True)
    units = X / np.where(lengths > 0, lengths, 1)
    cosines = units @ units.T + (lengths == 0) * (lengths == 0).T
    return cosines if X.min() >= 0 else (1 + cosines) / 2


def nearest_only(K, n_neighbors):
    thinned = np.diag(np.diag(K))
    for j in range(len(K)):
        others = sorted((i for i in range(len(K)) if i != j), key=lambda i: -K[i, j])
        thinned[others[:n_neighbors], j] = K[others[:n_neighbors], j]
    return thinned


def graph_cut(K, lam):
    return lambda S: K[S].sum() - lam * K[np.ix_(S, S)].sum() if S else 0.0


def facility_location(K):
    return lambda S: K[S].max(axis=0, initial=0).sum()


def saturated_coverage(K, alpha):
    return lambda S: np.minimum(K[S].sum(axis=0), alpha * K.sum(axis=0)).sum()


def log_det(K):
    return lambda S: np.linalg.slogdet(np.eye(len(S)) + K[np.ix_(S, S)])[1] if S else 0.0


def feature_based(X, concave=np.sqrt):
    return lambda S: concave(X[S].sum(axis=0)).sum()


def set_cover(X):
    return lambda S: float((X[S] > 0).any(axis=0).sum())


def linear(weights):
    return lambda S: weights[S].sum()


def within(size, tags=None, limits=None):
    """`tags[i]` is the set of i's groups, and `limits` maps each limited group to its limit."""

    def independent(S):
        counts = Counter(tag for i in S for tag in tags[i]) if tags else {}
        fits = all(count <= limits.get(tag, len(S)) for tag, count in counts.items())
        return fits and (size is None or len(S) <= size)

    return independent


def _first_best(options):
    """The first (score, item) whose score ties with the greatest."""
    top = max(score for score, _ in options)
    return next(item for score, item in options if score >= top - TIE)


def greedy(f, independent, ground, start=(), fill=False):
    S = list(start)
    while True:
        gains = [(f([*S, u]) - f(S), u) for u in ground if u not in S and independent([*S, u])]
        gains = [(gain, u) for gain, u in gains if fill or gain > TIE]
        if not gains:
            return S
        S.append(_first_best(gains))


def double_greedy(f, ground):
    X, Y = [], list(ground)
    for u in ground:
        smaller = [v for v in Y if v != u]
        if f([*X, u]) - f(X) >= f(smaller) - f(Y) - TIE:
            X.append(u)
        else:
            Y = smaller
    return X


def repeated_greedy_sets(f, independent, ground, n_rounds):
    """S_1, S'_1, S_2, S'_2, ... of Algorithm 1."""
    sets = []
    for _ in range(n_rounds):
        S = greedy(f, independent, ground)
        sets += [S, double_greedy(f, S)]
        ground = [u for u in ground if u not in S]
    return sets


def best(f, sets):
    return _first_best([(f(S), S) for S in sets])


def samples(n, p, n_restarts, random_state):
    """The samples that `random_state` stands for."""
    seeds = np.random.RandomState(random_state).randint(2**31 - 1, size=n_restarts)
    return [np.flatnonzero(np.random.default_rng(seed).random(n) < p).tolist() for seed in seeds]


def simultaneous_greedys(f, independent, n, n_sets):
    sets, free = [[] for _ in range(n_sets)], list(range(n))
    while True:
        pairs = [(f([*S, u]) - f(S), (u, S)) for u in free for S in sets if independent([*S, u])]
        pairs = [pair for pair in pairs if pair[0] > TIE]
        if not pairs:
            return best(f, sets)
        u, S = _first_best(pairs)
        S.append(u)
        free.remove(u)


def fantom(f, independent, n, k, epsilon, cost):
    single = best(f, [[u] for u in range(n) if independent([u])])
    gamma = rho = 2 * k * f(single) / ((k + 1) * (2 * k + 1))
    sets = []
    while rho <= n * gamma:

        def dense_enough(S, rho=rho):
            return independent(S) and f(S) - f(S[:-1]) >= rho * cost[S[-1]]

        sets += repeated_greedy_sets(f, dense_enough, list(range(n)), k + 1)
        rho *= 1 + epsilon
    return best(f, [*sets, single])


def gains(f, S):
    return [f(S[: i + 1]) - f(S[:i]) for i in range(len(S))]


def subsets(elements):
    elements = list(elements)
    return [list(S) for size in range(len(elements) + 1) for S in combinations(elements, size)]


def independent_sets(independent, n):
    found = [[]]
    for u in range(n):
        found += [[*S, u] for S in found if independent([*S, u])]
    return found


def optimum(f, independent, n):
    return max(f(S) for S in independent_sets(independent, n))


def is_k_extendible(independent, n, k):
    family = {frozenset(S) for S in independent_sets(independent, n)}
    for B in family:
        for e in set(range(n)) - B:
            ways = [set(Y) for Y in subsets(B) if len(Y) <= k and (B - set(Y)) | {e} in family]
            for A in map(frozenset, subsets(B)):
                if A | {e} in family and not any(A.isdisjoint(Y) for Y in ways):
                    return False
    return True


def is_k_system(independent, n, k):
    family = {frozenset(S) for S in independent_sets(independent, n)}
    for X in map(frozenset, subsets(range(n))):
        sizes = [len(B) for B in family if B <= X and all(B | {e} not in family for e in X - B)]
        if max(sizes) > k * min(sizes):
            return False
    return True


def assert_greedy(f, independent, ground, picks, start=()):
    """Each pick after `start` had the best feasible gain, and nothing more is feasible."""
    assert picks[: len(start)] == list(start)
    for size in range(len(start), len(picks) + 1):
        S = picks[:size]
        options = {u: f([*S, u]) for u in ground if u not in S and independent([*S, u])}
        if size == len(picks):
            assert not options
        else:
            assert options[picks[size]] >= max(options.values()) - TIE


def haversine(latitudes, longitudes):
    """The kilometres between all pairs of places, on a sphere of the Earth's mean radius."""
    north = np.radians(np.asarray(latitudes, float))
    east = np.radians(np.asarray(longitudes, float))
    across = np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
    squared_sine = np.sin((north[:, None] - north) / 2) ** 2 + across
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.minimum(squared_sine, 1)))


def thinned(too_close, order):
    """The rows of `order` that stay, if each goes that is too close to one that stayed."""
    kept = []
    for row in order:
        if not too_close[row, kept].any():
            kept.append(int(row))
    return kept
