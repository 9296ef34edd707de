"""Linear upper bounds on an objective, for the certificate.

Any objective has one, `prefix_cut`. Facility location and graph cut have whole families, in which a
`Relaxation` moves towards the tightest. Sums, strata and preselected rows combine their parts'.

A *fractional set* x gives each element of the ground set a share between 0 and 1.
"""

from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from sksubmod._utils.threads import slices
from sksubmod._utils.types import Floats, Indices
from sksubmod.kernels._matrix import KernelMatrix
from sksubmod.objectives import FacilityLocation, GraphCut, WeightedSum
from sksubmod.objectives._base import BaseObjective, replay
from sksubmod.objectives._composite import Conditioned, StratifiedSum

_COST_PER_STRATUM = 1e5  # the overhead of one more call, in kernel entries


class Cut(NamedTuple):
    """f(T) ≤ constant + Σ_{u∈T} weights[u] for every subset T of a ground set."""

    constant: float
    weights: Floats


class Relaxation:
    """A cut that subclasses know how to tighten. Every cut on the way is valid."""

    cost = 0.0  # kernel entries read by one `tighten`

    def __init__(self, cut: Cut) -> None:
        self.cut = cut

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        """Aim to lower the cut by `gap` at x, and return whether it moved.

        x is the fractional set that maximises `weights`, which are those of the whole
        objective if this one is a term in a sum.
        """
        return False


def prefix_cut(objective: BaseObjective, ground: Indices, picks: Indices) -> Cut:
    """Return the cut f(T) ≤ f(S) + Σ_{u∈T∖S} Δf(u | S) for the set S of `picks`.

    It holds if S is empty or f is monotone.
    """
    state, constant, _ = replay(objective, ground, picks)
    unpicked = ~np.isin(ground, picks)
    weights = np.zeros(len(ground))
    if unpicked.any():
        weights[unpicked] = state.gains(ground[unpicked])

    if isinstance(objective, Conditioned):
        _, noise = _preselected_value(objective)
        constant += noise
    return Cut(constant, weights)


def _preselected_value(objective: Conditioned) -> tuple[float, float]:
    """Return f of the preselected rows, and its rounding error, which can dwarf later gains."""
    _, value, noise = replay(objective.whole, objective.preselected, objective.preselected)
    return value, 4 * noise


@singledispatch
def relax(objective: BaseObjective, ground: Indices, picks: Indices) -> Relaxation:
    """Return a linear upper bound on the objective that is good near the set `picks`."""
    if objective.monotone and not objective.linear:
        return Relaxation(prefix_cut(objective, ground, picks))
    return Relaxation(prefix_cut(objective, ground, picks[:0]))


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
    return _OfTerms([(factor, relax(term, ground, picks)) for factor, term in objective.terms])


@relax.register
def _(objective: Conditioned, ground: Indices, picks: Indices) -> Relaxation:
    whole_ground = np.concatenate([ground, objective.preselected])
    whole_picks = np.concatenate([picks, objective.preselected])
    whole = relax(objective.whole, whole_ground, whole_picks)
    value, noise = _preselected_value(objective)
    return _OfConditioned(whole, len(ground), value - noise)


@relax.register
def _(objective: StratifiedSum, ground: Indices, picks: Indices) -> Relaxation:
    parts = []
    by_stratum = zip(objective.parts, objective.split(ground), objective.split(picks), strict=True)
    for part, in_ground, in_picks in by_stratum:
        if len(in_ground):
            local_ground = objective.local_rows[ground[in_ground]]
            local_picks = objective.local_rows[picks[in_picks]]
            parts.append((in_ground, relax(part, local_ground, local_picks)))
    return _OfStrata(len(ground), parts)


class _Lagrangian(Relaxation):
    """Facility location's cuts, with a level u_j ≥ 0 for each reference row j.

    For any levels, max_{i∈T} s_ij ≤ u_j + Σ_{i∈T} max(s_ij − u_j, 0). Summed over j, the levels
    are the cut's constant, and an element's excess over them is its weight.

    Element i *covers* row j if s_ij > u_j. Subgradient steps raise u_j where the fractional set
    covers row j more than once, and lower it where it covers it less than once.
    """

    def __init__(self, kernel: KernelMatrix, ground: Indices, picks: Indices) -> None:
        self._kernel = kernel
        self._ground = ground
        self._row_weights = kernel.reference.scale * kernel.weights.astype(np.float64)
        self.cost = len(ground) * kernel.width

        # If the picks are optimal, each row's best level lies between its two greatest
        # similarities to a pick, where exactly one pick covers it.
        top_two = np.zeros((2, kernel.width), kernel.formula.dtype)
        for chunk in slices(len(picks), kernel.strip_rows):
            stacked = np.vstack([top_two, kernel.strip(picks[chunk])])
            top_two = np.sort(stacked, axis=0)[-2:]
        second_best, best = top_two
        self._levels = 0.75 * best + 0.25 * second_best

        self._direction = np.zeros(kernel.width)
        super().__init__(self._cut_at_levels())

    def _cut_at_levels(self) -> Cut:
        excess = self._kernel.excess(self._ground, self._levels)
        return Cut(float(self._row_weights @ self._levels), excess)

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        kernel = self._kernel

        # The slope in u_j of the cut's value at x is 1, less the times that x covers row j.
        support = np.flatnonzero(x)
        slope = np.ones(kernel.width)
        for chunk in slices(len(support), kernel.strip_rows):
            positions = support[chunk]
            covers = kernel.strip(self._ground[positions]) > self._levels
            slope -= x[positions] @ covers
        slope[(self._levels == 0) & (slope > 0)] = 0  # such a level cannot fall any further

        # A moving mean of the slopes damps their zigzag.
        self._direction = 0.7 * self._direction + 0.3 * slope
        if not slope.any():
            return False

        # Polyak's step is the gap over the direction's squared length. Slopes that cancel would
        # make it huge, so the length counts as no less than that of the new part, 0.3 · slope.
        squared_length = self._row_weights @ self._direction**2
        min_squared_length = 0.09 * (self._row_weights @ slope**2)
        step = gap / max(squared_length, min_squared_length)
        levels = np.maximum(self._levels - step * self._direction, 0)
        self._levels = levels.astype(kernel.formula.dtype)
        self.cut = self._cut_at_levels()
        return True


