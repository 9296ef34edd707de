"""Linear upper bounds on an objective. Any objective has one, and some have better ones."""

from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels._matrix import KernelMatrix
from sksubmod.objectives import FacilityLocation, GraphCut, WeightedSum
from sksubmod.objectives._base import BaseObjective, replay
from sksubmod.objectives._composite import Conditioned, StratifiedSum

_COST_PER_CALL = 1e5  # in kernel entries


class Cut(NamedTuple):
    """f(T) ≤ constant + Σ_{u∈T} weights[u] for every subset T of a ground set."""

    constant: float
    weights: Floats


class Relaxation:
    """A cut that may know how to become a better one. Every cut on the way is valid."""

    cost = 0.0  # kernel entries read by one `tighten`

    def __init__(self, cut: Cut) -> None:
        self.cut = cut

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        """Aim to lower the cut by `gap` at x; return whether it moved.

        x is the fractional set that maximises `weights`, which are those of the whole
        objective if this one is a term in a sum.
        """
        return False


def prefix_cut(objective: BaseObjective, ground: Indices, picks: Indices) -> Cut:
    """f(T) ≤ f(S) + Σ_{u∈T∖S} Δf(u | S), which holds if S is empty or f is monotone."""
    state, constant, _ = replay(objective, ground, picks)
    others = ~np.isin(ground, picks)
    weights = np.zeros(len(ground))
    if others.any():
        weights[others] = state.gains(ground[others])
    if isinstance(objective, Conditioned):
        constant += _preselected_value(objective)[1]
    return Cut(constant, weights)


def _preselected_value(objective: Conditioned) -> tuple[float, float]:
    """f(P) and its rounding error, which can dwarf the gains on top of P."""
    _, value, noise = replay(objective.whole, objective.preselected, objective.preselected)
    return value, 4 * noise


@singledispatch
def relax(objective: BaseObjective, ground: Indices, picks: Indices) -> Relaxation:
    """A linear upper bound on f that is good near the set `picks`."""
    use_picks = objective.monotone and not objective.linear
    return Relaxation(prefix_cut(objective, ground, picks if use_picks else picks[:0]))


@relax.register
def _(objective: FacilityLocation, ground: Indices, picks: Indices) -> Relaxation:
    return _Lagrangian(objective.matrix, ground, picks)


@relax.register
def _(objective: GraphCut, ground: Indices, picks: Indices) -> Relaxation:
    if objective.linear or not objective.matrix.formula.positive_definite:
        return Relaxation(prefix_cut(objective, ground, picks[:0]))
    return _Tangent(objective.matrix, objective.penalty, ground, picks)


@relax.register
def _(objective: WeightedSum, ground: Indices, picks: Indices) -> Relaxation:
    return _Sum([(weight, relax(term, ground, picks)) for weight, term in objective.terms])


@relax.register
def _(objective: Conditioned, ground: Indices, picks: Indices) -> Relaxation:
    held = objective.preselected
    whole = relax(objective.whole, np.concatenate([ground, held]), np.concatenate([picks, held]))
    value, noise = _preselected_value(objective)
    return _Held(whole, len(ground), value - noise)


@relax.register
def _(objective: StratifiedSum, ground: Indices, picks: Indices) -> Relaxation:
    places, own = objective.place, zip(objective.split(ground), objective.split(picks), strict=True)
    return _Cells(
        len(ground),
        [
            (rows, relax(part, places[ground[rows]], places[picks[chosen]]))
            for part, (rows, chosen) in zip(objective.parts, own, strict=True)
            if len(rows)
        ],
    )


