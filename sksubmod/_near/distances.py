"""The distances between rows, each an object. They stay exact where similarities underflow.

Rows are first *placed*: turned into float64 points, between which one matrix product gives all
the distances. To add a distance, write a subclass of `Distance`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import dense, inverse, spread_rows, squared_norms, unit_rows
from sksubmod._utils.types import Floats, Indices, Matrix

EARTH_RADIUS = 6371.0088  # the mean, in kilometres


class Distance(ABC):
    """How far apart two rows are."""

    by_direction = False  # rows that point the same way are near, so a map scales them to length 1
    ignores_length = False  # and a row is at distance 0 from its multiples
    largest = np.inf  # no distance is greater

    def around(self, X: Matrix) -> "Distance":
        """Return this distance, ready to place rows that lie about where those of X do."""
        return self

    @abstractmethod
    def place(self, X: Matrix) -> Matrix:
        """Return the points of some rows."""

    @abstractmethod
    def nearest(
        self, points: Matrix, targets: Matrix, squares: Floats | None = None
    ) -> tuple[Indices, Floats]:
        """Return, for each point, the position of the nearest target and the distance to it.

        `squares` are the points' squared lengths, if those are at hand.
        """

    @abstractmethod
    def between(self, points: Matrix, others: Matrix) -> Floats:
        """Return all the distances between a few points and a few others, up to `slack`."""

    @abstractmethod
    def paired(self, points: Matrix, others: Matrix) -> Floats:
        """Return the distance from each point to the other point of the same position."""

    def slack(self, points: Matrix, others: Matrix) -> float:
        """Return the most by which `between` can be off."""
        return 1e-12

    def straight_line(self, distance: float) -> float | None:
        """Return the Euclidean length between two points that are so far apart, if that is fixed.

        Where it is, k-d trees and principal axes can find close pairs.
        """
        return None

    def rounding(self, X: Matrix, epsilon: float) -> float:
        """Return how far a distance can move when each entry of X is off by the share `epsilon`."""
        return 4 * epsilon


@dataclass(frozen=True, eq=False)
class Euclidean(Distance):
    """The length of the straight line."""

    anchor: Matrix = 0.0  # points are measured from here, so that their products cancel little

    def around(self, X: Matrix) -> Distance:
        # The median of a few rows, since any one row may lie far out.
        some = dense(X[spread_rows(X.shape[0], 15)]).astype(np.float64)
        anchor = np.sort(some, axis=0)[None, len(some) // 2]
        if sparse.issparse(X):
            # Only a column with no zero can move, or the points would not stay sparse.
            filled = np.bincount(X.indices, minlength=X.shape[1]) == X.shape[0]
            anchor = sparse.csr_matrix(np.where(filled, anchor, 0))
        return replace(self, anchor=anchor)

    def place(self, X: Matrix) -> Matrix:
        if sparse.issparse(X):
            return X.astype(np.float64) - self.anchor[np.zeros(X.shape[0], np.intp)]
        return np.subtract(X, self.anchor, order="C")

    def nearest(
        self, points: Matrix, targets: Matrix, squares: Floats | None = None
    ) -> tuple[Indices, Floats]:
        # ‖x − t‖² = ‖x‖² − 2(x·t − ‖t‖²/2), so the nearest target has the greatest bracket.
        brackets = dense(points @ targets.T)
        brackets -= squared_norms(targets) / 2
        positions = brackets.argmax(axis=1)

        # Differences are exact, but those from a full target would fill every sparse row.
        if squares is None and sparse.issparse(points) and _is_fuller(targets, points):
            squares = squared_norms(points)
        if squares is None:
            return positions, np.sqrt(squared_norms(points - targets[positions]))

        # The products are quicker, and good to 12 digits except where they nearly cancel.
        squared = squares - 2 * brackets[np.arange(len(positions)), positions]
        cancelled = np.flatnonzero(squared < 1e-3 * squares)
        if len(cancelled):
            squared[cancelled] = squared_norms(points[cancelled] - targets[positions[cancelled]])
        return positions, np.sqrt(squared)

    def between(self, points: Matrix, others: Matrix) -> Floats:
        squared = squared_norms(points)[:, None] + squared_norms(others)
        squared -= 2 * dense(points @ others.T)
        return np.sqrt(np.maximum(squared, 0))

    def paired(self, points: Matrix, others: Matrix) -> Floats:
        return np.sqrt(squared_norms(points - others))

    def slack(self, points: Matrix, others: Matrix) -> float:
        return float(1e-7 * np.sqrt(squared_norms(points).max() + squared_norms(others).max()))

    def straight_line(self, distance: float) -> float:
        return distance

    def rounding(self, X: Matrix, epsilon: float) -> float:
        # The entries' errors are independent, so they hardly add up however many columns there are.
        return 2 * epsilon * float(max(X.max(), -X.min()))


class Line(Euclidean):
    """Along one column. Its differences are exact, where products lose a second among decades."""

    def nearest(
        self, points: Matrix, targets: Matrix, squares: Floats | None = None
    ) -> tuple[Indices, Floats]:
        distances = self.between(points, targets)
        return distances.argmin(axis=1), distances.min(axis=1)

    def between(self, points: Matrix, others: Matrix) -> Floats:
        return abs(points - others.T)


class GreatCircle(Euclidean):
    """Along the Earth's surface in kilometres, between rows that are its points in space.

    The arc grows with the chord, so the nearest by one is the nearest by the other.
    """

    def nearest(
        self, points: Matrix, targets: Matrix, squares: Floats | None = None
    ) -> tuple[Indices, Floats]:
        positions, chords = super().nearest(points, targets, squares)
        return positions, _arcs(chords)

    def between(self, points: Matrix, others: Matrix) -> Floats:
        return _arcs(super().between(points, others))

    def paired(self, points: Matrix, others: Matrix) -> Floats:
        return _arcs(super().paired(points, others))

    def straight_line(self, distance: float) -> float:
        half_angle = min(distance / (2 * EARTH_RADIUS), np.pi / 2)
        return float(2 * EARTH_RADIUS * np.sin(half_angle))

    def rounding(self, X: Matrix, epsilon: float) -> float:
        # The degrees were rounded, and then the points, to a micrometre.
        return 2 * np.pi * EARTH_RADIUS * epsilon + 2e-9


class _ByProducts(Distance):
    """One minus a similarity that comes from inner products. Two rows of zeros are copies."""

    by_direction = True
    largest = 2.0

    @abstractmethod
    def _similarities(self, products: Floats, first: Floats, second: Floats) -> Floats:
        """Return the similarities, from the products and the two sides' squared lengths."""

    def nearest(
        self, points: Matrix, targets: Matrix, squares: Floats | None = None
    ) -> tuple[Indices, Floats]:
        similarities = self._block(points, targets)
        positions = similarities.argmax(axis=1)
        best = similarities[np.arange(len(positions)), positions]
        return positions, np.maximum(1 - best, 0)

    def between(self, points: Matrix, others: Matrix) -> Floats:
        return 1 - self._block(points, others)

    def paired(self, points: Matrix, others: Matrix) -> Floats:
        terms = points.multiply(others) if sparse.issparse(points) else points * others
        products = np.asarray(terms.sum(axis=1)).ravel()
        similarities = self._similarities(products, squared_norms(points), squared_norms(others))
        return np.maximum(1 - similarities, 0)

    def _block(self, points: Matrix, others: Matrix) -> Floats:
        products = dense(points @ others.T)
        return self._similarities(products, squared_norms(points)[:, None], squared_norms(others))