class _Tangent(Relaxation):
    """Graph cut's cuts, with a point of contact y.

    Graph cut is r·x − λ xᵀKx, where r has the rows' sums. With K positive semi-definite that is
    concave, so it lies under its tangent at any y, which is λ yᵀKy + (r − 2λKy)·x. Frank-Wolfe
    steps move y from the picks towards the best fractional set.
    """

    def __init__(self, kernel: KernelMatrix, lam: float, ground: Indices, picks: Indices) -> None:
        self._kernel = kernel
        self._lam = lam
        self._ground = ground
        self._row_sums = kernel.row_sums(ground)
        self._y = np.isin(ground, picks).astype(np.float64)
        self._Ky = self._kernel_times(self._y)
        self.cost = len(ground) * len(picks)
        super().__init__(self._tangent())

    def _kernel_times(self, x: Floats) -> Floats:
        """Return Kx, from just the columns where x is not 0."""
        support = np.flatnonzero(x)
        if not len(support):
            return np.zeros(len(x))
        return self._kernel.formula.times(self._ground, self._ground[support], x[support])

    def _tangent(self) -> Cut:
        constant = self._lam * float(self._y @ self._Ky)
        return Cut(constant, self._row_sums - 2 * self._lam * self._Ky)

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        # On the line from y to x the objective is a parabola. Go to its top, but not beyond x.
        direction = x - self._y
        K_direction = self._kernel_times(x) - self._Ky
        slope = weights @ direction
        curvature = 2 * self._lam * (direction @ K_direction)
        if slope <= 0 or curvature <= 0:
            return False
        step = min(1.0, float(slope / curvature))

        self._y += step * direction
        self._Ky += step * K_direction
        self.cut = self._tangent()
        return True


class _OfTerms(Relaxation):
    """The weighted sum of the terms' relaxations. Each comes with its factor in the sum."""

    def __init__(self, terms: list[tuple[float, Relaxation]]) -> None:
        self._terms = terms
        self.cost = sum(term.cost for _, term in terms)
        super().__init__(self._summed_cut())

    def _summed_cut(self) -> Cut:
        constant = sum(factor * term.cut.constant for factor, term in self._terms)
        weights: Any = sum(factor * term.cut.weights for factor, term in self._terms)
        return Cut(constant, weights)

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        moved = False
        for factor, term in self._terms:
            moved |= term.tighten(x, weights / factor, gap / factor)
        self.cut = self._summed_cut()
        return moved


class _OfStrata(Relaxation):
    """The strata's relaxations side by side. Each comes with its positions in the ground set."""

    def __init__(self, n: int, parts: list[tuple[Indices, Relaxation]]) -> None:
        self._n = n
        self._parts = parts
        self.cost = sum(part.cost + _COST_PER_STRATUM for _, part in parts)
        super().__init__(self._joined_cut())

    def _joined_cut(self) -> Cut:
        constant = sum(part.cut.constant for _, part in self._parts)
        weights = np.empty(self._n)
        for positions, part in self._parts:
            weights[positions] = part.cut.weights
        return Cut(constant, weights)

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        # Each stratum aims to close a share of the gap in proportion to its size.
        gap_per_element = gap / self._n
        moved = False
        for positions, part in self._parts:
            own_gap = gap_per_element * len(positions)
            moved |= part.tighten(x[positions], weights[positions], own_gap)
        self.cut = self._joined_cut()
        return moved


class _OfConditioned(Relaxation):
    """The relaxation of f(S ∪ P) − f(P), from one of f whose last elements are the rows P."""

    def __init__(self, whole: Relaxation, n_free: int, preselected_value: float) -> None:
        self._whole = whole
        self._n_free = n_free
        self._preselected_value = preselected_value
        self.cost = whole.cost
        super().__init__(self._cut_on_free_elements())

    def _cut_on_free_elements(self) -> Cut:
        # The preselected rows are in every set, so their weights join the constant.
        constant, weights = self._whole.cut
        preselected_weight = float(weights[self._n_free :].sum())
        constant = constant + preselected_weight - self._preselected_value
        return Cut(constant, weights[: self._n_free])

    def tighten(self, x: Floats, weights: Floats, gap: float) -> bool:
        n_preselected = len(self._whole.cut.weights) - self._n_free
        whole_x = np.append(x, np.ones(n_preselected))
        whole_weights = np.append(weights, np.zeros(n_preselected))
        moved = self._whole.tighten(whole_x, whole_weights, gap)
        self.cut = self._cut_on_free_elements()
        return moved
