"""Find nearly all the rows that are close by their cosine, in about linear time.

A row's *sketch* says on which side it lies of each of 512 random hyperplanes. Two rows at the angle
θ differ in each bit with the chance θ/π (Charikar, "Similarity estimation techniques from rounding
algorithms", 2002). A *band* is a random choice of bits from one word of the sketch, and the rows
that agree in all of them *collide*. Pairs that collide in some band, and whose whole sketches are
near, are measured exactly. So a close pair can be missed, but no other pair is taken for one.

There are as many bands as it takes to find 99% of the pairs that lie just at the limit. Nearer
pairs are missed far less often. The width of the bands changes only the time.

A *crowd* is a set of rows with too many collisions to list, such as many copies of one row. It is
searched exactly instead. The entry point is `likely_close_rows`, which decides whether to hash.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

from sksubmod._near.close_pairs import CloseRows, Matches, Pairs, close_rows, nearest_pairs
from sksubmod._near.distances import Cosine, Distance
from sksubmod._utils.linalg import positions_by_label, spans
from sksubmod._utils.threads import run_tasks, slices
from sksubmod._utils.types import Floats, Indices, Mask, Matrix

_N_WORDS = 8
_WORD_BITS = 64
_MISSED_BY_BANDS = 0.009  # of the pairs at the limit
_MISSED_BY_SKETCHES = 0.001
_MISSED_BY_ONE_WORD = 0.1  # such pairs differ in so many of its bits that they seldom collide there
_WIDTHS = np.arange(4, 49, 2)  # that a band may have, in bits
_MAX_BANDS_PER_WORD = 128

_MIN_COLUMNS = 17  # with fewer, a k-d tree is quick and exact
_MAX_SPARSE_COLUMNS = 2**14  # further columns share the hyperplanes' entries with these
_SAMPLE_ROWS = (512, 2048)  # at least and at most
_MAX_PARTNERS = 64  # a row with more is in a crowd, where matrix products are quicker
_MAX_COLLISIONS_PER_ROW = 4  # in one band. More are a sign of many copies
_MAX_PAIRS_PER_ROW = 16
_MIN_PAIRS_TO_HASH = 2**17
_MIN_PAIRS_TO_SCREEN = 2**22

# What each step costs, in about nanoseconds.
_COST_PER_PAIR_AND_COLUMN = 0.02  # in the exact search
_MAX_COSTLY_COLUMNS = 512  # of sparse rows, few are filled
_COST_PER_ROW_AND_BAND = 10
_COST_PER_COLLISION = 40

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # any large odd number with well mixed bits
_BIT_COUNTS = np.array([byte.bit_count() for byte in range(256)], np.uint8)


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
        chosen = np.tile(np.arange(_WORD_BITS) < self.width, (self.n_per_word, 1))
        chosen = np.random.default_rng(word).permuted(chosen, axis=1)
        return np.packbits(chosen).view(np.uint64)


class HashedRows(CloseRows):
    """Finds close rows among those whose sketches collide."""

    is_exact = False

    def __init__(self, distance: Distance, X: Matrix, limit: float, choices: list[_Bands]) -> None:
        super().__init__(distance, X, limit)
        self._choices = choices
        self._sketches = _sketches(X)

        # Rounding can flip a bit even between copies, so a few are always allowed.
        flips = stats.binom(_N_WORDS * _WORD_BITS, _flip_chance(limit))
        self._max_flips = max(int(flips.isf(_MISSED_BY_SKETCHES)), 2)
        self._max_flips_in_word = _max_flips_in_word(limit)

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
        best = nearest_pairs(second, lengths, self.limit)
        found = np.full(len(rows), -1)
        distances = np.full(len(rows), np.inf)
        found[second[best]] = rows[first[best]]
        distances[second[best]] = lengths[best]
        return found[len(targets) :], distances[len(targets) :]

    def pairs(self, rows: Indices) -> Pairs | None:
        n_pairs = len(rows) * (len(rows) - 1) // 2
        if n_pairs <= _MIN_PAIRS_TO_HASH:
            return super().pairs(rows)
        bands = self._cheapest(len(rows), n_pairs)

        # Copies collide in every band, so one band tells whether they are too many to list.
        probe = _Collisions.of(self._sketches[rows, 0], bands.masks(0)[0], None)
        n_by_chance = bands.collision_rate * n_pairs
        if probe.n_partners.sum() > _MAX_COLLISIONS_PER_ROW * (len(rows) + n_by_chance):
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

        def is_near(first: Indices, second: Indices) -> Mask:
            return _count_flips(sketches, first, second) <= self._max_flips

        def search_word(word: int) -> tuple[Indices, Indices]:
            values = sketches[:, word].copy()
            candidates = _PairSet(len(rows), is_near)
            links = _PairSet(len(rows))
            for mask in bands.masks(word):
                collisions = _Collisions.of(values, mask, n_targets)
                links.add(*collisions.links())
                first, second = collisions.pairs()

                # The rest of this word rules out most pairs, and is quicker to fetch than a sketch.
                flips_in_word = _count_bits(values.take(first) ^ values.take(second))
                likely = np.flatnonzero(flips_in_word <= self._max_flips_in_word)
                candidates.add(first[likely], second[likely])
            return candidates.codes(), links.codes()

        by_word = run_tasks(search_word, range(_N_WORDS))
        candidates, links = (
            np.divmod(_distinct(codes), len(rows)) for codes in zip(*by_word, strict=True)
        )
        return _set_crowds_apart(len(rows), candidates, links)


class _Collisions(NamedTuple):
    """The rows that collide in one band. Those that agree in it stand together in `order`."""

    order: Indices
    later: Indices  # the places in `order` of the rows that agree with the one before
    starts: Indices  # for each of those, the place of the first row that agrees with it
    n_partners: Indices  # and how many rows from there on it is to be paired with
    is_crowded: np.ndarray  # whether some row that agrees with it has too many

    @classmethod
    def of(cls, words: np.ndarray, mask: np.uint64, n_targets: int | None) -> "_Collisions":
        """Return the collisions among some rows' words, in the band `mask`."""
        # A key is a hash of the band and then the row, since `sort` is far quicker than `argsort`.
        row_bits = np.uint64(2 ** len(words).bit_length() - 1)
        keys = words & mask
        keys *= _MIXER
        keys &= ~row_bits
        keys |= np.arange(len(words), dtype=np.uint64)
        keys.sort()
        later = np.flatnonzero(keys[1:] ^ keys[:-1] <= row_bits) + 1
        keys &= row_bits
        order = keys.view(np.int64)

        # Each stretch of consecutive places in `later` belongs to one value of the band.
        firsts = np.flatnonzero(np.diff(later, prepend=-1) > 1)
        sizes = np.diff(firsts, append=len(later))
        starts = (later[firsts] - 1).repeat(sizes)
        n_partners = later - starts

        # The targets have the lowest numbers, so they stand before the queries.
        if n_targets is not None:
            targets_so_far = np.append(0, np.cumsum(order < n_targets))
            n_partners = targets_so_far[later] - targets_so_far[starts]
            n_partners[order[later] < n_targets] = 0
        is_crowded = (n_partners[firsts + sizes - 1] > _MAX_PARTNERS).repeat(sizes)
        return cls(order, later, starts, n_partners, is_crowded)

    def pairs(self) -> Pairs:
        """Return all the pairs that collide, but for those in crowds."""
        counts = np.where(self.is_crowded, 0, self.n_partners)
        partners, _ = spans(self.starts, counts)
        return self.order.take(partners), self.order.take(self.later).repeat(counts)

    def links(self) -> Pairs:
        """Return enough pairs to hold each crowd together."""
        return self.order[self.starts[self.is_crowded]], self.order[self.later[self.is_crowded]]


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
    flips = np.arange(_WORD_BITS + 1)
    chances = stats.binom.pmf(flips, _WORD_BITS, _flip_chance(limit))
    max_flips = _max_flips_in_word(limit)
    n_bands = np.arange(1, _MAX_BANDS_PER_WORD + 1)
    choices = []
    for width in _WIDTHS.tolist():
        collides = stats.hypergeom.pmf(0, _WORD_BITS, flips, width)
        collides[flips > max_flips] = 0
        missed_in_word = (1 - collides) ** n_bands[:, None] @ chances
        enough = n_bands[missed_in_word**_N_WORDS <= _MISSED_BY_BANDS]
        if len(enough):
            collision_rate = float(counts @ agreement**width) / len(lengths)
            choices.append(_Bands(width, int(enough[0]), collision_rate))
    return choices