class _Lagrangian(Relaxation):
    """For any levels u ≥ 0, max_{i∈T} s_ij ≤ u_j + Σ_{i∈T} max(s_ij − u_j, 0).

    Subgradient steps raise u_j where the fractional set covers row j more than once, and lower
    it where it does not cover it.
    """

    def __init__(self, kernel: KernelMatrix, ground: Indices, picks: Indices) -> None:
        self._kernel, self._ground = kernel, ground
        self.cost = len(ground) * kernel.width
        top_two = np.zeros((2, kernel.width), kernel.formula.dtype)
        for part in slices(len(picks), kernel.strip_rows):
            top_two = np.sort(np.vstack([top_two, kernel.strip(picks[part])]), axis=0)[-2:]
        # If the picks are optimal, the best levels lie between those two.
        self._levels = 0.75 * top_two[1] + 0.25 * top_two[0]
        self._weights = kernel.reference.scale * kernel.weights.astype(np.float64)
        self._direction = np.zeros(len(self._levels))
        super().__init__(self._at_levels())

    def _at_levels(self) -> Cut:
        excess = self._kernel.excess(self._ground, self._levels)
        return Cut(float(self._weights @ self._levels), excess)

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        kernel, support = self._kernel, np.flatnonzero(x)
        slope = np.ones(len(self._levels))
        for part in slices(len(support), kernel.strip_rows):
            covers = kernel.strip(self._ground[support[part]]) > self._levels
            slope -= x[support[part]] @ covers
        slope[(self._levels == 0) & (slope > 0)] = 0
        self._direction = 0.7 * self._direction + 0.3 * slope  # damps the zigzag
        length = max(self._weights @ self._direction**2, 0.09 * (self._weights @ slope**2))
        if not slope.any():
            return False
        step = gap / length
        self._levels = np.maximum(self._levels - step * self._direction, 0).astype(
            kernel.formula.dtype
        )
        self.cut = self._at_levels()
        return True


class _Tangent(Relaxation):
    """With K positive semi-definite, r·x − λ xᵀKx is concave, so it lies under every tangent.

    Frank-Wolfe steps move the point of contact y towards the best fractional set.
    """

    def __init__(self, kernel: KernelMatrix, lam: float, ground: Indices, picks: Indices) -> None:
        self._kernel, self._lam, self._ground = kernel, lam, ground
        self._rewards = kernel.row_sums(ground)
        self._y = np.isin(ground, picks).astype(np.float64)
        self._Ky = self._times(self._y)
        self.cost = len(ground) * len(picks)
        super().__init__(self._tangent())

    def _times(self, x: Floats) -> Floats:
        support = np.flatnonzero(x)
        if not len(support):
            return np.zeros(len(x))
        return self._kernel.formula.times(self._ground, self._ground[support], x[support])

    def _tangent(self) -> Cut:
        constant = self._lam * float(self._y @ self._Ky)
        return Cut(constant, self._rewards - 2 * self._lam * self._Ky)

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        direction, K_direction = x - self._y, self._times(x) - self._Ky
        slope, curvature = weights @ direction, 2 * self._lam * (direction @ K_direction)
        if slope <= 0 or curvature <= 0:
            return False
        step = min(1.0, float(slope / curvature))
        self._y += step * direction
        self._Ky += step * K_direction
        self.cut = self._tangent()
        return True


class _Sum(Relaxation):
    def __init__(self, terms: list[tuple[float, Relaxation]]) -> None:
        self._terms = terms
        self.cost = sum(term.cost for _, term in terms)
        super().__init__(self._total())

    def _total(self) -> Cut:
        weights: Any = sum(weight * term.cut.weights for weight, term in self._terms)
        return Cut(sum(weight * term.cut.constant for weight, term in self._terms), weights)

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        moved = [term.tighten(x, weights / w, gap / w) for w, term in self._terms]
        self.cut = self._total()
        return any(moved)


class _Cells(Relaxation):
    """One relaxation for each cell, with the positions of its elements in the ground set."""

    def __init__(self, n: int, parts: list[tuple[Indices, Relaxation]]) -> None:
        self._n, self._parts = n, parts
        self.cost = sum(part.cost + _COST_PER_CALL for _, part in parts)
        super().__init__(self._total())

    def _total(self) -> Cut:
        weights = np.empty(self._n)
        for rows, part in self._parts:
            weights[rows] = part.cut.weights
        return Cut(sum(part.cut.constant for _, part in self._parts), weights)

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        share = gap / self._n
        moved = [part.tighten(x[own], weights[own], share * len(own)) for own, part in self._parts]
        self.cut = self._total()
        return any(moved)


class _Held(Relaxation):
    """A relaxation of f, with the preselected rows, which come last, held in the set."""

    def __init__(self, whole: Relaxation, n_free: int, base_value: float) -> None:
        self._whole, self._n_free, self._base_value = whole, n_free, base_value
        self.cost = whole.cost
        super().__init__(self._free_part())

    def _free_part(self) -> Cut:
        constant, weights = self._whole.cut
        held = float(weights[self._n_free :].sum())
        return Cut(constant + held - self._base_value, weights[: self._n_free])

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        held = np.ones(len(self._whole.cut.weights) - self._n_free)
        moved = self._whole.tighten(np.append(x, held), np.append(weights, 0 * held), gap)
        self.cut = self._free_part()
        return moved
