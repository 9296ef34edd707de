"""Local search for balanced parts: swap two units whenever that lessens the imbalance.

A unit is a row, or a set of rows that stays whole. This is the exchange method of anticlustering.
The search sees one batch of units at a time, few enough to store the distance between every two,
so that a few array operations give the effect of all of a unit's swaps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sksubmod._utils.linalg import dense, squared_norms
from sksubmod._utils.types import Floats, Indices, Mask, Matrix

TOLERANCE = 1e-5  # a smaller change in an imbalance counts as none


@dataclass
class Imbalance:
    """The sum over the parts p of `weights[p]` ‖`errors[p]`‖².

    Each unit has a vector, and a part's error is the sum of its units' vectors less its target.
    """

    vectors_of: Callable[[Indices], Matrix]
    errors: Floats  # of shape (n_parts, length of a vector)
    weights: Floats

    def value(self) -> float:
        """Return the imbalance."""
        return float(self.weights @ squared_norms(self.errors))

    def move(self, vectors: Matrix, sources: Indices, destinations: Indices) -> None:
        """Update the errors for units with these vectors, which have changed parts."""
        parts = np.union1d(sources, destinations)[:, None]
        signs = (parts == destinations).astype(float) - (parts == sources)
        self.errors[parts.ravel()] += signs @ dense(vectors)


def sums_by_label(vectors: Matrix, labels: Indices, n_labels: int) -> Matrix:
    """Return the sum of the vectors with each label, dense or sparse as the vectors are."""
    n = len(labels)
    membership = sparse.csr_matrix((np.ones(n), (labels, np.arange(n))), shape=(n_labels, n))
    return membership @ vectors


class _Batch:
    """One imbalance as seen from a batch of units, with the parts that they are in.

    The last `n_empty` units of the batch have the vector 0. `parts` is shared with the caller.
    """

    def __init__(
        self, vectors: Matrix, errors: Floats, weights: Floats, parts: Indices, n_empty: int
    ) -> None:
        self._parts = parts
        self._weights = weights.astype(vectors.dtype)

        # ‖u − v‖² = ‖u‖² − 2 u·v + ‖v‖², for every two units.
        n_real = vectors.shape[0]
        self._distances = np.zeros((n_real + n_empty, n_real + n_empty), vectors.dtype)
        self._distances[:n_real, :n_real] = dense(vectors @ vectors.T)
        norms = self._distances.diagonal().copy()
        self._distances *= -2
        self._distances += norms
        self._distances += norms[:, None]

        # slopes[p, u] is how fast the imbalance grows as unit u's vector is added to part p.
        gradients = (2 * weights[:, None] * errors).astype(vectors.dtype)
        self._slopes = np.zeros((len(errors), n_real + n_empty), vectors.dtype)
        self._slopes[:, :n_real] = gradients @ vectors.T
        self._look_up_own_parts()

    def _look_up_own_parts(self) -> None:
        self._own_weights = self._weights[self._parts]
        self._own_slopes = self._slopes[self._parts, np.arange(len(self._parts))]

    def changes(self, unit: int) -> Floats:
        """Return the change in the imbalance if `unit` were swapped with each unit."""
        # When d is added to an error, its square grows by 2 error·d + ‖d‖². In a swap, one part
        # receives the difference d between the two vectors, and the other receives −d.
        changes = (self._own_weights + self._own_weights[unit]) * self._distances[unit]
        changes += self._slopes[self._parts[unit]]
        changes -= self._own_slopes[unit]
        changes += self._slopes[:, unit].take(self._parts)
        changes -= self._own_slopes
        return changes

    def note_swap(self, unit: int, partner: int, source: int, destination: int) -> None:
        """Update the slopes, now that `unit` has gone from `source` to `destination`."""
        # This is 2 v·(partner − unit) for each vector v, plus a constant that cancels in `changes`.
        shift = self._distances[unit] - self._distances[partner]
        self._slopes[source] += self._weights[source] * shift
        self._slopes[destination] -= self._weights[destination] * shift
        self._look_up_own_parts()


def swap_within(
    units: Indices,
    visits: Indices,
    labels: Indices,
    imbalances: Sequence[Imbalance],
    *,
    allow_moves: bool,
) -> None:
    """Give each visited unit its best swap with another of `units`, if that is a gain.

    Parameters
    ----------
    units : array of int
        The batch. The memory needed grows with the square of its length.
    visits : array of int
        Positions in `units`, in the order of their turns. They may repeat.
    labels : array of int
        The part of every unit, in the batch or not. It is updated, as are the imbalances.
    imbalances : sequence of Imbalance
        By priority: a later one only decides between swaps that are equal in all earlier ones.
    allow_moves : bool
        Whether a unit may also change parts with no partner. No part is ever left empty.
    """
    before = labels[units]
    present, parts = np.unique(before, return_inverse=True)
    n_members = np.bincount(parts)

    # A move is a swap with an empty unit, of which each part has one that never leaves it.
    n_real = len(units)
    n_empty = len(present) if allow_moves else 0
    parts = np.append(parts, np.arange(n_empty))

    vectors = [imbalance.vectors_of(units) for imbalance in imbalances]
    batches = [
        _Batch(own, imbalance.errors[present], imbalance.weights[present], parts, n_empty)
        for own, imbalance in zip(vectors, imbalances, strict=True)
    ]

    for unit in visits.tolist():
        source = parts[unit]
        barred = parts == source
        if n_members[source] == 1:
            barred[n_real:] = True

        partner = _best_partner(batches, unit, barred)
        if partner is None:
            continue

        destination = parts[partner]
        parts[unit] = destination
        if partner < n_real:
            parts[partner] = source
        else:
            n_members[source] -= 1
            n_members[destination] += 1
        for batch in batches:
            batch.note_swap(unit, partner, source, destination)

    after = present[parts[:n_real]]
    labels[units] = after
    moved = np.flatnonzero(before != after)
    for own, imbalance in zip(vectors, imbalances, strict=True):
        imbalance.move(own[moved], before[moved], after[moved])


def _best_partner(batches: Sequence[_Batch], unit: int, barred: Mask) -> int | None:
    """Return the best unit to swap with among those not barred, or None if none is a gain."""
    is_gain = False
    for batch in batches:
        changes = batch.changes(unit)
        changes[barred] = np.inf
        partner = int(changes.argmin())
        least = changes[partner]

        # A loss is acceptable only for the sake of a gain of higher priority.
        if least > TOLERANCE and not is_gain:
            return None
        if least < -TOLERANCE:
            is_gain = True
        barred = changes > least + TOLERANCE
    return partner if is_gain else None