def _flip_chance(distance: Floats | float) -> Floats:
    """Return the chance that a hyperplane parts two rows at this distance, 1 − cosine."""
    return np.arccos(np.clip(1 - distance, -1, 1)) / np.pi


def _max_flips_in_word(limit: float) -> int:
    """Return in how many bits of a word two rows may differ, for a collision there to count."""
    return max(int(stats.binom.isf(_MISSED_BY_ONE_WORD, _WORD_BITS, _flip_chance(limit))), 2)


def _sketches(X: Matrix) -> np.ndarray:
    """Return the words of each row's sketch."""
    n_rows, width = X.shape
    if sparse.issparse(X) and width > _MAX_SPARSE_COLUMNS:
        width = _MAX_SPARSE_COLUMNS
        X = sparse.csr_matrix((X.data, X.indices % width, X.indptr), (n_rows, width))
    normals = np.random.default_rng(0).standard_normal((width, _N_WORDS * _WORD_BITS), np.float32)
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
        flips[part] = _count_bits(differences) @ np.ones(_N_WORDS, np.float32)
    return flips


def _count_bits(words: np.ndarray) -> np.ndarray:
    """Return how many bits are set in each word."""
    if hasattr(np, "bitwise_count"):  # from NumPy 2
        return np.bitwise_count(words)
    return _BIT_COUNTS[words[..., None].view(np.uint8)].sum(axis=-1)


def _distinct(parts: list[Indices] | tuple[Indices, ...]) -> Indices:
    """Return the numbers in all the parts, each once. `np.unique` is many times slower."""
    numbers = np.sort(np.concatenate(parts))
    return numbers[np.diff(numbers, prepend=-1) > 0]


def _set_crowds_apart(n: int, candidates: Pairs, links: Pairs) -> tuple[Pairs, list[Indices]]:
    """Return the candidate pairs that lie in no crowd, and the sorted rows of each crowd."""
    # A row with many candidates draws them all into its crowd.
    first, second = candidates
    is_link = np.bincount(second, minlength=n)[second] > _MAX_PARTNERS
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
