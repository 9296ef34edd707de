"""Find nearly all the rows that are close by their cosine, in about linear time.

A row's *sketch* says on which side it lies of each of 512 random hyperplanes. Two rows at the angle
θ differ in each bit with the chance θ/π (Charikar, "Similarity estimation techniques from rounding
algorithms", 2002). A *band* is a random choice of bits from one word of the sketch, and the rows
that agree in all of them *collide*; `collisions` lists those. Pairs that collide in some band, and
whose whole sketches are near, are measured exactly. So a close pair can be missed, but no other
pair is taken for one.

There are as many bands as it takes to find 99% of the pairs that lie just at the limit. Nearer
pairs are missed far less often. The width of the bands changes only the time.

A *crowd* is a set of rows with too many collisions to list, such as many copies of one row. It is
searched exactly instead. The entry point is `likely_close_rows`, which decides whether to hash.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

from sksubmod._near.close_pairs import CloseRows, Matches, Pairs, close_rows
from sksubmod._near.collisions import (
    MAX_PARTNERS,
    MISSED_BY_CHECKS,
    WORD_BITS,
    BandSorter,
    count_bits,
)
from sksubmod._near.distances import Cosine, Distance
from sksubmod._utils.linalg import positions_by_label
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Mask, Matrix

_N_WORDS = 8
_MISSED_BY_BANDS = 0.009  # of the pairs at the limit
_MISSED_BY_SKETCHES = 0.001
_WIDTHS = np.arange(4, 49, 2)  # that a band may have, in bits
_MAX_BANDS_PER_WORD = 128

_MIN_COLUMNS = 17  # with fewer, a k-d tree is quick and exact
_MAX_SPARSE_COLUMNS = 2**14  # further columns share the hyperplanes' entries with these
_SAMPLE_ROWS = (512, 2048)  # at least and at most
_MAX_COLLISIONS_PER_ROW = 4  # in one band. More are a sign of many copies
_MAX_PAIRS_PER_ROW = 16
_MIN_PAIRS_TO_HASH = 2**17
_MIN_PAIRS_TO_SCREEN = 2**22

# What each step costs, in about nanoseconds.
_COST_PER_PAIR_AND_COLUMN = 0.02  # in the exact search
_MAX_COSTLY_COLUMNS = 512  # of sparse rows, few are filled
_COST_PER_ROW_AND_BAND = 10
_COST_PER_COLLISION = 15


class _Bands(NamedTuple):
    """One way to cut the sketches into bands."""

    width: int
    n_per_word: int
    collision_rate: float  # in one band, among the pairs that are not close

    def cost(self, n_rows: int, n_pairs: float) -> float:
        """Return the cost of a search among some rows, of which so many pairs matter."""
        sorting = n_rows * _COST_PER_ROW_AND_BAND
        checking = n_pairs * self.collision_rate * _COST_PER_COLLISION
        return _N_WORDS * self.n_per_word * (sorting + checking)

    def masks(self, word: int) -> np.ndarray:
        """Return the bands of one word, each as a number in which its bits are set."""
        chosen = np.tile(np.arange(WORD_BITS) < self.width, (self.n_per_word, 1))
        chosen = np.random.default_rng(word).permuted(chosen, axis=1)
        return np.packbits(chosen).view(np.uint64)


class HashedRows(CloseRows):
    """Finds close rows among those whose sketches collide."""

    is_exact = False

    def __init__(self, distance: Distance, X: Matrix, limit: float, choices: list[_Bands]) -> None:
        super().__init__(distance, X, limit)
        self._choices = choices
        self._sketches = _sketches(X)

    def matches(self, queries: Indices, targets: Indices) -> Matches:
        n_pairs = len(queries) * len(targets)
        if n_pairs <= _MIN_PAIRS_TO_HASH:
            return super().matches(queries, targets)
        rows = np.append(targets, queries)
        bands = self._cheapest(len(rows), n_pairs)
        (first, second), crowds = self._search(rows, len(targets), bands)
        all_pairs = [(first, second, self.measure(rows[first], rows[second]))]

        # In a crowd, each query needs only its nearest target.
        for crowd in crowds:
            n_targets = int(crowd.searchsorted(len(targets)))
            own_targets, own_queries = np.split(np.arange(len(crowd)), [n_targets])
            exact = self._exact(rows[crowd], n_targets * len(own_queries))
            nearest, lengths = exact.matches(own_queries, own_targets)
            all_pairs.append((crowd[nearest], crowd[own_queries], lengths))

        first, second, lengths = map(np.concatenate, zip(*all_pairs, strict=True))
        return self._nearest(len(queries), second - len(targets), rows[first], lengths)

    def pairs(self, rows: Indices) -> Pairs | None:
        n_pairs = len(rows) * (len(rows) - 1) // 2
        if n_pairs <= _MIN_PAIRS_TO_HASH:
            return super().pairs(rows)
        bands = self._cheapest(len(rows), n_pairs)

        # Copies collide in every band, so one band tells whether they are too many to list.
        _, sizes = np.unique(self._sketches[rows, 0] & bands.masks(0)[0], return_counts=True)
        n_collisions = sizes @ (sizes - 1) // 2
        n_by_chance = bands.collision_rate * n_pairs
        if n_collisions > _MAX_COLLISIONS_PER_ROW * (len(rows) + n_by_chance):
            return None

        candidates, crowds = self._search(rows, None, bands)
        all_pairs = [candidates]
        room = _MAX_PAIRS_PER_ROW * len(rows)
        for crowd in crowds:
            inside = self._exact(rows[crowd], len(crowd) ** 2 // 2).all_pairs(room)
            if inside is None:
                return None
            room -= len(inside[0])
            all_pairs.append((crowd[inside[0]], crowd[inside[1]]))
        first, second = map(np.concatenate, zip(*all_pairs, strict=True))
        return first, second

    def _cheapest(self, n_rows: int, n_pairs: int) -> _Bands:
        return min(self._choices, key=lambda bands: bands.cost(n_rows, n_pairs))

    def _exact(self, rows: Indices, n_pairs: int) -> CloseRows:
        """Return an exact finder that goes by positions among `rows`."""
        if n_pairs < _MIN_PAIRS_TO_SCREEN:
            return CloseRows(self._distance, self._X[rows], self.limit)
        return close_rows(self._distance, self._X[rows], self.limit)

    def _search(
        self, rows: Indices, n_targets: int | None, bands: _Bands
    ) -> tuple[Pairs, list[Indices]]:
        """Return the pairs i < j to measure, and the crowds in which to compare all the pairs.

        Both go by positions in `rows`. With `n_targets`, i is below that number and j is not.
        """
        sketches = self._sketches.take(rows, axis=0)
        max_flips = partial(_max_flips, self.limit)
        max_flips_in_sketch = max_flips(_N_WORDS * WORD_BITS, _MISSED_BY_SKETCHES)

        def is_near(first: Indices, second: Indices) -> Mask:
            return _count_flips(sketches, first, second) <= max_flips_in_sketch

        def search_word(word: int) -> tuple[Indices, Indices]:
            sorter = BandSorter(sketches[:, word], sketches[:, word - 1], max_flips, n_targets)
            candidates = _PairSet(len(rows), is_near)
            links = _PairSet(len(rows))
            for band in bands.masks(word):
                collisions = sorter.collisions(band)
                candidates.add(*collisions.pairs)
                links.add(*collisions.links)
            return candidates.codes(), links.codes()

        by_word = run_tasks(search_word, range(_N_WORDS))
        candidates, links = (
            np.divmod(_distinct(codes), len(rows)) for codes in zip(*by_word, strict=True)
        )
        return _set_crowds_apart(len(rows), candidates, links)


class _PairSet:
    """Pairs of numbers below n, each written as one number.

    Near rows collide again and again. So any test `is_wanted` waits until the repeats are gone.
    """

    def __init__(self, n: int, is_wanted: Callable[[Indices, Indices], Mask] | None = None) -> None:
        self._n = n
        self._is_wanted = is_wanted
        self._parts = [np.empty(0, np.int64)]

    def add(self, first: Indices, second: Indices) -> None:
        self._parts.append(first * self._n + second)
        if sum(map(len, self._parts)) > 4 * (self._n + len(self._parts[0])):
            self._parts = [self.codes()]

    def codes(self) -> Indices:
        codes = _distinct(self._parts)
        if self._is_wanted is None:
            return codes
        return codes[self._is_wanted(*np.divmod(codes, self._n))]


def likely_close_rows(distance: Distance, X: Matrix, limit: float) -> CloseRows:
    """Return a finder that hashes the rows; or an exact one, where that would be no slower.

    Hashing gains nothing if the limit is wide, or if most pairs of rows are nearly close.
    """
    n_rows, width = X.shape
    n_pairs = n_rows * (n_rows - 1) // 2
    if isinstance(distance, Cosine) and width >= _MIN_COLUMNS and n_pairs > _MIN_PAIRS_TO_HASH:
        choices = _choices_of_bands(distance, X, limit)
        exact_cost = n_pairs * min(width, _MAX_COSTLY_COLUMNS) * _COST_PER_PAIR_AND_COLUMN
        if any(bands.cost(n_rows, n_pairs) < exact_cost for bands in choices):
            return HashedRows(distance, X, limit, choices)
    return close_rows(distance, X, limit)


def _choices_of_bands(distance: Distance, X: Matrix, limit: float) -> list[_Bands]:
    """Return the bands of each width that find enough of the close pairs."""
    # The more rows there are, the rarer are the pairs that matter, and the larger the sample.
    n_rows = X.shape[0]
    n_sampled = min(n_rows, int(np.clip(n_rows // 200, *_SAMPLE_ROWS)))
    points = distance.place(X[np.random.default_rng(0).choice(n_rows, n_sampled, replace=False)])
    half = n_sampled // 2
    lengths = distance.between(points[:half], points[half:]).ravel()

    # Close pairs collide whatever the width, so only the others bear on the choice.
    counts, edges = np.histogram(_flip_chance(lengths[lengths >= limit]), 200, (0, 1))
    agreement = 1 - (edges[:-1] + edges[1:]) / 2

    # A pair at the limit differs in some bits of each word, and collides if a band avoids them all.
    flips = np.arange(WORD_BITS + 1)
    chances = stats.binom.pmf(flips, WORD_BITS, _flip_chance(limit))
    n_bands = np.arange(1, _MAX_BANDS_PER_WORD + 1)
    choices = []
    for width in _WIDTHS.tolist():
        collides = stats.hypergeom.pmf(0, WORD_BITS, flips, width)
        missed_in_word = (1 - collides) ** n_bands[:, None] @ chances
        missed_in_word += (1 - missed_in_word) * MISSED_BY_CHECKS
        enough = n_bands[missed_in_word**_N_WORDS <= _MISSED_BY_BANDS]
        if len(enough):
            collision_rate = float(counts @ agreement**width) / len(lengths)
            choices.append(_Bands(width, int(enough[0]), collision_rate))
    return choices


def _flip_chance(distance: Floats | float) -> Floats:
    """Return the chance that a hyperplane parts two rows at this distance, 1 − cosine."""
    return np.arccos(np.clip(1 - distance, -1, 1)) / np.pi


@lru_cache
def _max_flips(limit: float, n_bits: int, missed: float) -> int:
    """Return in how many of some bits two rows at the limit differ, but for the share `missed`."""
    # Rounding can flip a bit even between copies, so a few are always allowed.
    return max(int(stats.binom.isf(missed, n_bits, _flip_chance(limit))), 2)


def _sketches(X: Matrix) -> np.ndarray:
    """Return the words of each row's sketch."""
    n_rows, width = X.shape
    if sparse.issparse(X) and width > _MAX_SPARSE_COLUMNS:
        width = _MAX_SPARSE_COLUMNS
        X = sparse.csr_matrix((X.data, X.indices % width, X.indptr), (n_rows, width))
    normals = np.random.default_rng(0).standard_normal((width, _N_WORDS * WORD_BITS), np.float32)
    normals = normals.astype(X.dtype, copy=False)
    sketches = np.empty((n_rows, _N_WORDS), np.uint64)

    def work(part: slice) -> None:
        sketches[part] = np.packbits(X[part] @ normals > 0, axis=1).view(np.uint64)

    run_tasks(work, slices(n_rows, 1024), "Sketches")
    return sketches