class Cosine(_ByProducts):
    """1 − cosine. Its points have the length 1."""

    ignores_length = True

    def place(self, X: Matrix) -> Matrix:
        if sparse.issparse(X):
            return unit_rows(X.astype(np.float64))
        points = X.astype(np.float64, order="C")
        points *= inverse(np.sqrt(squared_norms(points)))[:, None]
        return points

    def straight_line(self, distance: float) -> float:
        return float(np.sqrt(2 * distance + 1e-14))

    def _similarities(self, products: Floats, first: Floats, second: Floats) -> Floats:
        if not second.all():
            products[(first == 0) & (second == 0)] = 1
        return products

    def _block(self, points: Matrix, others: Matrix) -> Floats:
        # The lengths matter only to tell rows of zeros, so they are seldom worth a pass.
        if squared_norms(others).all():
            return dense(points @ others.T)
        return super()._block(points, others)


class Jaccard(_ByProducts):
    """1 − x·y / (x·x + y·y − x·y). For sets, that is the share of their union that only one has."""

    def place(self, X: Matrix) -> Matrix:
        return X.astype(np.float64, copy=False)

    def _similarities(self, products: Floats, first: Floats, second: Floats) -> Floats:
        unions = first + second - products
        return np.divide(products, unions, out=np.ones_like(products), where=unions > 0)


def _arcs(chords: Floats) -> Floats:
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS), 1))


def _is_fuller(targets: Matrix, points: Matrix) -> bool:
    """Return whether some sparse target has far more entries than the usual point."""
    return bool(np.diff(targets.indptr).max() > 16 + 4 * points.nnz / points.shape[0])


def rows_per_chunk(X: Matrix, n_targets: int) -> int:
    """Return how many rows of X are quick to compare with `n_targets` others at once."""
    row_length = X.nnz // X.shape[0] if sparse.issparse(X) else X.shape[1]
    return max(64, 2**17 // max(1, n_targets + row_length))