def _count_flips(sketches: np.ndarray, first: Indices, second: Indices) -> Indices:
    """Return in how many bits the sketches of each pair differ."""
    flips = np.empty(len(first), np.intp)
    for part in slices(len(first), 8192):
        differences = sketches.take(first[part], axis=0)
        differences ^= sketches.take(second[part], axis=0)
        flips[part] = count_bits(differences) @ np.ones(_N_WORDS, np.float32)
    return flips


def _distinct(parts: list[Indices] | tuple[Indices, ...]) -> Indices:
    """Return the numbers in all the parts, each once. `np.unique` is many times slower."""
    numbers = np.sort(np.concatenate(parts))
    return numbers[np.diff(numbers, prepend=-1) > 0]


def _set_crowds_apart(n: int, candidates: Pairs, links: Pairs) -> tuple[Pairs, list[Indices]]:
    """Return the candidate pairs that lie in no crowd, and the sorted rows of each crowd."""
    # A row with many candidates draws them all into its crowd.
    first, second = candidates
    is_link = np.bincount(second, minlength=n)[second] > MAX_PARTNERS
    ends = (np.append(links[0], first[is_link]), np.append(links[1], second[is_link]))
    if not len(ends[0]):
        return candidates, []

    graph = sparse.coo_matrix((np.ones(len(ends[0]), bool), ends), (n, n))
    _, components = connected_components(graph, directed=False)
    members = np.flatnonzero(np.bincount(components)[components] > 1)
    names, crowd_of_member = np.unique(components[members], return_inverse=True)
    crowds = [members[own] for own in positions_by_label(crowd_of_member, len(names))]
    is_outside = components[first] != components[second]
    return (first[is_outside], second[is_outside]), crowds
